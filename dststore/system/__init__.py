"""Every system call that the storage layer makes. Tests replace these names to inject faults.

A finalizer may call them at exit, when nothing can be imported and the builtin `open` is gone.
"""

from __future__ import annotations

import errno
import fcntl
import functools
import mmap
import os
import struct
import sys
from collections.abc import Callable

from dststore.primitives import process

if sys.platform == "darwin":
    import ctypes

    _libc = ctypes.CDLL(None, use_errno=True)

close = os.close
stat = os.stat
read = os.pread
rename = os.rename
unlink = os.unlink
chmod = os.fchmod
chown = os.fchown
flock = fcntl.flock
start_writing = process.start_writing

# A builtin, so that no other thread runs between the move of a map and its owner's knowing. That
# takes the GIL, which a free-threaded Python may hold just for the length of an import.
resize_map = mmap.mmap.resize if sys.platform == "linux" and "t" not in sys.abiflags else None

MADV_HUGEPAGE = 14
MADV_NOHUGEPAGE = 15
MADV_COLD = 20
CONTROL_GROUPS = "/sys/fs/cgroup"
NO_ATTRIBUTES = (errno.ENOTSUP, errno.ENOSYS, errno.ENODATA, errno.EINVAL)

_ACCESS_ATTRIBUTES = ["system.posix_acl_access", "system.nfs4_acl", "security.selinux"]
_ZEROS_AT_A_TIME = 1 << 20
_READ_AT_A_TIME = 128 << 10

# Linux's `struct flock` and commands. Pythons built on old headers lack the names.
_FLOCK = struct.Struct("hhqqi4x")
_F_OFD_GETLK = 36
_F_OFD_SETLK = 37


def is_linux() -> bool:
    return sys.platform == "linux"


def open_file(path: str, flags: int, mode: int = 0o666) -> int:
    _plug_standard_streams()
    return os.open(path, flags, mode)


def _plug_standard_streams() -> None:
    """Keep our files off descriptors 0 to 2, where anybody's warning would overwrite them."""
    for stream in range(3):
        try:
            os.get_inheritable(stream)
        except OSError:
            # Read-only, so that writing fails as it did. A chroot may have no /dev.
            plug = os.open(os.devnull if os.path.exists(os.devnull) else "/", os.O_RDONLY)
            if plug > 2:  # Another thread was first.
                os.close(plug)


def map_file(fd: int, writable: bool) -> mmap.mmap:
    """Costly on macOS, where Python flushes the drive's cache for each new map."""
    _plug_standard_streams()  # The map keeps a duplicate of `fd`.
    return mmap.mmap(fd, 0, access=mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ)


def advise(mapping: mmap.mmap, advice: int, start: int = 0, length: int = sys.maxsize) -> None:
    """Pass Linux a hint about the map from `start`, which is page-aligned."""
    if sys.platform == "linux" and start < len(mapping):
        _succeeds(mapping.madvise, advice, start, min(length, len(mapping) - start))


def read_ahead(mapping: mmap.mmap, start: int, stop: int) -> None:
    """Start to read a range. One call is cut to the device's read-ahead, which can be short."""
    for at in range(start - start % mmap.PAGESIZE, stop, _READ_AT_A_TIME):
        advise(mapping, mmap.MADV_WILLNEED, at, min(_READ_AT_A_TIME, stop - at))


@functools.cache
def memory_limit() -> int:
    """The machine's memory, or less where a control group, as a container's, says so."""
    limits = [os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE]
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


def disk_space(fd: int) -> tuple[int, int, int]:
    """The bytes that are free to anyone, those that are free to root, and the volume's size."""
    status = os.fstatvfs(fd)
    unit, free_to_root = status.f_frsize, max(status.f_bfree, status.f_bavail)
    # Some file systems do not say, and on macOS before Python 3.13 each count wraps at 2**32.
    if not status.f_blocks or free_to_root > status.f_blocks:
        return sys.maxsize, sys.maxsize, sys.maxsize
    return status.f_bavail * unit, free_to_root * unit, status.f_blocks * unit


def open_unnamed(folder: str) -> int | None:
    """A new file that goes when it is closed, if the system and the folder allow one."""
    if sys.platform == "linux":
        try:
            return open_file(folder, os.O_TMPFILE | os.O_RDWR, 0o600)
        except OSError:
            pass
    return None


def claim(fd: int, wanted: bool) -> bool:
    """Take or give up the file's claim, a second lock that lasts as long as `fd`. Linux only."""
    if sys.platform == "linux":
        request = _FLOCK.pack(fcntl.F_WRLCK if wanted else fcntl.F_UNLCK, os.SEEK_SET, 0, 1, 0)
        return _succeeds(fcntl.fcntl, fd, _F_OFD_SETLK, request)
    else:
        return False


def share_byte(fd: int, byte: int, wanted: bool) -> bool:
    """Take or give up a shared lock on one byte, which `is_claimed` sees. Linux only."""
    if sys.platform == "linux":
        request = _FLOCK.pack(fcntl.F_RDLCK if wanted else fcntl.F_UNLCK, os.SEEK_SET, byte, 1, 0)
        return _succeeds(fcntl.fcntl, fd, _F_OFD_SETLK, request)
    else:
        return False


