"""The kinds of file system that need care."""

from __future__ import annotations

import os

from dststore import system
from dststore.errors import warn_caller

ALWAYS_COPYING = ("btrfs", "zfs", "apfs", "bcachefs")
MAY_SHARE_BLOCKS = ("xfs", "overlay", "")

_REMOTE = {
    *("nfs", "nfs4", "cifs", "smb3", "smbfs", "afpfs", "webdav", "afs", "coda", "a network drive"),
    *("ceph", "ceph-fuse", "glusterfs", "lustre", "gpfs", "beegfs", "gfs2", "ocfs2"),
    *("sshfs", "rclone", "s3fs", "gcsfuse", "juicefs"),
    *("9p", "drvfs", "virtiofs", "vboxsf", "vmhgfs", "vmhgfs-fuse", "prl_fs", "grpcfuse", "osxfs"),
}


def warn_if_remote(path: str) -> None:
    """The file need not exist yet."""
    try:
        kind = system.filesystem_kind(path if os.access(path, os.F_OK) else os.path.dirname(path))
    except OSError:  # Opening it will tell.
        return
    if kind.removeprefix("fuse.") in _REMOTE:
        warn_caller(
            f"{path} is on {kind}, a file system that is shared between machines and does not "
            "keep their memory maps and locks in step, so writes can be lost or damage the store; "
            "keep it on a local disk, and copy it here with backup()"
        )
