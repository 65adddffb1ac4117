"""Lets one caller at a time work on a key, among threads, tasks and processes.

A process shows its claim with one of the many locks of the store's folder, which the system
frees if it dies. Unlike the store's file, the folder stays the same through a compaction. Where
there are no such locks, as on macOS, claims hold only within a process.
"""

from __future__ import annotations

import contextlib
import os
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar

from dststore import system
from dststore.errors import Error
from dststore.primitives.process import disarm_at_fork, process_id
from dststore.primitives.strings import keyed_hash
from dststore.sharing import async_writes
from dststore.sharing.turns import uninherited_variable
from dststore.sharing.waiting import running_loop

_FIRST_PAUSE = 0.0005
_LONGEST_PAUSE = 0.02
_PATIENCE = 300.0  # Seconds. The holder may be stopped, or be waiting for the waiter.

_enclosing: ContextVar[tuple[Claim, ...]] = uninherited_variable("dststore claims")


class _Folder:
    """One process's claims in one folder. They share a descriptor, which is open while any is."""

    def __init__(self, path: str) -> None:
        self.holders: dict[int, Claim] = {}
        self._path = path
        self._fd = -1
        self._mutex = threading.RLock()

    def lock(self, byte: int) -> bool:
        """Two processes that come at once may both step back. Then their pauses differ."""
        with self._mutex, contextlib.suppress(OSError):  # At worst the work is done twice.
            if self._fd < 0:
                self._fd = system.open_file(self._path, os.O_RDONLY)
                disarm_at_fork(self._fd, True)
            return system.lock_in_folder(self._fd, byte, True)
        return True

    def release(self, byte: int) -> None:
        with self._mutex:
            if self._fd >= 0:
                system.lock_in_folder(self._fd, byte, False)
            del self.holders[byte]
            if not self.holders:
                self.close()

    def close(self) -> None:
        fd, self._fd = self._fd, -1
        if fd >= 0:
            disarm_at_fork(fd, False)
            with contextlib.suppress(OSError):
                system.close(fd)


_folders: dict[tuple[int, str], _Folder] = {}


class Claim:
    """One caller's wait for a key, and then its hold on it, for one `with` or `async with`."""

    def __init__(self, path: str, key: bytes, until: Callable[[], object] | None) -> None:
        self._path, name = os.path.split(path)
        self._byte = keyed_hash(os.fsencode(os.path.normcase(name)) + b"/" + key, 1) >> 2
        self._until = until
        self._unused = [True]

    def __enter__(self) -> bool:
        self._begin(False)
        try:
            while (is_to_do := self._poll()) is None:
                time.sleep(self._next_pause())
            return is_to_do
        except BaseException:
            self._end()
            raise

    async def __aenter__(self) -> bool:
        if not async_writes.is_in_task():
            raise Error("`async with` on a claim needs a task of asyncio or trio")
        self._begin(True)
        try:
            while (is_to_do := self._poll()) is None:
                await async_writes.sleep(self._next_pause())
            return is_to_do
        except BaseException:
            self._end()
            raise

    def __exit__(self, *exception: object) -> None:
        self._end()

    async def __aexit__(self, *exception: object) -> None:
        self._end()

    def _begin(self, is_task: bool) -> None:
        try:
            self._unused.pop()  # In one step, so that two threads cannot both pass.
        except IndexError:
            raise Error("a claim serves one `with` statement; call claim again") from None
        self._process = process_id()
        place = (self._process, self._path)
        self._folder = _folders.get(place) or _folders.setdefault(place, _Folder(self._path))
        self._pause = _FIRST_PAUSE
        self._deadline = time.monotonic() + _PATIENCE
        self._loop = running_loop()
        self._is_task: bool = is_task

    def _poll(self) -> bool | None:
        """Whether the work is to do, or `None` to wait. The last holder may just have done it."""
        is_granted = self._try_claim()
        if self._until is not None and self._until():
            return False
        return True if is_granted else None

    def _try_claim(self) -> bool:
        """Also true for a call that the claim's holder is waiting for, as in a recursion."""
        holder = self._folder.holders.setdefault(self._byte, self)
        while time.monotonic() > self._deadline or self._waits_in_vain_for(holder):
            self._end()
            self._byte += 1  # All who give up meet at the next byte, so only one of them goes on.
            self._deadline = time.monotonic() + _PATIENCE
            holder = self._folder.holders.setdefault(self._byte, self)
        if holder is not self:
            return holder in _enclosing.get()
        if not self._folder.lock(self._byte):
            return False
        _enclosing.set((*_enclosing.get(), self))
        return True

    def _waits_in_vain_for(self, holder: Claim) -> bool:
        """Whether the holder is a task whose loop has stopped, or is stopped by this wait."""
        loop = holder._loop
        if loop is None or not holder._is_task:
            return False
        return not loop.is_running() or (loop is self._loop and not self._is_task)

    def _next_pause(self) -> float:
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        return self._pause * (0.5 + os.urandom(1)[0] / 512)

    def _end(self) -> None:
        if self._folder.holders.get(self._byte) is self and self._process == process_id():
            self._folder.release(self._byte)
        enclosing = _enclosing.get()
        if enclosing and enclosing[-1] is self:
            _enclosing.set(enclosing[:-1])


def _close_inherited() -> None:
    for folder in list(_folders.values()):
        folder.close()
    _folders.clear()


system.at_fork(after_in_child=_close_inherited)
