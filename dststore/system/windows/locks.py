"""Locks that die with their holder.

A lock on a file's bytes also bars others from reading them, so ours lie far past any store's end.
Windows cannot tell who holds one, and a handle's own shared lock would be in the way of its probe.
So each "byte" is a wide range: a sharer takes one place in it, and a probe tries all the others.
"""

from __future__ import annotations

import errno
import os
import sys
import time

assert sys.platform == "win32"  # Elsewhere, mypy skips the rest.

# ruff: noqa: E402
from dststore.system.windows import calls
from dststore.system.windows.calls import Handle, Position

_WRITERS_LOCK = 1 << 60
_RANGE = 1 << 40
_SHARED, _EXCLUSIVE = 1, 3  # Each with LOCKFILE_FAIL_IMMEDIATELY.
_PAUSE = 0.001
_PATIENCE = 10.0

_held: dict[int, dict[int, tuple[int, int]]] = {}  # By descriptor and byte, a start and a stop.
_names: dict[int, dict[int, Handle]] = {}  # By a folder's descriptor and the lock's number.


def lock_file(fd: int, wanted: bool) -> None:
    """Its holder cannot take it again. One who tries gives it up, and so is not in its own way."""
    if wanted and _lock(fd, _EXCLUSIVE, _WRITERS_LOCK, _WRITERS_LOCK + 1):
        return
    _unlock(fd, _WRITERS_LOCK, _WRITERS_LOCK + 1)
    if wanted:
        raise BlockingIOError(errno.EAGAIN, os.strerror(errno.EAGAIN))


def claim(fd: int, wanted: bool) -> bool:
    return _hold(fd, 0, _range_of(0) if wanted else None)


def share_byte(fd: int, byte: int, wanted: bool) -> bool:
    """A probe is in its way for a moment."""
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        place = _range_of(byte)[0] + int.from_bytes(os.urandom(5), "little")
        if _hold(fd, byte, (place, place + 1) if wanted else None):
            return True
        time.sleep(_PAUSE)
    return False


def is_claimed(fd: int, byte: int = 0) -> bool:
    start, stop = _range_of(byte)
    own_start, own_stop = _held.get(fd, {}).get(byte, (stop, stop))
    return _is_taken(fd, start, own_start) or _is_taken(fd, own_stop, stop)


def forget(fd: int) -> None:
    """Call before closing it."""
    _held.pop(fd, None)
    for name in _names.pop(fd, {}).values():
        name.close()


def _range_of(byte: int) -> tuple[int, int]:
    start = _WRITERS_LOCK + (byte + 1) * _RANGE
    return start, start + _RANGE


def _hold(fd: int, byte: int, span: tuple[int, int] | None) -> bool:
    held = _held.setdefault(fd, {})
    if span is None and byte in held:
        _unlock(fd, *held.pop(byte))
    elif span is not None and byte not in held:
        if not _lock(fd, _EXCLUSIVE, *span):
            return False
        held[byte] = span
    return True


def _is_taken(fd: int, start: int, stop: int) -> bool:
    if start == stop:
        return False
    try:
        return not _lock(fd, _SHARED, start, stop)
    finally:
        _unlock(fd, start, stop)


def _lock(fd: int, kind: int, start: int, stop: int) -> bool:
    high, low = divmod(stop - start, 1 << 32)
    if calls.lock_range(calls.handle_of(fd), kind, 0, low, high, Position(offset=start)):
        return True
    if calls.last_error() != calls.LOCK_VIOLATION:
        raise calls.error()
    return False


def _unlock(fd: int, start: int, stop: int) -> None:
    """Harmless when it is not held."""
    high, low = divmod(stop - start, 1 << 32)
    calls.unlock_range(calls.handle_of(fd), 0, low, high, Position(offset=start))


# A folder cannot be locked. A named event exists for as long as anyone has it open, so whoever
# creates one holds its name.


def lock_folder(fd: int) -> None:
    if not lock_in_folder(fd, -1, True):
        raise BlockingIOError(errno.EAGAIN, os.strerror(errno.EAGAIN))


def lock_in_folder(fd: int, number: int, wanted: bool) -> bool:
    names = _names.setdefault(fd, {})
    if not wanted and number in names:
        names.pop(number).close()
    elif wanted and number not in names:
        status = os.stat(fd)
        name = _take_name(f"{status.st_dev}-{status.st_ino}-{number}")
        if name is None:
            return False
        names[number] = name
    return True


def hold_name(name: str, path: str) -> Handle:
    """Wait for a name that others hold only briefly. Closing the handle gives it up."""
    deadline = time.monotonic() + _PATIENCE
    while (handle := _take_name(name)) is None:
        if time.monotonic() > deadline:
            raise OSError(errno.ETIMEDOUT, "another process stands still in replacing it", path)
        time.sleep(_PAUSE)
    return handle


def _take_name(name: str) -> Handle | None:
    handle: Handle = calls.create_event(None, False, False, f"Global\\dststore-{name}")
    code = calls.last_error()
    if code in (calls.ALREADY_EXISTS, calls.ACCESS_DENIED):  # The second is for another user's.
        handle.close()
        return None
    if not handle.is_open():
        raise calls.error(None, code)
    return handle
