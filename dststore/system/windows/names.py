"""Opening, renaming and deleting files that other processes have open and mapped."""

from __future__ import annotations

import codecs
import contextlib
import ctypes
import errno
import itertools
import os
import struct
import sys
import time
import zlib
from functools import partial

assert sys.platform == "win32"  # Elsewhere, mypy skips the rest.

# ruff: noqa: E402
from dststore.system import stepwise
from dststore.system.common import plug_standard_streams
from dststore.system.windows import calls, locks
from dststore.system.windows.calls import Handle

NO_FOLLOW = 1 << 30  # No flag of `os.open` has this bit.

READ, WRITE, _DELETE, _LOOK = 1 << 31, 1 << 30, 1 << 16, 0x80
SHARE_ALL = 7
_CREATE_NEW, _OPEN_EXISTING, _OPEN_ALWAYS = 1, 3, 4
FOLDERS_TOO, _THE_LINK_ITSELF, _DELETE_ON_CLOSE = 1 << 25, 1 << 21, 1 << 26

_RENAME, _RENAME_EX = 3, 22
_REPLACE_AS_POSIX_DOES = 3
_RENAME_INFO = struct.Struct("<I4xQI")  # Flags, a folder's handle, and the length of the name.

_LONGEST_NAME = 261
_MOST_LINKS = 63
_PATIENCE = 1.0  # With a virus scanner or an indexer, which do not share a file that they read.


def open_handle(path: str, access: int, how: int = _OPEN_EXISTING, flags: int = 0) -> Handle:
    name, deadline = calls.any_length(path), time.monotonic() + _PATIENCE
    while True:
        handle: Handle = calls.create_file(
            name, access, SHARE_ALL, None, how, flags | FOLDERS_TOO, None
        )
        if handle.is_open():
            return handle
        if calls.last_error() != calls.SHARING_VIOLATION or time.monotonic() > deadline:
            raise calls.error(path)
        time.sleep(0.01)


def open_file(path: str, flags: int, mode: int = 0o666) -> int:
    """A new file takes its rights from its folder."""
    access = READ | WRITE if flags & (os.O_RDWR | os.O_WRONLY) else READ
    creates = bool(flags & os.O_CREAT)
    how = _OPEN_EXISTING if not creates else _CREATE_NEW if flags & os.O_EXCL else _OPEN_ALWAYS
    link = _THE_LINK_ITSELF if flags & NO_FOLLOW else 0
    plug_standard_streams()
    if creates:
        with open_handle(os.path.dirname(os.path.abspath(path)), _LOOK) as folder:
            _refuse_fat(folder, path)
    opening = partial(open_handle, path, access, how, link)
    with stepwise.find(_STEPS, path, opening, creates=creates) as handle:
        if access & WRITE:
            _refuse_fat(handle, path)
        return handle.into_descriptor()


def _refuse_fat(handle: Handle, path: str) -> None:
    """A rename there can be lost by half, and gives the file another's number."""
    kind = ctypes.create_unicode_buffer(_LONGEST_NAME)
    calls.volume_information(handle, None, 0, None, None, None, kind, len(kind))
    if "FAT" in kind.value:
        cause = f"a store cannot be written safely on {kind.value}; keep it on an NTFS volume"
        raise OSError(errno.ENOTSUP, cause, path)


def resolve(path: str) -> str:
    """`realpath` would ask the open file for its name, which a replacement may just be changing."""
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(os.path.abspath(path))
        path = os.path.join(os.path.realpath(folder), name)
        if not os.path.islink(path):
            break
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    if "~" in os.path.basename(path):  # It may be the short form of a name.
        full = ctypes.create_unicode_buffer(len(path) + 2 * _LONGEST_NAME)
        if 0 < calls.long_path(calls.any_length(path), full, len(full)) < len(full):
            return os.path.join(os.path.dirname(path), os.path.basename(full.value))
    return path


def stat(file: int | str) -> os.stat_result:
    """Always of an open file, since by path some Pythons give other numbers and an older size."""
    if isinstance(file, int):
        return os.stat(file)
    return _stat_of(stepwise.find(_STEPS, file, lambda: open_handle(file, _LOOK)))


def _stat_of(handle: Handle) -> os.stat_result:
    plug_standard_streams()
    fd = handle.into_descriptor()
    try:
        return os.stat(fd)
    finally:
        os.close(fd)


def rename(source: str, target: str) -> None:
    try:
        _rename(source, target, _RENAME_EX, _REPLACE_AS_POSIX_DOES)
    except FileNotFoundError:
        raise
    except OSError:  # It takes NTFS and Windows 10, and a mapped target may be refused even there.
        stepwise.replace(_STEPS, source, target)


def _rename(source: str, target: str, kind: int, flags: int) -> None:
    # Not `str.encode`, which would have to import this codec, perhaps at exit.
    name = codecs.utf_16_le_encode(calls.any_length(target), "surrogatepass")[0]
    request = _RENAME_INFO.pack(flags, 0, len(name)) + name + bytes(4)
    with open_handle(source, _DELETE, flags=_THE_LINK_ITSELF) as handle:
        if not calls.set_information(handle, kind, request, len(request)):
            raise calls.error(target)


def unlink(path: str) -> None:
    """A deleted file keeps its name until its last user has gone, so it first gets another."""
    for number in itertools.count():
        gone = f"{path}.{number}.gone"
        _delete_when_closed(gone)  # A crash may have left it.
        if not _STEPS.exists(gone):
            _STEPS.move(path, gone)
            return _delete_when_closed(gone)


def _delete_when_closed(path: str) -> None:
    """Unlike `DeleteFile`, this is allowed for a mapped file."""
    with contextlib.suppress(OSError):
        open_handle(path, _DELETE, flags=_DELETE_ON_CLOSE | _THE_LINK_ITSELF).close()


def tidy(path: str) -> None:
    folder, hidden = os.path.split(stepwise.hidden_names(path)[0].removesuffix("dststore-new"))
    with contextlib.suppress(OSError):
        stepwise.tidy(_STEPS, path)
        for name in os.listdir(folder):
            if name.startswith(hidden) and ".dststore-" in name and name.endswith(".gone"):
                _delete_when_closed(os.path.join(folder, name))


class _Steps:
    def exists(self, path: str) -> bool:
        try:
            open_handle(path, _LOOK, flags=_THE_LINK_ITSELF).close()
        except FileNotFoundError:
            return False
        except PermissionError:  # As for one that is deleted and still in use.
            return not _is_shut(os.path.dirname(path))
        return True

    def move(self, source: str, target: str) -> None:
        _rename(source, target, _RENAME, 0)

    def discard(self, path: str) -> None:
        unlink(path)

    def guard(self, path: str) -> Handle:
        """It is the same for every spelling. Names with one checksum only wait for each other."""
        folder, name = os.path.split(os.path.abspath(path))
        try:
            status = _stat_of(open_handle(folder, _LOOK))
        except OSError as error:
            raise calls.error(path, error.winerror) from None
        code = zlib.crc32(os.fsencode(name.casefold()))
        return locks.hold_name(f"{status.st_dev}-{status.st_ino}-name-{code}", path)


def _is_shut(folder: str) -> bool:
    """Whether even a name that is free there is refused."""
    try:
        open_handle(os.path.join(folder, os.urandom(8).hex()), _LOOK).close()
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


_STEPS = _Steps()
