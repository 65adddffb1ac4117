"""Linux: byte locks, paging hints, maps that grow in place, and what /proc tells."""

from __future__ import annotations

import errno
import fcntl
import functools
import mmap
import os
import struct
import sys
from collections.abc import Callable

from dststore.hints import TYPE_CHECKING
from dststore.system.common import Hint, plug_standard_streams
from dststore.system.posix import (  # noqa: F401
    MAY_CLOSE_LATE, NO_FOLLOW, SYNCS_OTHERS_STORES, Doorbell, __all__, at_fork, chmod, chown, close,
    disk_space, groups_of, has_holes, inode_of, lock_file, lock_folder, map_anonymous, map_file,
    open_file, read, rename, resolve, start_writing, stat, sync_folder, tidy, unlink, write,
)  # fmt: skip
from dststore.system.posix import allocate as _allocate_by_writing
from dststore.system.posix import memory_limit as _physical_memory

assert sys.platform == "linux" or not TYPE_CHECKING  # Elsewhere, mypy skips the rest.

HAS_BYTE_LOCKS = True
HAS_PAGING_HINTS = True
SYNCS_UNMAPPED_PAGES = True

CONTROL_GROUPS = "/sys/fs/cgroup"

_ACCESS_ATTRIBUTES = ["system.posix_acl_access", "system.nfs4_acl", "security.selinux"]
_NO_ATTRIBUTES = (errno.ENOTSUP, errno.ENOSYS, errno.ENODATA, errno.EINVAL)
_READ_AT_A_TIME = 128 << 10

# Pythons built on old headers lack the names of those that are given as numbers.
_ADVICE: dict[Hint, int] = {
    "normal": mmap.MADV_NORMAL,
    "random": mmap.MADV_RANDOM,
    "huge pages": 14,  # MADV_HUGEPAGE
    "small pages": 15,  # MADV_NOHUGEPAGE
    "split": 20,  # MADV_COLD
    "unmap": mmap.MADV_DONTNEED,
}
_F_OFD_GETLK = 36
_F_OFD_SETLK = 37
_FLOCK = struct.Struct("hhqqi4x")

# `struct fiemap`, and of `struct fiemap_extent` the offset, length and flags.
_REQUEST = struct.Struct("QQIII4x")
_EXTENT = struct.Struct("Q8xQ16xI12x")
_FS_IOC_FIEMAP = 0xC020660B
_EXTENT_SHARED = 0x2000
_EXTENTS_AT_A_TIME = 64
_UNSHARE_AND_KEEP_SIZE = 0x41

_kinds: dict[tuple[int, int], str] = {}

# A builtin, so that no other thread runs between the move of a map and its owner's knowing. That
# takes the GIL, which a free-threaded Python may hold just for the length of an import.
resize_map = None if "t" in sys.abiflags else mmap.mmap.resize


# Files


def open_unnamed(folder: str) -> int | None:
    try:
        return open_file(folder, os.O_TMPFILE | os.O_RDWR, 0o600)
    except OSError:
        return None


# Locks


def claim(fd: int, wanted: bool) -> bool:
    request = _FLOCK.pack(fcntl.F_WRLCK if wanted else fcntl.F_UNLCK, os.SEEK_SET, 0, 1, 0)
    return _succeeds(fcntl.fcntl, fd, _F_OFD_SETLK, request)


def share_byte(fd: int, byte: int, wanted: bool) -> bool:
    request = _FLOCK.pack(fcntl.F_RDLCK if wanted else fcntl.F_UNLCK, os.SEEK_SET, byte, 1, 0)
    return _succeeds(fcntl.fcntl, fd, _F_OFD_SETLK, request)


def is_claimed(fd: int, byte: int = 0) -> bool:
    return _is_locked(fd, byte)


def lock_in_folder(fd: int, number: int, wanted: bool) -> bool:
    """A folder takes only shared locks. Two who come at once may both step back."""
    if share_byte(fd, number, wanted) and wanted and is_claimed(fd, number):
        share_byte(fd, number, False)
        return False
    return True


def _is_locked(fd: int, byte: int) -> bool:
    question = _FLOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, byte, 1, 0)
    try:
        answer = fcntl.fcntl(fd, _F_OFD_GETLK, question)
    except OSError as error:
        if error.errno != errno.EINVAL:  # Which means that there are no such locks here.
            raise
        return False
    return bool(_FLOCK.unpack(answer)[0] != fcntl.F_UNLCK)


