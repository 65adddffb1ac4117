"""Every system call that the storage layer makes. Tests replace these names to inject faults."""

from __future__ import annotations

import errno
import fcntl
import mmap
import os
import struct
import sys
from collections.abc import Callable

open_file = os.open
close = os.close
stat = os.stat
read = os.pread
rename = os.rename
unlink = os.unlink
chmod = os.fchmod
chown = os.fchown
flock = fcntl.flock

# A builtin, so that no other thread runs between the move of a map and its owner's knowing. That
# takes the GIL, which a free-threaded Python may hold just for the length of an import.
resize_map = mmap.mmap.resize if sys.platform == "linux" and "t" not in sys.abiflags else None

_ZEROS_AT_A_TIME = 1 << 20

# Linux's `struct flock` and commands. Pythons built on old headers lack the names.
_FLOCK = struct.Struct("hhqqi4x")
_F_OFD_GETLK = 36
_F_OFD_SETLK = 37


def map_file(fd: int, writable: bool) -> mmap.mmap:
    return mmap.mmap(fd, 0, access=mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ)


def advise(mapping: mmap.mmap, advice: int, start: int = 0) -> None:
    """Pass Linux a hint about the map from `start`, which is page-aligned."""
    if sys.platform == "linux":
        _succeeds(mapping.madvise, advice, start)


def claim(fd: int, wanted: bool) -> bool:
    """Take or give up the file's claim, a second lock that lasts as long as `fd`. Linux only."""
    if sys.platform == "linux":
        request = _FLOCK.pack(fcntl.F_WRLCK if wanted else fcntl.F_UNLCK, os.SEEK_SET, 0, 1, 0)
        return _succeeds(fcntl.fcntl, fd, _F_OFD_SETLK, request)
    else:
        return False


def is_claimed(fd: int) -> bool:
    """Whether another descriptor has the claim."""
    if sys.platform == "linux":
        question = _FLOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, 0, 1, 0)
        try:
            answer = fcntl.fcntl(fd, _F_OFD_GETLK, question)
        except OSError as error:
            if error.errno != errno.EINVAL:  # Which means that there are no such locks here.
                raise
        else:
            return bool(_FLOCK.unpack(answer)[0] != fcntl.F_UNLCK)
    return False


def drop_cached(fd: int, mapping: mmap.mmap, start: int) -> None:
    """Hint that clean pages from `start` on should leave the page cache."""
    if sys.platform == "linux":
        advise(mapping, mmap.MADV_DONTNEED, start)
        _succeeds(os.posix_fadvise, fd, start, 0, os.POSIX_FADV_DONTNEED)


def write(fd: int, data: bytes, at: int) -> None:
    while data:
        written = os.pwrite(fd, data, at)
        data = data[written:]
        at += written


def allocate(fd: int, start: int, stop: int) -> None:
    """Back the range with disk blocks: storing into a hole on a full disk is a SIGBUS."""
    if sys.platform == "linux":
        try:
            os.posix_fallocate(fd, start, stop - start)
            return
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                raise
    for at in range(start, stop, _ZEROS_AT_A_TIME):
        length = min(_ZEROS_AT_A_TIME, stop - at)
        write(fd, os.pread(fd, length, at).ljust(length, b"\0"), at)


def sync(fd: int, mapping: mmap.mmap) -> None:
    """Put all of the file on disk, its length included."""
    if sys.platform == "linux":
        os.fdatasync(fd)
    else:
        mapping.flush()
        _sync_through_drive_cache(fd)


def sync_range(fd: int, mapping: mmap.mmap, start: int, stop: int) -> None:
    """Put a short range on disk, and the file's length. The caller holds the writer's lock."""
    if sys.platform == "linux" and hasattr(os, "RWF_DSYNC") and stop <= len(mapping):
        # Writing bytes over themselves syncs just their pages, and unlike `mmap.flush` it lets
        # other threads run meanwhile.
        try:
            while start < stop:
                start += os.pwritev(fd, [mapping[start:stop]], start, os.RWF_DSYNC)
            return
        except OSError as error:
            # Old kernels and some sandboxes refuse the call.
            if error.errno not in (errno.EOPNOTSUPP, errno.ENOSYS, errno.EPERM):
                raise
    sync(fd, mapping)


def sync_folder(path: str) -> None:
    fd = os.open(path, os.O_RDONLY)
    try:
        _sync_through_drive_cache(fd)
    finally:
        os.close(fd)


def _sync_through_drive_cache(fd: int) -> None:
    if sys.platform == "darwin":
        try:
            fcntl.fcntl(fd, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):
                raise
    os.fsync(fd)


def boot_id() -> bytes | None:
    """Something that changes whenever the machine starts, if the system offers it."""
    if sys.platform == "darwin":
        import ctypes

        value = ctypes.create_string_buffer(64)
        size = ctypes.c_size_t(len(value))
        lookup = ctypes.CDLL(None).sysctlbyname
        failed = lookup(b"kern.bootsessionuuid", value, ctypes.byref(size), None, None)
        return None if failed else value.value
    else:
        try:
            with open("/proc/sys/kernel/random/boot_id", "rb", buffering=0) as file:
                return file.read()
        except OSError:
            return None


def _succeeds(call: Callable[..., object], *arguments: object) -> bool:
    try:
        call(*arguments)
    except OSError:
        return False
    return True