def is_claimed(fd: int, byte: int = 0) -> bool:
    """Whether another descriptor has the claim, or else a lock on that byte."""
    if sys.platform == "linux":
        question = _FLOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, byte, 1, 0)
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


def is_too_short_to_sync(mapping: mmap.mmap) -> bool:
    """Whether `sync` would miss the end of the file. Only Linux syncs pages outside the map."""
    return sys.platform != "linux" and len(mapping) < mapping.size()


def sync(fd: int, mapping: mmap.mmap) -> None:
    """Put the file on disk, its length included."""
    if sys.platform == "linux":
        os.fdatasync(fd)
    else:
        mapping.flush()
        _sync_through_drive_cache(fd)


def sync_range(fd: int, mapping: mmap.mmap, start: int, stop: int) -> None:
    """Put a short range on disk, and the file's length. The caller holds the writer's lock."""
    if stop > len(mapping):
        sync(fd, mapping)
    elif sys.platform == "linux":
        # Writing bytes over themselves syncs just their pages, and unlike `mmap.flush` it lets
        # other threads run meanwhile.
        data = mapping[start:stop]
        if not _write_with_dsync_flag(fd, data, start) and not _write_reopened(fd, data, start):
            sync(fd, mapping)
    else:
        start -= start % mmap.PAGESIZE
        mapping.flush(start, stop - start)
        _sync_through_drive_cache(fd)


def _write_with_dsync_flag(fd: int, data: bytes, at: int) -> bool:
    """Pythons built on old headers lack the flag, and old kernels and some sandboxes refuse it."""
    if sys.platform == "linux" and hasattr(os, "RWF_DSYNC"):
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


def sync_folder(path: str) -> None:
    _plug_standard_streams()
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


def refusal_to_create_in(folder: str) -> int:
    """The error number with which a new file would be refused there, or 0."""
    if os.access(folder, os.W_OK | os.X_OK, effective_ids=True):
        return 0
    if sys.platform == "linux":
        # The C library may only have guessed, blind to ACLs, and some sandboxes always say no.
        code = _error_of_opening(folder, os.O_TMPFILE | os.O_WRONLY)
        return code if code in (errno.EACCES, errno.EPERM, errno.EROFS) else 0
    else:
        return errno.EACCES


def has_owners_rights(path: str) -> bool:
    if sys.platform == "linux":
        # This flag takes the same capability, which root may lack and others may have.
        return _error_of_opening(path, os.O_RDONLY | os.O_NOATIME) != errno.EPERM
    else:
        return os.geteuid() in (0, stat(path).st_uid)


def _error_of_opening(path: str, flags: int) -> int | None:
    _plug_standard_streams()
    try:
        os.close(os.open(path, flags, 0o600))
    except OSError as error:
        return error.errno
    return None


def is_mount_point(path: str) -> bool:
    """Device numbers cannot tell: a bind mount may have its folder's. False if unknown."""
    own, folders = mount_id(path), mount_id(os.path.dirname(path))
    return own is not None and folders is not None and own != folders


def mount_id(path: str) -> bytes | None:
    if sys.platform == "linux":
        fd = open_file(path, os.O_PATH)
        try:
            words = (read_proc(f"/proc/self/fdinfo/{fd}") or b"").split()
        finally:
            os.close(fd)
        if b"mnt_id:" in words:
            return words[words.index(b"mnt_id:") + 1]
    return None


def read_attributes(file: int | str) -> dict[str, bytes | None]:
    """The extended attributes, with `None` for one that we cannot read. Linux only."""
    attributes: dict[str, bytes | None] = {}
    if sys.platform == "linux":
        absent: tuple[int, ...] = (errno.ENODATA,)
        try:
            names = os.listxattr(file)
        except OSError as error:
            if error.errno not in NO_ATTRIBUTES:
                raise
            names, absent = _ACCESS_ATTRIBUTES, NO_ATTRIBUTES  # They may be in force all the same.
        for name in names:
            try:
                attributes[name] = os.getxattr(file, name)
            except OSError as error:
                if error.errno not in (*NO_ATTRIBUTES, errno.EPERM, errno.EACCES):
                    raise
                if error.errno not in absent:
                    attributes[name] = None
    return attributes


def set_attribute(fd: int, name: str, value: bytes) -> None:
    if sys.platform == "linux":
        os.setxattr(fd, name, value)


def remove_attribute(fd: int, name: str) -> None:
    if sys.platform == "linux":
        os.removexattr(fd, name)


def boot_id() -> bytes | None:
    """Something that changes whenever the machine starts, if the system offers it."""
    if sys.platform == "darwin":
        value = ctypes.create_string_buffer(64)
        size = ctypes.c_size_t(len(value))
        failed = _libc.sysctlbyname(b"kern.bootsessionuuid", value, ctypes.byref(size), None, None)
        return None if failed else value.value
    else:
        return read_proc("/proc/sys/kernel/random/boot_id")


def read_proc(path: str) -> bytes | None:
    _plug_standard_streams()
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
