"""What the running process knows of its threads, forks, contexts and clock, and can ask for."""

from __future__ import annotations

import os
import threading
import time
from contextvars import ContextVar

from dststore.hints import Any

COMPILED = False


class Latch:
    """A mutex that never waits, and that any thread may release.

    Taking it and recording the holder are one atomic act, so whoever is interrupted while taking
    it can find out whether they did.
    """

    def __init__(self) -> None:
        self._slot: dict[None, tuple[object, int]] = {}

    def take(self, holder: object) -> bool:
        entry = (holder, thread_id())
        return self._slot.setdefault(None, entry) is entry

    def is_held_by(self, holder: object) -> bool:
        return self._slot.get(None, (None, 0))[0] is holder

    def thread(self) -> int:
        """The `thread_id` of whoever took it, or 0 if it is free."""
        return self._slot.get(None, (None, 0))[1]

    def release(self) -> None:
        self._slot.clear()


def context_value(variable: ContextVar[Any]) -> Any:
    return variable.get()


def thread_id() -> int:
    return threading.get_ident()


def process_id() -> int:
    """A number that changes in the child of every fork, even of one that Python is not told of."""
    return os.getpid()


def disarm_at_fork(fd: int, wanted: bool) -> None:
    """Ask that a child forked from C find `fd` open on a harmless file. That takes C to do."""


def start_writing(fd: int, start: int, stop: int) -> None:
    """Hint that a range of a file can go to disk now. Only Linux hears it, and only from C.

    It waits only for room in the disk's queue, so the next sync still gets any error.
    """


def inode_without_times(file: int | str) -> tuple[int, int, int] | None:
    """A file's device, inode and count of links, or `None`. It takes Linux and C to ask."""
    return None


def ticks() -> int:
    """Milliseconds on a monotonic clock that is cheap rather than exact."""
    return time.monotonic_ns() // 1_000_000


def breathe(step: int) -> None:
    """Now and then in a long loop, and at step 0, let signal handlers and other threads run.

    An interpreter does that by itself.
    """
