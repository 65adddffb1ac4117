"""Puts a new file in the place of a store, or of nothing, in one atomic step.

1. The new file is written under a hidden name, locked, with the notice ARRIVING, and synced.
2. Under its lock, the old file gets the notice LEAVING. Handles that see it look at the path again.
3. The new file is renamed over the old, and the folder is synced.
4. The notice is cleared and the lock released. A writer that still finds ARRIVING syncs the folder
   itself, so nothing is committed to a file whose name could be lost.
"""

from __future__ import annotations

import contextlib
import errno
import os
import stat
import struct
import time
import zlib
from typing import NamedTuple

from dststore import system
from dststore.errors import CorruptError, Error, LockTimeout, warn
from dststore.primitives.memory import Memory
from dststore.storage import layout
from dststore.storage.file import DiskFile
from dststore.storage.header import PREAMBLE_SIZE, Header, read_seed
from dststore.storage.lock import FileLock, timed_out
from dststore.storage.volume import Volume
from dststore.system.copy_on_write import Overwriting
from dststore.system.descriptor import Descriptor
from dststore.system.permissions import Permissions, permissions_for_copy, permissions_of
from dststore.system.replacing import mounted_alone, refuse_hard_links, refuse_unreplaceable

# What a draft is for, as a part of its name. A new store is written under its target's lock, and
# the others before they take it, so under one name they could wait for each other.
CREATION = ""
COPY = ".copy"
COMPACTION = ".compact"

_FIRST_SIZE = 4096
_LONGEST_BOOKMARK = 16
_LONGEST_NAME = 200
_POSITIVE = (1 << 62) - 1
_REPORT = struct.Struct("<4q")  # From ALLOWED_UNTIL to PARKED.
_IN_USE = 1  # The byte that a handle locks, shared, while it means to carry a parked draft on.


class Report(NamedTuple):
    """What a compaction shows to the processes that are not doing it."""

    inode: tuple[int, int]
    allowed_until: int  # How long writers may make the store's log, without waiting for it.
    effort_done: int
    effort_left: int
    is_parked: bool


class NoDraft(Exception):
    """There is none to resume."""


