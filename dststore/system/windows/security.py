"""A file's access list, shown as one attribute so that a new file can be given the same."""

from __future__ import annotations

import ctypes
import errno
import os
import stat
import struct
import sys

assert sys.platform == "win32"  # Elsewhere, mypy skips the rest.

# ruff: noqa: E402
from dststore.system.windows import calls, names

_ATTRIBUTE = "DACL"
_OF_A_FILE = 1
_ACCESS_LIST, _WITHOUT_INHERITING = 4, 1 << 31
_READ_CONTROL, _WRITE_DAC = 1 << 17, 1 << 18
_LIST = struct.Struct("<BxHHxx")  # Its revision, its size, and how many entries follow.
_ENTRY = struct.Struct("<BBH")  # Its type, its flags and its size.
_REVISION = 4
_INHERITED = 0x10


def read_attributes(file: int | str) -> dict[str, bytes | None]:
    """Encryption is shown too, so that it is not lost unnoticed. It cannot be set."""
    if isinstance(file, int):
        attributes = _read(calls.handle_of(file))
    else:
        with names.open_handle(file, _READ_CONTROL) as handle:
            attributes = _read(handle)
    if names.stat(file).st_file_attributes & stat.FILE_ATTRIBUTE_ENCRYPTED:
        attributes["encryption"] = b"EFS"
    return attributes


def _read(handle: object) -> dict[str, bytes | None]:
    found, whole = ctypes.c_void_p(), ctypes.c_void_p()
    places = (None, None, ctypes.byref(found), None, ctypes.byref(whole))
    if code := calls.get_security(handle, _OF_A_FILE, _ACCESS_LIST, *places):
        return {_ATTRIBUTE: None} if code == calls.ACCESS_DENIED else {}
    try:
        if not found:  # Everyone may do anything, as on FAT.
            return {}
        _, size, count = _LIST.unpack(ctypes.string_at(found, _LIST.size))
        return {_ATTRIBUTE: _as_own_list(ctypes.string_at(found, size), count)}
    finally:
        calls.free_memory(whole)


def _as_own_list(stored: bytes, count: int) -> bytes:
    """The same rights give the same bytes, wherever they were inherited from."""
    entries, at = b"", _LIST.size
    for _ in range(count):
        kind, flags, size = _ENTRY.unpack_from(stored, at)
        entries += _ENTRY.pack(kind, flags & ~_INHERITED, size) + stored[at + 4 : at + size]
        at += size
    return _LIST.pack(_REVISION, _LIST.size + len(entries), count) + entries


def set_attribute(fd: int, name: str, value: bytes) -> None:
    if name != _ATTRIBUTE:
        raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))
    access = _READ_CONTROL | _WRITE_DAC
    with calls.open_again(
        calls.handle_of(fd), access, names.SHARE_ALL, names.FOLDERS_TOO
    ) as handle:
        if not handle.is_open():
            raise calls.error()
        parts = _ACCESS_LIST | _WITHOUT_INHERITING
        if code := calls.set_security(handle, _OF_A_FILE, parts, None, None, value, None):
            raise calls.error(None, code)


def remove_attribute(fd: int, name: str) -> None:
    """A file cannot do without its list."""
