"""The interface to the operating system, with only the calls that every Unix has.

The docstrings here and in `common.py` say what each name promises on any system.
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

from dststore.primitives.process import inode_without_times, start_writing
from dststore.system.common import (
    Doorbell,
    advise,
    doorbell_of,
    drain_disk_cache,
    drop_cached,
    has_listeners,
    is_mount_point,
    listen,
    open_unnamed,
    plug_standard_streams,
    read_ahead,
    shared_ranges,
    unshare,
)

# fmt: off
__all__ = [  # noqa: RUF022
    "HAS_BYTE_LOCKS", "HAS_PAGING_HINTS", "SYNCS_UNMAPPED_PAGES", "SYNCS_OTHERS_STORES",
    "MAY_CLOSE_LATE", "NO_FOLLOW",
    # Files
    "open_file", "open_unnamed", "close", "stat", "inode_of", "read", "rename", "unlink",
    "resolve", "tidy",
    # Locks
    "lock_file", "claim", "share_byte", "is_claimed", "lock_folder", "lock_in_folder", "at_fork",
    # Waking
    "Doorbell", "doorbell_of", "listen", "has_listeners",
    # Maps and paging
    "map_file", "map_anonymous", "resize_map", "advise", "read_ahead", "drop_cached",
    # Space
    "disk_space", "has_holes", "allocate", "shared_ranges", "unshare",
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
SYNCS_OTHERS_STORES = True  # Whether it covers what was stored through a map that is still open.
MAY_CLOSE_LATE = True  # Whether a file that is still open or mapped is in nobody's way.

NO_FOLLOW = os.O_NOFOLLOW

_ZEROS_AT_A_TIME = 1 << 20

close = os.close
stat = os.stat
read = os.pread
rename = os.rename
unlink = os.unlink
chmod = os.fchmod
chown = os.fchown
resolve = os.path.realpath
at_fork = os.register_at_fork

# Makes a map longer and keeps its page tables, where the system can.
resize_map: Callable[[mmap.mmap, int], None] | None = None


# Files


def open_file(path: str, flags: int, mode: int = 0o666) -> int:
    """Or a folder, to read. A named pipe does not hang the call."""
    plug_standard_streams()
    return os.open(path, flags | os.O_NONBLOCK, mode)


def tidy(path: str) -> None:
    """Remove what a `rename` to this path has left, where that takes steps and was cut short."""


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


def lock_folder(fd: int) -> None:
    """As `lock_file`, until `fd` is closed."""
    lock_file(fd, True)


def lock_in_folder(fd: int, number: int, wanted: bool) -> bool:
    """Take or give up one of a folder's many locks. Where there are none, each is always free."""
    return True


# Maps


def map_file(fd: int, writable: bool) -> mmap.mmap:
    """Costly on macOS, where Python flushes the drive's cache for each new map."""
    plug_standard_streams()  # The map keeps a duplicate of `fd`.
    return mmap.mmap(fd, 0, access=mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ)


def map_anonymous(size: int) -> mmap.mmap:
    return mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)


# Space


def disk_space(fd: int) -> tuple[int, int, int]:
    """The bytes that are free to anyone, those that are free to root, and the volume's size."""
    status = os.fstatvfs(fd)
    unit, free_to_root = status.f_frsize, max(status.f_bfree, status.f_bavail)
    # Some file systems do not say, and on macOS before Python 3.13 each count wraps at 2**32.
    if not status.f_blocks or free_to_root > status.f_blocks:
        return sys.maxsize, sys.maxsize, sys.maxsize
    return status.f_bavail * unit, free_to_root * unit, status.f_blocks * unit


def has_holes(fd: int) -> bool:
    status = os.stat(fd)
    return status.st_blocks * 512 < status.st_size


def allocate(fd: int, start: int, stop: int) -> None:
    """Back the range with disk blocks: storing into a hole on a full disk is a SIGBUS."""
    for at in range(start, stop, _ZEROS_AT_A_TIME):
        length = min(_ZEROS_AT_A_TIME, stop - at)
        write(fd, os.pread(fd, length, at).ljust(length, b"\0"), at)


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