class Draft:
    """The file that will become `path`. Leaving its `with` block uninstalled removes it."""

    def __init__(
        self,
        path: str,
        timeout: float,
        like: os.stat_result,
        purpose: str,
        *,
        source: int | None = None,
        resumes: bool = False,
    ) -> None:
        """It takes the permissions of the file at `path`, as far as it can. If there is none,
        `like` gives the mode and owner, and the descriptor `source` the ACL.
        """
        self.path = path
        self._like = like
        self._source = source
        self._purpose = purpose
        self._added_mode = stat.S_IWUSR if purpose == COPY else 0  # Even of a read-only source.
        self._hidden = draft_path(path + purpose)
        self._is_parked = False
        try:
            lock = (_lock_existing if resumes else _create_locked)(self._hidden, timeout)
        except OSError as error:
            raise OSError(error.errno, error.strerror, path) from None
        if lock is None:
            raise NoDraft
        self._lock = lock
        self._descriptor = lock.descriptor

    def __enter__(self) -> Draft:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            with contextlib.suppress(OSError):
                if not self._is_parked and self._descriptor.is_at_path():
                    system.unlink(self._hidden)
        finally:
            self._lock.close()

    def start(self, seed: int) -> Volume:
        """An empty log to fill."""
        medium = self._medium()  # First, as the permissions may shut us out.
        self.take_permissions()
        system.allocate(self._lock.fd, 0, _FIRST_SIZE)
        volume = Volume(medium, seed)
        volume.mark_as_draft()
        return volume

    def _medium(self) -> DiskFile:
        medium = DiskFile(Descriptor(self._hidden, os.O_RDWR | system.NO_FOLLOW), writable=True)
        medium.path = self.path
        return medium

    def take_permissions(self) -> None:
        try:
            permissions = permissions_of(self.path)
        except FileNotFoundError:
            permissions = permissions_for_copy(self._lock.fd, self._like, self._source)
        permissions.mode |= self._added_mode
        if not permissions.give_to(self._lock.fd) and self._purpose != COMPACTION:  # That stops.
            warn(f"{self.path} could not be given the right ACL, so fewer users may have access")

    def permissions(self) -> Permissions:
        return permissions_of(self._lock.fd)

    def park(self, volume: Volume, bookmark: list[int]) -> None:
        """Leave it for `unpark`, in any process that shares this page cache."""
        volume.commit_draft()
        volume.memory.write(layout.PARKED + 8, struct.pack(f"<{len(bookmark)}q", *bookmark))
        volume.memory.store(layout.ALLOWED_UNTIL, 0)
        volume.memory.store(layout.PARKED, len(bookmark))
        self._is_parked = True
        volume.medium.share_byte(_IN_USE)  # The lock lasts while the volume is kept.

    def report(self, volume: Volume, allowed_until: int, done: int, left: int) -> None:
        """`done` is added to the effort done so far."""
        memory = volume.memory
        memory.store(layout.ALLOWED_UNTIL, allowed_until)
        memory.store(layout.EFFORT_DONE, memory.load(layout.EFFORT_DONE) + done & _POSITIVE)
        memory.store(layout.EFFORT_LEFT, left)

    def leave_if_parked(self) -> None:
        self._is_parked = _length_of_bookmark(self._lock.fd) > 0

    def unpark(self, last_used: Volume | None) -> tuple[Volume, tuple[int, ...]] | None:
        """Its volume and bookmark, if it was parked. `last_used` may spare mapping it again."""
        count = _length_of_bookmark(self._lock.fd)
        if not count:
            return None
        try:
            is_mapped = last_used is not None and last_used.medium.is_file(self._descriptor)
            volume = last_used if last_used is not None and is_mapped else Volume(self._medium())
            if not volume.is_marked():
                return None
            volume.medium.prepare_to_overwrite()
            words = volume.memory.read(layout.PARKED + 8, 8 * count)
            volume.memory.store(layout.PARKED, 0)
            volume.memory.write(layout.PARKED + 8, bytes(8 * count))
            volume.resume_draft()
        except Error:  # What a power loss left.
            return None
        return volume, struct.unpack(f"<{count}q", words)

    def finish(self, volume: Volume, *, with_nodes: bool = True) -> None:
        """Commit what `volume` holds and put it on disk. Without its nodes, it stays unclean."""
        volume.commit_draft()
        volume.memory.write(layout.ALLOWED_UNTIL, bytes(_REPORT.size))
        volume.header.set(layout.NOTICE, layout.ARRIVING)
        if with_nodes:
            volume.record_sync(volume.log.tail)
            volume.sync()
        else:
            volume.sync_log(volume.log.tail)
            volume.sync_header()

    def install(self, volume: Volume, old: Header | None) -> None:
        """Take the path. The caller holds the lock of the file there, whose header is `old`."""
        if not self._descriptor.is_at_path():  # Its name may now be another draft's.
            raise Error(f"the draft {self._hidden} was removed while it was being written")
        if old is not None:
            old.set(layout.NOTICE, layout.LEAVING)
        try:
            system.rename(self._hidden, self.path)
        except OSError as error:
            if error.errno == errno.EBUSY:  # Without /proc, this is the first sign of it.
                raise mounted_alone(self.path) from None
            raise
        settle_arrival(volume)


class Target:
    """Whatever is at the path that a draft is to take. An empty file is put there if nothing is."""

    def __init__(self, path: str, *, must_be_new: bool = False) -> None:
        self._path = path
        self._flags = os.O_RDWR | os.O_CREAT | (os.O_EXCL if must_be_new else 0)
        self._lock: FileLock | None = None
        self.header: Header | None = None

    def __enter__(self) -> Target:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._lock is not None:
            self._lock.close()

    def lock(self, timeout: float, *, only_if_empty: bool = False) -> bool:
        while True:
            self._lock = FileLock(self._path, self._flags)
            descriptor = self._lock.descriptor
            if only_if_empty and descriptor.size():
                return False
            self.header = header_to_replace(self._path)
            if self.header is not None:
                self._lock.share(self.header.memory)
            # The path is opened twice, so make sure that both times found the same file.
            if descriptor.is_at_path():
                if not self._lock.acquire(timeout):
                    raise timed_out(self._path, timeout)
                if descriptor.is_at_path():
                    refuse_unreplaceable(self._path)
                    return True
            self._lock.close()

    def status(self) -> os.stat_result:
        return system.stat(self._path)


