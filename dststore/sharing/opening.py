"""From a path to a file that can be trusted, creating and recovering it on the way."""

from __future__ import annotations

import os
import time

from dststore import system
from dststore.codec.libraries import Late
from dststore.errors import CorruptError, LockTimeout, corrupt
from dststore.hints import TYPE_CHECKING
from dststore.sharing.file import StoreFile, has_been_recovered
from dststore.sharing.writer import Writer
from dststore.storage import layout
from dststore.storage.file import DiskFile
from dststore.storage.header import PREAMBLE_SIZE, read_seed
from dststore.storage.lock import LONGEST_PAUSE, FileLock, lock_of, timed_out
from dststore.storage.volume import Volume
from dststore.system.descriptor import Descriptor
from dststore.system.space import NO_ROOM

if TYPE_CHECKING:
    from dststore.engine import creation, recovery
else:
    creation = Late("dststore.engine.creation")
    recovery = Late("dststore.engine.recovery")


def open_file(
    path: str,
    writable: bool,
    timeout: float,
    auto_compact: bool,
    index_code: int,
    *,
    must_write: bool = False,
    proven_inode: tuple[int, int] | None = None,
) -> StoreFile:
    """Open an existing file. `index_code` is for one that is empty.

    With `must_write`, a file that has no room to be written to, or is recovered privately, will
    not do. The file with `proven_inode` needs no recovery.
    """
    while True:
        descriptor = Descriptor(path, os.O_RDWR if writable else os.O_RDONLY)
        size = descriptor.size()
        if size == 0 and not writable:
            return StoreFile(descriptor, creation.new_scratch(path, index_code), None)
        if size == 0:
            creation.create(path, timeout, index_code, replace=False)
            continue
        read_seed(path, system.read(descriptor.fd, PREAMBLE_SIZE, 0))
        if size < layout.LOG_START:
            raise corrupt(path, f"it ends at byte {size}, inside its header")
        volume = Volume(DiskFile(descriptor, writable))
        lock = None
        if writable:
            volume.log.pager.split(volume.memory, 0)  # Before the lock's words are stored there.
            try:
                if (lock := lock_of(descriptor, volume.memory)) is None:
                    continue
            except OSError as error:
                if must_write or error.errno not in NO_ROOM:
                    raise
        writer = None if lock is None else Writer(descriptor, volume, lock, auto_compact)
        if descriptor.inode == proven_inode or volume.is_trusted():
            return StoreFile(descriptor, volume, writer)
        committed_word = volume.memory.load(layout.COMMITTED)
        if lock is not None and _could_recover_in_place(volume, lock, timeout, must_write):
            return StoreFile(descriptor, volume, writer)
        try:
            view = recovery.recover_privately(volume)
            if not has_been_recovered(volume, committed_word):
                return StoreFile(descriptor, volume, None, view, committed_word)
        except CorruptError:
            if not has_been_recovered(volume, committed_word):
                raise
        proven_inode = descriptor.inode  # Someone has just recovered it, or is writing to it.


def _could_recover_in_place(
    volume: Volume, lock: FileLock, timeout: float, must_write: bool
) -> bool:
    try:
        _recover_in_place(volume, lock, timeout)
        return True
    except LockTimeout:
        if must_write:
            raise
    except OSError as error:
        if must_write or error.errno not in NO_ROOM:
            raise
    lock.close()
    return False


def _recover_in_place(volume: Volume, lock: FileLock, timeout: float) -> None:
    """Recover the file, or wait while the lock's holder does, but not for what they do next."""
    volume.medium.prepare_to_overwrite()
    deadline = time.monotonic() + timeout
    while not volume.is_trusted():
        try:
            if lock.try_acquire():
                if not volume.is_trusted():
                    volume.memory.reach(0, lock.descriptor.size())
                    system.tidy(volume.memory.path)
                    recovery.recover(volume)
                return
        finally:
            lock.release()
        if time.monotonic() >= deadline:
            raise timed_out(volume.memory.path, timeout)
        time.sleep(LONGEST_PAUSE)
