"""Linux's futex on a word of a file, which wakes other processes and needs no write access."""

from __future__ import annotations

import ctypes
import errno
import mmap
import os
import time

_SYSCALL = {"x86_64": 202, "aarch64": 98, "riscv64": 98, "ppc64le": 221}.get(os.uname().machine)
_WAIT, _WAKE = 0, 1
_EVERYONE = (1 << 31) - 1
_PAUSE_IF_REFUSED = 0.02
_Long = ctypes.c_long

_libc = ctypes.CDLL(None, use_errno=True)
_libc.mmap.restype = _Long


class Futex:
    """Maps the file's first page itself, as Python hides the address of a read-only map."""

    _page = -1

    def __init__(self, fd: int) -> None:
        if _SYSCALL is None:
            raise OSError("the futex's number on this machine is not known")
        self._unmap, self._size = _libc.munmap, _Long(mmap.PAGESIZE)
        self._page = _libc.mmap(None, self._size, mmap.PROT_READ, mmap.MAP_SHARED, fd, _Long(0))
        if self._page == -1:
            raise OSError("the file cannot be mapped")
        self._as_long = _Long

    def wait(self, at: int, word: int, seconds: float) -> bool:
        limit = (_Long * 2)(int(seconds), int(seconds % 1 * 1e9))
        seen = ctypes.c_uint32(word & 0xFFFFFFFF)
        if _libc.syscall(_Long(_SYSCALL or 0), _Long(self._page + at), _WAIT, seen, limit) == 0:
            return True
        cause = ctypes.get_errno()
        if cause not in (errno.ETIMEDOUT, errno.EAGAIN, errno.EINTR):  # Or the caller would spin.
            time.sleep(min(seconds, _PAUSE_IF_REFUSED))
        return cause != errno.ETIMEDOUT

    def ring(self, at: int) -> None:
        _libc.syscall(_Long(_SYSCALL or 0), _Long(self._page + at), _WAKE, _EVERYONE)

    def __del__(self) -> None:
        if self._page != -1:
            self._unmap(self._as_long(self._page), self._size)
