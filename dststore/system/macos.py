"""macOS: syncs that go through the drive's cache, and what its C library tells."""

from __future__ import annotations

import ctypes
import errno
import fcntl
import mmap
import os

from dststore.system.posix import (  # noqa: F401
    HAS_BYTE_LOCKS, HAS_PAGING_HINTS, MAY_CLOSE_LATE, NO_FOLLOW, SYNCS_OTHERS_STORES,
    SYNCS_UNMAPPED_PAGES, Doorbell, __all__, advise, allocate, at_fork, chmod, chown, claim, close,
    disk_space, doorbell_of, drain_disk_cache, drop_cached, flush_range, groups_of, has_holes,
    has_listeners, has_owners_rights, inode_of, is_claimed, is_mount_point, listen, lock_file,
    lock_folder, lock_in_folder, map_anonymous, map_file, memory_limit, open_file, open_unnamed,
    read, read_ahead, read_attributes, refusal_to_create_in, remove_attribute, rename, resize_map,
    resolve, set_attribute, share_byte, shared_ranges, start_writing, stat, tidy, unlink, unshare,
)  # fmt: skip

_F_FULLFSYNC = 51

_libc = ctypes.CDLL(None, use_errno=True)


def sync(fd: int, mapping: mmap.mmap) -> None:
    mapping.flush()
    _sync_through_drive_cache(fd)


def sync_range(fd: int, mapping: mmap.mmap, start: int, stop: int) -> None:
    flush_range(mapping, start, stop)
    _sync_through_drive_cache(fd)


def sync_folder(path: str) -> None:
    fd = open_file(path, os.O_RDONLY)
    try:
        _sync_through_drive_cache(fd)
    finally:
        os.close(fd)


def _sync_through_drive_cache(fd: int) -> None:
    try:
        fcntl.fcntl(fd, _F_FULLFSYNC)
        return
    except OSError as error:
        if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):
            raise
    os.fsync(fd)


def boot_id() -> bytes | None:
    value = ctypes.create_string_buffer(64)
    size = ctypes.c_size_t(len(value))
    failed = _libc.sysctlbyname(b"kern.bootsessionuuid", value, ctypes.byref(size), None, None)
    return None if failed else value.value


def filesystem_kind(file: int | str) -> str:
    status = ctypes.create_string_buffer(4096)
    name = "fstatfs" if isinstance(file, int) else "statfs"
    call = getattr(_libc, f"{name}$INODE64", None) or getattr(_libc, name)
    call(file if isinstance(file, int) else os.fsencode(file), status)
    return os.fsdecode(status.raw[72:88].partition(b"\0")[0])  # `f_fstypename`
