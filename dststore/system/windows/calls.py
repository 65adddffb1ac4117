"""The calls of Windows that Python lacks, with their types, and its handles and errors."""

from __future__ import annotations

import ctypes
import msvcrt
import os
import sys
from ctypes import POINTER, c_void_p
from ctypes.wintypes import BOOL, DWORD, HANDLE, LPCWSTR, LPWSTR
from typing import Any

assert sys.platform == "win32"  # Elsewhere, mypy skips the rest.

ACCESS_DENIED, SHARING_VIOLATION, LOCK_VIOLATION, ALREADY_EXISTS = 5, 32, 33, 183
_DISK_FULL = 112
_AS_GOOD_AS_FULL = (39, 1295)  # ERROR_HANDLE_DISK_FULL, ERROR_DISK_QUOTA_EXCEEDED

_INVALID = c_void_p(-1).value
_LONGEST_PLAIN_PATH = 240
_VERBATIM = "\\\\?\\"


class Handle(HANDLE):
    """Closed when it is freed. The call that opens one makes it, so Ctrl-C cannot leak it."""

    def is_open(self) -> bool:
        return self.value not in (None, _INVALID)

    def close(self) -> None:
        if self.is_open():
            value, self.value = self.value, None
            _close_handle(value)

    def into_descriptor(self) -> int:
        value, self.value = self.value, None
        try:
            return msvcrt.open_osfhandle(value or 0, os.O_NOINHERIT)
        except OSError:
            self.value = value
            raise

    def __enter__(self) -> Handle:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __del__(self) -> None:
        try:  # noqa: SIM105 (at exit, the modules may have been emptied)
            self.close()
        except TypeError:
            pass


class Position(ctypes.Structure):
    """An `OVERLAPPED` that holds only an offset."""

    _fields_ = (("_status", c_void_p * 2), ("offset", ctypes.c_uint64), ("_event", HANDLE))


# Our own instances, so that the types that we declare are not forced on other users of ctypes.
_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_security = ctypes.WinDLL("advapi32")
_native = ctypes.WinDLL("ntdll")


def _typed(function: Any, result: Any, *arguments: Any) -> Any:
    function.restype, function.argtypes = result, arguments
    return function


_AT, _ANY = POINTER(Position), c_void_p
_close_handle = _typed(_kernel.CloseHandle, BOOL, HANDLE)
create_file = _typed(_kernel.CreateFileW, Handle, LPCWSTR, DWORD, DWORD, _ANY, DWORD, DWORD, HANDLE)
create_event = _typed(_kernel.CreateEventW, Handle, _ANY, BOOL, BOOL, LPCWSTR)
write_file = _typed(_kernel.WriteFile, BOOL, HANDLE, _ANY, DWORD, POINTER(DWORD), _AT)
flush_file = _typed(_kernel.FlushFileBuffers, BOOL, HANDLE)
flush_view = _typed(_kernel.FlushViewOfFile, BOOL, _ANY, ctypes.c_size_t)
open_again = _typed(_kernel.ReOpenFile, Handle, HANDLE, DWORD, DWORD, DWORD)
long_path = _typed(_kernel.GetLongPathNameW, DWORD, LPCWSTR, LPWSTR, DWORD)
volume_information = _typed(
    _kernel.GetVolumeInformationByHandleW, BOOL, HANDLE, _ANY, DWORD, *[_ANY] * 3, LPWSTR, DWORD
)
lock_range = _typed(_kernel.LockFileEx, BOOL, HANDLE, DWORD, DWORD, DWORD, DWORD, _AT)
unlock_range = _typed(_kernel.UnlockFileEx, BOOL, HANDLE, DWORD, DWORD, DWORD, _AT)
get_information = _typed(_kernel.GetFileInformationByHandleEx, BOOL, HANDLE, DWORD, _ANY, DWORD)
set_information = _typed(_kernel.SetFileInformationByHandle, BOOL, HANDLE, DWORD, _ANY, DWORD)
final_path = _typed(_kernel.GetFinalPathNameByHandleW, DWORD, HANDLE, LPWSTR, DWORD, DWORD)
free_space = _typed(_kernel.GetDiskFreeSpaceExW, BOOL, LPCWSTR, _ANY, _ANY, _ANY)
drive_type = _typed(_kernel.GetDriveTypeW, DWORD, LPCWSTR)
memory_status = _typed(_kernel.GlobalMemoryStatusEx, BOOL, _ANY)
free_memory = _typed(_kernel.LocalFree, _ANY, _ANY)
get_security = _typed(_security.GetSecurityInfo, DWORD, HANDLE, DWORD, DWORD, *[_ANY] * 5)
set_security = _typed(_security.SetSecurityInfo, DWORD, HANDLE, DWORD, DWORD, *[_ANY] * 4)
system_information = _typed(_native.NtQuerySystemInformation, DWORD, DWORD, _ANY, DWORD, _ANY)

handle_of = msvcrt.get_osfhandle
last_error = ctypes.get_last_error


def error(path: str | None = None, code: int = 0) -> OSError:
    """For `code`, or else for the call that has just failed in this thread."""
    code = code or last_error()
    code = _DISK_FULL if code in _AS_GOOD_AS_FULL else code
    return OSError(None, ctypes.FormatError(code).rstrip("."), path, code)


def any_length(path: str) -> str:
    """A form of the path that is not held to 260 characters."""
    path = os.path.abspath(path)
    if len(path) <= _LONGEST_PLAIN_PATH or path.startswith(_VERBATIM):
        return path
    return f"{_VERBATIM}UNC{path[1:]}" if path.startswith("\\\\") else _VERBATIM + path


def path_of(fd: int) -> str:
    """Where the file is now, or "" if its volume has no letter or mount."""
    buffer = ctypes.create_unicode_buffer(final_path(handle_of(fd), None, 0, 0) + 256)
    return buffer.value if final_path(handle_of(fd), buffer, len(buffer), 0) > 0 else ""
