"""What kind of file system holds a file, and whether the file shares blocks with a copy."""

from __future__ import annotations

import errno
import fcntl
import os
import struct
import sys

from dststore import system
from dststore.errors import warn_caller

if sys.platform == "darwin":
    import ctypes

ALWAYS_COPYING = ("btrfs", "zfs", "apfs", "bcachefs")
MAY_SHARE_BLOCKS = ("xfs", "overlay", "")

_REMOTE = {
    *("nfs", "nfs4", "cifs", "smb3", "smbfs", "afpfs", "webdav", "afs", "coda"),
    *("ceph", "ceph-fuse", "glusterfs", "lustre", "gpfs", "beegfs", "gfs2", "ocfs2"),
    *("sshfs", "rclone", "s3fs", "gcsfuse", "juicefs"),
    *("9p", "drvfs", "virtiofs", "vboxsf", "vmhgfs", "vmhgfs-fuse", "prl_fs", "grpcfuse", "osxfs"),
}

# Linux's `struct fiemap`, and of `struct fiemap_extent` the offset, length and flags.
_REQUEST = struct.Struct("QQIII4x")
_EXTENT = struct.Struct("Q8xQ16xI12x")
_FS_IOC_FIEMAP = 0xC020660B
_EXTENT_SHARED = 0x2000
_EXTENTS_AT_A_TIME = 64
_UNSHARE_AND_KEEP_SIZE = 0x41

_kinds: dict[tuple[int, int], str] = {}


def kind_of(file: int | str) -> str:
    """As `mount` names it, or "" if the system does not say."""
    key = (os.stat(file).st_dev, os.statvfs(file).f_fsid)  # A device's number may be reused.
    if key not in _kinds:
        _kinds[key] = _look_up_kind(file)
    return _kinds[key]


def _look_up_kind(file: int | str) -> str:
    if sys.platform == "darwin":
        libc, status = ctypes.CDLL(None), ctypes.create_string_buffer(4096)
        name = "fstatfs" if isinstance(file, int) else "statfs"
        call = getattr(libc, f"{name}$INODE64", None) or getattr(libc, name)
        call(file if isinstance(file, int) else os.fsencode(file), status)
        return os.fsdecode(status.raw[72:88].partition(b"\0")[0])  # `f_fstypename`
    else:
        mount = system.mount_id(f"/proc/self/fd/{file}" if isinstance(file, int) else file)
        for line in (system.read_proc("/proc/self/mountinfo") or b"").split(b"\n"):
            if line.partition(b" ")[0] == mount:
                return os.fsdecode(line.partition(b" - ")[2].partition(b" ")[0])
        return ""


def warn_if_remote(path: str) -> None:
    """The file need not exist yet."""
    try:
        kind = kind_of(path if os.access(path, os.F_OK) else os.path.dirname(path))
    except OSError:  # Opening it will tell.
        return
    if kind.removeprefix("fuse.") in _REMOTE:
        warn_caller(
            f"{path} is on {kind}, a file system that is shared between machines and does not "
            "keep their memory maps and locks in step, so writes can be lost or damage the store; "
            "keep it on a local disk, and copy it here with backup()"
        )


def shared_ranges(fd: int, start: int, stop: int) -> tuple[list[tuple[int, int]], int]:
    """Those among the first few extents of a range, and the offset from which to ask for more."""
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
    return shared, sum(extents[-1][:2]) if count == _EXTENTS_AT_A_TIME else stop


def unshare(fd: int, start: int, stop: int) -> bool:
    """Give a range blocks of its own, if the system can. Others may write to it meanwhile."""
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
