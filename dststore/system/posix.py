"""The interface to the operating system, with only the calls that every Unix has.

The docstrings here say what each name promises on any system.
"""

from __future__ import annotations

import errno
import fcntl
import functools
import mmap
import os
import pwd
import sys
from collections.abc import Callable

from dststore.hints import Literal, Protocol
from dststore.primitives.process import inode_without_times, start_writing

# fmt: off
__all__ = [  # noqa: RUF022
    "HAS_BYTE_LOCKS", "HAS_PAGING_HINTS", "SYNCS_UNMAPPED_PAGES",
    # Files
    "open_file", "open_unnamed", "close", "stat", "inode_of", "read", "rename", "unlink",
    # Locks
    "lock_file", "claim", "share_byte", "is_claimed",
    # Waking
    "Doorbell", "doorbell_of", "listen", "has_listeners",
    # Maps and paging
    "map_file", "map_anonymous", "resize_map", "advise", "read_ahead", "drop_cached",
    # Space
    "disk_space", "allocate", "shared_ranges", "unshare",
    # Syncing
    "sync", "sync_range", "sync_folder", "start_writing", "drain_disk_cache",
    # Permissions
    "chmod", "chown", "read_attributes", "set_attribute", "remove_attribute", "groups_of",
    "refusal_to_create_in", "has_owners_rights",
    # The machine
    "boot_id", "memory_limit", "filesystem_kind", "is_mount_point",
]
# fmt: on

HAS_BYTE_LOCKS = False  # Whether `claim`, `share_byte` and `is_claimed` can ever say yes.
HAS_PAGING_HINTS = False  # Whether `advise`, `read_ahead` and `drop_cached` do anything.
SYNCS_UNMAPPED_PAGES = False  # Whether `sync` covers the part of the file beyond the map.

Hint = Literal["normal", "random", "huge pages", "small pages", "split", "unmap"]

_ZEROS_AT_A_TIME = 1 << 20

close = os.close
stat = os.stat
read = os.pread
rename = os.rename
unlink = os.unlink
chmod = os.fchmod
chown = os.fchown

# Makes a map longer and keeps its page tables, where the system can.
resize_map: Callable[[mmap.mmap, int], None] | None = None


# Files


def open_file(path: str, flags: int, mode: int = 0o666) -> int:
    plug_standard_streams()
    return os.open(path, flags, mode)


def plug_standard_streams() -> None:
    """Keep our files off descriptors 0 to 2, where anybody's warning would overwrite them."""
    for stream in range(3):
        try:
            os.get_inheritable(stream)
        except OSError:
            # Read-only, so that writing fails as it did. A chroot may have no /dev.
            plug = os.open(os.devnull if os.path.exists(os.devnull) else "/", os.O_RDONLY)
            if plug > 2:  # Another thread was first.
                os.close(plug)


def open_unnamed(folder: str) -> int | None:
    """A new file that goes when it is closed, if the system and the folder allow one."""
    return None


def inode_of(file: int | str) -> tuple[int, int, int]:
    """The device, the inode and its count of links. Unlike `stat`, it may be called between syncs.

    Once a file's times have been read, Linux gives the next write a new, exact time. The inode is
    then dirty, and without a journal each sync has to write it too.
    """
    inode = inode_without_times(file)
    if inode is None:
        status = os.stat(file)
        return status.st_dev, status.st_ino, status.st_nlink
    return inode


def write(fd: int, data: bytes, at: int) -> None:
    while data:
        written = os.pwrite(fd, data, at)
        data = data[written:]
        at += written


# Locks


def lock_file(fd: int, wanted: bool) -> None:
    """Take or give up a lock that dies with its holder. Raises `BlockingIOError` if it is busy."""
    fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB if wanted else fcntl.LOCK_UN)


def claim(fd: int, wanted: bool) -> bool:
    """Take or give up the file's claim, a second lock that lasts as long as `fd`."""
    return False


def share_byte(fd: int, byte: int, wanted: bool) -> bool:
    """Take or give up a shared lock on one byte, which `is_claimed` sees."""
    return False


def is_claimed(fd: int, byte: int = 0) -> bool:
    """Whether another descriptor has the claim, or else a lock on that byte."""
    return False


# Waking


class Doorbell(Protocol):
    """Lets processes sleep until a word in the first page of a file changes."""

    def wait(self, at: int, word: int, seconds: float) -> bool:
        """Until a ring or a signal, unless the word has changed. `False` if `seconds` ran out."""

    def ring(self, at: int) -> None: ...