# Waking

_LISTENERS_BYTE = 2


def doorbell_of(fd: int) -> Doorbell | None:
    try:
        from dststore.system.futex import Futex
    except ImportError:  # The interpreter is shutting down, or was built without ctypes.
        return None
    try:
        return Futex(fd)
    except OSError:
        return None


def listen(fd: int) -> None:
    share_byte(fd, _LISTENERS_BYTE, True)


def has_listeners(fd: int) -> bool:
    return _is_locked(fd, _LISTENERS_BYTE)


# Maps and paging


def advise(mapping: mmap.mmap, hint: Hint, start: int = 0, length: int = sys.maxsize) -> None:
    _madvise(mapping, _ADVICE[hint], start, length)


def read_ahead(mapping: mmap.mmap, start: int, stop: int) -> None:
    """One call is cut to the device's read-ahead, which can be short."""
    for at in range(start - start % mmap.PAGESIZE, stop, _READ_AT_A_TIME):
        _madvise(mapping, mmap.MADV_WILLNEED, at, min(_READ_AT_A_TIME, stop - at))


def drop_cached(fd: int, mapping: mmap.mmap, start: int) -> None:
    advise(mapping, "unmap", start)
    _succeeds(os.posix_fadvise, fd, start, 0, os.POSIX_FADV_DONTNEED)


def _madvise(mapping: mmap.mmap, advice: int, start: int, length: int) -> None:
    if start < len(mapping):
        _succeeds(mapping.madvise, advice, start, min(length, len(mapping) - start))


# Space


def allocate(fd: int, start: int, stop: int) -> None:
    try:
        os.posix_fallocate(fd, start, stop - start)
        return
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
            raise
    _allocate_by_writing(fd, start, stop)


def shared_ranges(fd: int, start: int, stop: int) -> tuple[list[tuple[int, int]], int]:
    answer = bytearray(_REQUEST.size + _EXTENTS_AT_A_TIME * _EXTENT.size)
    _REQUEST.pack_into(answer, 0, start, stop - start, 0, 0, _EXTENTS_AT_A_TIME)
    try:
        fcntl.ioctl(fd, _FS_IOC_FIEMAP, answer)
    except OSError:  # The file system has no extents to show.
        return [], stop
    count = _REQUEST.unpack_from(answer)[3]
    extents = list(_EXTENT.iter_unpack(answer[_REQUEST.size :][: count * _EXTENT.size]))
    shared = [
        (max(at, start), min(at + length, stop))
        for at, length, flags in extents
        if flags & _EXTENT_SHARED
    ]
    return shared, sum(extents[count - 1][:2]) if count == _EXTENTS_AT_A_TIME else stop


def unshare(fd: int, start: int, stop: int) -> bool:
    try:
        import ctypes
    except ImportError:  # The interpreter is shutting down, or was built without it.
        return False
    fallocate = ctypes.CDLL(None, use_errno=True).fallocate
    while fallocate(fd, _UNSHARE_AND_KEEP_SIZE, *map(ctypes.c_int64, (start, stop - start))):
        code = ctypes.get_errno()
        if code in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS):
            return False
        if code != errno.EINTR:
            raise OSError(code, os.strerror(code))
    return True


# Syncing


def sync(fd: int, mapping: mmap.mmap) -> None:
    os.fdatasync(fd)


def sync_range(fd: int, mapping: mmap.mmap, start: int, stop: int) -> None:
    if stop <= len(mapping):
        # Writing bytes over themselves syncs just their pages, and unlike `mmap.flush` it lets
        # other threads run meanwhile.
        data = mapping[start:stop]
        if _write_with_dsync_flag(fd, data, start) or _write_reopened(fd, data, start):
            return
    sync(fd, mapping)


def _write_with_dsync_flag(fd: int, data: bytes, at: int) -> bool:
    """Pythons built on old headers lack the flag, and old kernels and some sandboxes refuse it."""
    if hasattr(os, "RWF_DSYNC"):
        try:
            while data:
                written = os.pwritev(fd, [data], at, os.RWF_DSYNC)
                data = data[written:]
                at += written
            return True
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.ENOSYS, errno.EPERM):
                raise
    return False


def _write_reopened(fd: int, data: bytes, at: int) -> bool:
    """O_DSYNC can only be had by opening. This name leads to the same file, wherever that is."""
    try:
        synced = open_file(f"/proc/self/fd/{fd}", os.O_WRONLY | os.O_DSYNC)
    except OSError:
        return False
    try:
        write(synced, data, at)
    finally:
        os.close(synced)
    return True


