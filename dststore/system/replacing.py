"""What keeps a new file from being renamed over a store, found before the work of writing it."""

from __future__ import annotations

import errno
import os
import stat

from dststore import system
from dststore.errors import Error
from dststore.system.descriptor import Descriptor


class Unreplaceable(Error, OSError):
    """Also what the rename would have raised, for the programs that catch that."""


class Forbidden(Unreplaceable, PermissionError):
    pass


def refuse_unreplaceable(path: str) -> None:
    folder = os.path.dirname(path)
    if code := system.refusal_to_create_in(folder):
        raise _refusal(path, code, f"this process cannot write to the folder {folder}")
    if system.is_mount_point(path):
        raise mounted_alone(path)
    status = system.stat(folder)
    is_guarded = status.st_mode & stat.S_ISVTX and status.st_uid != os.geteuid()
    if is_guarded and not system.has_owners_rights(path):
        raise _refusal(path, errno.EPERM, f"it is another user's, in the sticky folder {folder}")


def refuse_hard_links(descriptor: Descriptor) -> None:
    if system.stat(descriptor.fd).st_nlink > 1:
        raise Error(
            f"{descriptor.path} has another hard link, which would be left with the old data; "
            "remove that link first"
        )


def mounted_alone(path: str) -> Error:
    return Unreplaceable(
        errno.EBUSY,
        f"{path} cannot be replaced by a new file, since it is a mount of a single file; "
        "mount the folder instead of the file",
    )


def _refusal(path: str, code: int, cause: str) -> Error:
    return (Unreplaceable if code == errno.EROFS else Forbidden)(
        code,
        f"{path} cannot be replaced by a new file, since {cause}; change the folder's "
        "permissions, or in a container mount the folder, writable, instead of the file",
    )