def doorbell_of(fd: int) -> Doorbell | None:
    """`None` where there is no such thing, so that the caller has to poll."""
    return None


def listen(fd: int) -> None:
    """Make `has_listeners` true for other descriptors, for as long as this one is open."""


def has_listeners(fd: int) -> bool:
    return False


# Maps and paging


def map_file(fd: int, writable: bool) -> mmap.mmap:
    """Costly on macOS, where Python flushes the drive's cache for each new map."""
    plug_standard_streams()  # The map keeps a duplicate of `fd`.
    return mmap.mmap(fd, 0, access=mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ)


def map_anonymous(size: int) -> mmap.mmap:
    return mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)


def advise(mapping: mmap.mmap, hint: Hint, start: int = 0, length: int = sys.maxsize) -> None:
    """Pass a hint about the map from `start`, which is page-aligned."""


def read_ahead(mapping: mmap.mmap, start: int, stop: int) -> None:
    """Hint that a range is about to be read."""


def drop_cached(fd: int, mapping: mmap.mmap, start: int) -> None:
    """Hint that clean pages from `start` on should leave the page cache."""


# Space


def disk_space(fd: int) -> tuple[int, int, int]:
    """The bytes that are free to anyone, those that are free to root, and the volume's size."""
    status = os.fstatvfs(fd)
    unit, free_to_root = status.f_frsize, max(status.f_bfree, status.f_bavail)
    # Some file systems do not say, and on macOS before Python 3.13 each count wraps at 2**32.
    if not status.f_blocks or free_to_root > status.f_blocks:
        return sys.maxsize, sys.maxsize, sys.maxsize
    return status.f_bavail * unit, free_to_root * unit, status.f_blocks * unit


def allocate(fd: int, start: int, stop: int) -> None:
    """Back the range with disk blocks: storing into a hole on a full disk is a SIGBUS."""
    for at in range(start, stop, _ZEROS_AT_A_TIME):
        length = min(_ZEROS_AT_A_TIME, stop - at)
        write(fd, os.pread(fd, length, at).ljust(length, b"\0"), at)


def shared_ranges(fd: int, start: int, stop: int) -> tuple[list[tuple[int, int]], int]:
    """The first parts of a range that share blocks with a copy, and where to ask for more."""
    return [], stop


def unshare(fd: int, start: int, stop: int) -> bool:
    """Give a range blocks of its own, if the system can. Others may write to it meanwhile."""
    return False


# Syncing


def sync(fd: int, mapping: mmap.mmap) -> None:
    """Put the file on disk, its length included."""
    mapping.flush()
    os.fsync(fd)


def sync_range(fd: int, mapping: mmap.mmap, start: int, stop: int) -> None:
    """Put a short range on disk, and the file's length. The caller holds the writer's lock."""
    flush_range(mapping, start, stop)
    os.fsync(fd)


def flush_range(mapping: mmap.mmap, start: int, stop: int) -> None:
    if stop > len(mapping):
        mapping.flush()
    else:
        start -= start % mmap.PAGESIZE
        mapping.flush(start, stop - start)


def sync_folder(path: str) -> None:
    fd = open_file(path, os.O_RDONLY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


def drain_disk_cache(folder: str) -> None:
    """Hint that what the disk has been sent so far should be made to last now. It may take long."""


# Permissions


def read_attributes(file: int | str) -> dict[str, bytes | None]:
    """The extended attributes, with `None` for one that we cannot read."""
    return {}


def set_attribute(fd: int, name: str, value: bytes) -> None:
    """For one that `read_attributes` has shown."""


def remove_attribute(fd: int, name: str) -> None:
    """For one that `read_attributes` has shown."""


def groups_of(user: int) -> list[int] | None:
    """`None` if the system does not know the user."""
    try:
        entry = pwd.getpwuid(user)
    except KeyError:
        return None
    return os.getgrouplist(entry.pw_name, entry.pw_gid)


def refusal_to_create_in(folder: str) -> int:
    """The error number with which a new file would be refused there, or 0."""
    return 0 if os.access(folder, os.W_OK | os.X_OK, effective_ids=True) else errno.EACCES


def has_owners_rights(path: str) -> bool:
    return os.geteuid() in (0, stat(path).st_uid)


# The machine


def boot_id() -> bytes | None:
    """Something that changes whenever the machine starts, if the system offers it."""
    return None


@functools.cache
def memory_limit() -> int:
    """The most memory that this process could have."""
    return os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE


def filesystem_kind(file: int | str) -> str:
    """As `mount` names it, or "" if the system does not say."""
    return ""


def is_mount_point(path: str) -> bool:
    """False if unknown."""
    return False
