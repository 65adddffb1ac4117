"""How a writer keeps from outrunning a compaction that somebody else is doing.

As the compaction gets on, it allows the store's log to grow. After its commit, and with no lock, a
writer waits until that commit lies within what is allowed. So any number of writers slow down just
as far as the copying needs, however fast the machine is.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dststore.storage.draft import Report, report_on_compaction

# The effort for which a byte is allowed. Each byte that is written leaves 3 more to do.
_LEAST_RATE = 6
_GREATEST_RATE = 1024

_PAUSE = 0.0005

# With a compaction that shows no progress, since it is syncing or has been stopped.
PATIENCE = 0.02
_PATIENCE_AT_THE_BOUND = 1.0
_SECONDS_A_BYTE_MEANWHILE = 1e-8

_copying_threads: list[int] = []


def allowance_for(done: int, left: int, room: int) -> int:
    """Less as the `room` for the log runs out."""
    return done // min(left // max(room, 1) + _LEAST_RATE, _GREATEST_RATE)


@contextmanager
def copying() -> Iterator[None]:
    """A write from this thread, as from `progress`, must not wait for this thread."""
    _copying_threads.append(thread := threading.get_ident())
    try:
        yield
    finally:
        _copying_threads.remove(thread)


def is_copying() -> bool:
    return threading.get_ident() in _copying_threads


def allows(path: str, tail: int) -> bool:
    report = report_on_compaction(path)
    return report is not None and report.allowed_until >= tail


class Throttle:
    """Makes one handle's writers wait."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._stalled: Report | None = None

    def wait(self, tail: int, written: int, is_at_bound: bool) -> bool:
        """For a commit that ends at `tail`. Returns `False` if the compaction has been parked."""
        report = report_on_compaction(self._path)
        seen, give_up_at = None, 0.0
        while report and report.allowed_until < tail and not is_copying():
            if report.is_parked:
                return False
            if report != seen:
                seen, give_up_at = report, time.monotonic() + written * _SECONDS_A_BYTE_MEANWHILE
                if report != self._stalled:
                    give_up_at += _PATIENCE_AT_THE_BOUND if is_at_bound else PATIENCE
            elif time.monotonic() >= give_up_at:
                self._stalled = report
                break
            time.sleep(_PAUSE)
            later = report_on_compaction(self._path)
            report = later if later is not None and later.inode == report.inode else None
        return True