def header_to_replace(path: str) -> Header | None:
    """The header of the store at `path`, however damaged. Refuses a file that is no store."""
    descriptor = Descriptor(path, os.O_RDWR)
    size = descriptor.size()
    if size:
        with contextlib.suppress(CorruptError):
            read_seed(path, system.read(descriptor.fd, PREAMBLE_SIZE, 0))
    if size < layout.LOG_START:
        return None
    refuse_hard_links(descriptor)
    Overwriting(descriptor).prepare_header()
    return Header(Memory(DiskFile(descriptor, writable=True)))


def settle_arrival(volume: Volume) -> None:
    system.sync_folder(os.path.dirname(volume.memory.path))
    volume.header.set(layout.NOTICE, layout.NO_NOTICE)


def draft_path(path: str) -> str:
    """Always the same for a store, so that one left by a crash is found and removed."""
    folder, name = os.path.split(os.fsencode(path))
    if len(name) > _LONGEST_NAME:
        name = b"%08x" % zlib.crc32(name)
    return os.fsdecode(os.path.join(folder, b".%b.dststore-draft" % name))


def draft_size(path: str, purpose: str) -> int | None:
    try:
        return system.stat(draft_path(path + purpose)).st_size
    except (FileNotFoundError, PermissionError):
        return None


def remove_abandoned_draft(path: str, purpose: str) -> None:
    with contextlib.suppress(OSError, Error):
        _remove_when_unlocked(draft_path(path + purpose), 0)


def report_on_compaction(path: str) -> Report | None:
    try:
        draft = Descriptor(draft_path(path + COMPACTION), os.O_RDONLY | system.NO_FOLLOW)
        words = system.read(draft.fd, _REPORT.size, layout.ALLOWED_UNTIL).ljust(_REPORT.size, b"\0")
    except (OSError, Error):
        return None
    draft.close()
    allowed_until, done, left, parked = _REPORT.unpack(words)
    return Report(draft.inode, allowed_until, done, left, parked != 0)


def remove_forsaken_compaction(path: str, idle_seconds: float) -> bool:
    """Remove a draft whose process died, or that has been parked so long with no handle on it.

    Returns whether a compaction is at work.
    """
    hidden = draft_path(path + COMPACTION)
    try:
        lock = None if draft_size(path, COMPACTION) is None else _lock_existing(hidden, 0)
        if lock is not None:
            with contextlib.closing(lock):
                is_idle = abs(time.time() - system.stat(lock.fd).st_mtime) >= idle_seconds
                is_forsaken = is_idle and not system.is_claimed(lock.fd, _IN_USE)
                if is_forsaken or not _length_of_bookmark(lock.fd):
                    system.unlink(hidden)
    except (OSError, Error) as error:
        return isinstance(error, LockTimeout)
    return False


def _length_of_bookmark(fd: int) -> int:
    count = int.from_bytes(system.read(fd, 8, layout.PARKED), "little")
    return count if count <= _LONGEST_BOOKMARK else 0


def _lock_existing(path: str, timeout: float) -> FileLock | None:
    try:
        lock = FileLock(path, os.O_RDWR | system.NO_FOLLOW)
    except (FileNotFoundError, PermissionError):
        return None
    if not lock.acquire(timeout):
        lock.close()
        raise timed_out(path, timeout)
    if lock.descriptor.is_at_path():
        return lock
    lock.close()
    return None


def _create_locked(path: str, timeout: float) -> FileLock:
    while True:
        try:
            lock = FileLock(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        except FileExistsError:
            _remove_when_unlocked(path, timeout)
            continue
        if lock.acquire(timeout) and lock.descriptor.is_at_path():
            return lock
        lock.close()  # Someone took it for abandoned.


def _remove_when_unlocked(path: str, timeout: float) -> None:
    with contextlib.suppress(FileNotFoundError):
        lock = FileLock(path, os.O_RDONLY | system.NO_FOLLOW)
        with contextlib.closing(lock):
            if not lock.acquire(timeout):
                raise timed_out(path, timeout)
            if lock.descriptor.is_at_path():
                system.unlink(path)