def drain_disk_cache(folder: str) -> None:
    """A sync of the store would also write its nodes, and take an error that its writer needs."""
    sync_folder(folder)


# Permissions


def read_attributes(file: int | str) -> dict[str, bytes | None]:
    attributes: dict[str, bytes | None] = {}
    absent: tuple[int, ...] = (errno.ENODATA,)
    try:
        names = os.listxattr(file)
    except OSError as error:
        if error.errno not in _NO_ATTRIBUTES:
            raise
        names, absent = _ACCESS_ATTRIBUTES, _NO_ATTRIBUTES  # They may be in force all the same.
    for name in names:
        try:
            attributes[name] = os.getxattr(file, name)
        except OSError as error:
            if error.errno not in (*_NO_ATTRIBUTES, errno.EPERM, errno.EACCES):
                raise
            if error.errno not in absent:
                attributes[name] = None
    return attributes


def set_attribute(fd: int, name: str, value: bytes) -> None:
    os.setxattr(fd, name, value)


def remove_attribute(fd: int, name: str) -> None:
    os.removexattr(fd, name)


def refusal_to_create_in(folder: str) -> int:
    if os.access(folder, os.W_OK | os.X_OK, effective_ids=True):
        return 0
    # The C library may only have guessed, blind to ACLs, and some sandboxes always say no.
    code = _error_of_opening(folder, os.O_TMPFILE | os.O_WRONLY)
    return code if code in (errno.EACCES, errno.EPERM, errno.EROFS) else 0


def has_owners_rights(path: str) -> bool:
    # This flag takes the same capability, which root may lack and others may have.
    return _error_of_opening(path, os.O_RDONLY | os.O_NOATIME) != errno.EPERM


def _error_of_opening(path: str, flags: int) -> int | None:
    plug_standard_streams()
    try:
        os.close(os.open(path, flags, 0o600))
    except OSError as error:
        return error.errno
    return None


# The machine


def boot_id() -> bytes | None:
    return read_proc("/proc/sys/kernel/random/boot_id")


@functools.cache
def memory_limit() -> int:
    """The machine's memory, or less where a control group, as a container's, says so."""
    limits = [_physical_memory()]
    for line in (read_proc("/proc/self/cgroup") or b"").splitlines():
        controllers, _, group = os.fsdecode(line).partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        top, name = ("memory/", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        parts = group.split("/")
        for depth in range(1, len(parts) + 1):
            text = read_proc(f"{CONTROL_GROUPS}/{top}{'/'.join(parts[:depth])}/{name}") or b""
            limits += [int(text)] if text.strip().isdigit() else []
    return min(limits)


def filesystem_kind(file: int | str) -> str:
    key = (os.stat(file).st_dev, os.statvfs(file).f_fsid)  # A device's number may be reused.
    if key not in _kinds:
        _kinds[key] = _look_up_kind(file)
    return _kinds[key]


def _look_up_kind(file: int | str) -> str:
    mount = _mount_id(f"/proc/self/fd/{file}" if isinstance(file, int) else file)
    for line in (read_proc("/proc/self/mountinfo") or b"").split(b"\n"):
        if line.partition(b" ")[0] == mount:
            return os.fsdecode(line.partition(b" - ")[2].partition(b" ")[0])
    return ""


def is_mount_point(path: str) -> bool:
    """Device numbers cannot tell: a bind mount may have its folder's."""
    own, folders = _mount_id(path), _mount_id(os.path.dirname(path))
    return own is not None and folders is not None and own != folders


def _mount_id(path: str) -> bytes | None:
    fd = open_file(path, os.O_PATH)
    try:
        words = (read_proc(f"/proc/self/fdinfo/{fd}") or b"").split()
    finally:
        os.close(fd)
    return words[words.index(b"mnt_id:") + 1] if b"mnt_id:" in words else None


def read_proc(path: str) -> bytes | None:
    plug_standard_streams()
    try:
        fd = os.open(path, os.O_RDONLY)
        try:
            return b"".join(iter(lambda: os.read(fd, 4096), b""))
        finally:
            os.close(fd)
    except OSError:
        return None


def _succeeds(call: Callable[..., object], *arguments: object) -> bool:
    try:
        call(*arguments)
    except OSError:
        return False
    return True
