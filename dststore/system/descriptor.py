"""Open files, and whether their paths still name them."""

from __future__ import annotations

import errno
import os
import stat
from functools import partial

from dststore import system
from dststore.errors import NotAStoreError
from dststore.primitives.process import disarm_at_fork
from dststore.system.finalizers import LastAct

StrPath = str | bytes | os.PathLike[str] | os.PathLike[bytes]


def real_path(path: StrPath) -> str:
    """Absolute and free of symlinks, so that replacing the file leaves links to it working.

    A leading `~` is expanded, unless something has that very name.
    """
    text = os.fsdecode(path)
    if not text:
        raise FileNotFoundError(errno.ENOENT, "the path is empty", text)
    if text.startswith("~") and not os.path.lexists(text.replace(os.sep, "/").partition("/")[0]):
        text = os.path.expanduser(text)
    real = system.resolve(text)
    folder = os.path.dirname(real)
    try:
        os.stat(folder)
    except FileNotFoundError:
        raise FileNotFoundError(errno.ENOENT, f"the folder {folder} does not exist", real) from None
    return real


def size_at(path: str) -> int | None:
    """`None` if there is no file. Unlike `os.stat`, this finds a store that is being replaced."""
    try:
        return system.stat(real_path(path)).st_size
    except (OSError, ValueError):
        return None


class Descriptor:
    """An open file that is closed when nothing refers to it any more."""

    def __init__(self, path: str, flags: int, mode: int = 0o666) -> None:
        self.path = path
        self._unclosed: list[int] = []
        self._last_act = LastAct(partial(_close, self._unclosed))
        self._unclosed.append(system.open_file(path, flags, mode))
        self.fd = self._unclosed[0]
        status = system.stat(self.fd)
        if stat.S_ISDIR(status.st_mode):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        if not stat.S_ISREG(status.st_mode):
            raise NotAStoreError(f"{path} is not a regular file; choose another path")
        self.inode = (status.st_dev, status.st_ino)

    def is_at_path(self) -> bool:
        """Whether the path still leads to this file."""
        return self._inode_at_path() == self.inode

    def is_displaced(self) -> bool:
        """Whether the path now leads to another file."""
        try:
            return self._inode_at_path() not in (None, self.inode)
        except (PermissionError, NotADirectoryError):  # As after a daemon drops its privileges.
            return False

    def is_nameless(self) -> bool:
        """Whether the file goes when it is closed. A mount of it can still be at the path."""
        return system.inode_of(self.fd)[2] == 0

    def is_lost(self) -> bool:
        """Whether it is nameless or displaced. One that is where it was takes just one call."""
        try:
            device, inode, links = system.inode_of(self.path)
        except (FileNotFoundError, PermissionError, NotADirectoryError):
            return self.is_nameless()
        return (device, inode) != self.inode or links == 0

    def _inode_at_path(self) -> tuple[int, int] | None:
        try:
            return system.inode_of(self.path)[:2]
        except FileNotFoundError:
            return None

    def size(self) -> int:
        return system.stat(self.fd).st_size

    def close(self) -> None:
        self.fd = -1
        _close(self._unclosed)


def _close(unclosed: list[int]) -> None:
    try:
        fd = unclosed.pop()
        disarm_at_fork(fd, False)
        system.close(fd)
    except (IndexError, OSError):  # The descriptor is gone either way.
        pass
