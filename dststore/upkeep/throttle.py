"""How a writer keeps from outrunning a compaction that somebody else is doing.

The compaction earns *credit*, in bytes, as it goes. After its commit, and with no lock, a writer
waits for as much credit as it has written. So writers slow down just as far as the copying needs,
however fast the machine is.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dststore.storage.draft import Report, report_on_compaction

# The effort that earns a byte. Each byte that is written leaves 3 more to do.
_LEAST_RATE = 6
_GREATEST_RATE = 1024

_PAUSE = 0.0005
_PATIENCE = 0.02  # With a compaction that shows no progress, as while it syncs or is stopped.
_SECONDS_A_BYTE_MEANWHILE = 1e-8

_copying_threads: list[int] = []


def credit_for(done: int, left: int, room: int) -> int:
    """Less as the room runs out, which makes up for any number of writers that wait at once."""
    return done // min(left // max(room, 1) + _LEAST_RATE, _GREATEST_RATE)


@contextmanager
def copying() -> Iterator[None]:
    """A write from this thread, as from `progress`, must not wait for this thread."""
    _copying_threads.append(thread := threading.get_ident())
    try:
        yield
    finally:
        _copying_threads.remove(thread)


class Throttle:
    """One handle's account with the compactions of one store."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._last: Report | None = None

    def wait(self, written: int) -> bool:
        """Returns whether the bytes are made up for, and not if the compaction has paused."""
        last, report = self._last, report_on_compaction(self._path)
        if report is None or threading.get_ident() in _copying_threads:
            return True
        is_known = last is not None and last.inode == report.inode
        wanted = (last.credit if last is not None and is_known else report.credit) + written
        patience = written * _SECONDS_A_BYTE_MEANWHILE
        give_up_at = time.monotonic() + patience + (0 if report == last else _PATIENCE)
        while report.credit < wanted and not report.is_parked and time.monotonic() < give_up_at:
            time.sleep(_PAUSE)
            later = report_on_compaction(self._path)
            if later is None or later.inode != report.inode:
                return True
            if later != report:
                report, give_up_at = later, time.monotonic() + patience + _PATIENCE
        self._last = report
        return not report.is_parked or report.credit >= wanted
