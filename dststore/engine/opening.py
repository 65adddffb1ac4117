"""From a path to a volume that can be trusted: creating and recovering the file on the way."""

from __future__ import annotations

import errno
import os
import time

from dststore.engine.opened import Opened
from dststore.engine.recovery import recover, recover_privately
from dststore.engine.view import writer_view
from dststore.errors import CorruptError, LockTimeout, corrupt
from dststore.storage import layout, system
from dststore.storage.descriptor import Descriptor
from dststore.storage.draft import Draft, Target
from dststore.storage.file import DiskFile, Scratch
from dststore.storage.header import PREAMBLE_SIZE, read_seed
from dststore.storage.lock import LONGEST_PAUSE, FileLock, timed_out
from dststore.storage.volume import Volume


def open_file(
    path: str, writable: bool, timeout: float, index_code: int, must_write: bool
) -> Opened:
    """Open an existing file. `index_code` is for one that is empty."""
    while True:
        descriptor = Descriptor(path, os.O_RDWR if writable else os.O_RDONLY)
        size = descriptor.size()
        if size == 0 and not writable:
            return Opened(descriptor, new_scratch(path, index_code))
        if size == 0:
            create(path, timeout, index_code, replace=False)
            continue
        read_seed(path, system.read(descriptor.fd, PREAMBLE_SIZE, 0))
        if size < layout.LOG_START:
            raise corrupt(path, f"it ends at byte {size}, inside its header")
        opened = Opened(descriptor, Volume(DiskFile(descriptor, writable)))
        if writable:
            opened.lock = opened.new_lock()
            if opened.lock is None:
                continue
        if opened.volume.is_trusted() or _recover_somehow(opened, timeout, must_write):
            return opened


def create(path: str, timeout: float, index_code: int, *, replace: bool) -> None:
    """Put an empty store at `path`, if that is missing or empty or we are to `replace` its store.

    The lock of the empty file decides which of many processes does it.
    """
    with Target(path) as target:
        if not target.lock(timeout, only_if_empty=not replace):
            return
        with Draft(path, timeout, target.status(), is_copy=False) as draft:
            volume = draft.start(new_seed())
            writer_view(volume).reset(b"", index_code)
            draft.finish(volume)
            draft.install(volume, target.header)


def new_scratch(path: str, index_code: int) -> Volume:
    """An empty store in memory."""
    volume = Volume(Scratch(path), new_seed())
    writer_view(volume).reset(b"", index_code)
    volume.commit(False)
    return volume


def new_seed() -> int:
    return int.from_bytes(os.urandom(8), "little")


def _recover_somehow(opened: Opened, timeout: float, must_write: bool) -> bool:
    """Returns false if the file should be opened again, as someone else has just recovered it."""
    shared = opened.volume
    if opened.lock is not None:
        try:
            _recover_in_place(shared, opened.lock, timeout)
            return True
        except LockTimeout:
            if must_write:
                raise
        except OSError as error:
            if must_write or error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
        opened.lock.close()
        opened.lock = None
    try:
        opened.volume = recover_privately(shared)
    except CorruptError:
        if not shared.is_trusted():
            raise
    opened.is_private = True
    opened.untrusted = shared
    return not shared.is_trusted()


def _recover_in_place(volume: Volume, lock: FileLock, timeout: float) -> None:
    """Recover the file, or wait while the lock's holder does, but not for what they do next."""
    deadline = time.monotonic() + timeout
    while not volume.is_trusted():
        try:
            if lock.try_acquire():
                if not volume.is_trusted():
                    volume.memory.reach(0, lock.descriptor.size())
                    recover(volume)
                return
        finally:
            lock.release()
        if time.monotonic() >= deadline:
            raise timed_out(volume.memory.path, timeout)
        time.sleep(LONGEST_PAUSE)
