"""How long work tells its caller how far it is."""

from __future__ import annotations

from collections.abc import Callable

Progress = Callable[[float], object] | None

_STEPS = 200


class Meter:
    """Calls `progress` with a fraction that only rises, and reaches 1 only at `finish`."""

    def __init__(self, progress: Progress, total: int) -> None:
        self._progress = progress
        self._total = max(total, 1)
        self._done = self._next_report = 0

    def add(self, amount: int) -> None:
        self.reach(self._done + amount)

    def reach(self, done: int) -> None:
        self._done = done
        if done >= self._next_report and self._progress is not None:
            self._next_report = done + self._total // _STEPS
            self._progress(min(done / self._total, 1 - 1 / _STEPS))

    def finish(self) -> None:
        if self._progress is not None:
            self._progress(1.0)


def part_of(progress: Progress, done: int, parts: int) -> Progress:
    """The progress of one of several equal parts, of which `done` came before."""
    return None if progress is None else lambda fraction: progress((done + fraction) / parts)
