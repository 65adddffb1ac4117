"""The ranges of a log that were rolled back."""

from __future__ import annotations

from dststore.primitives.memory import Words
from dststore.storage.layout import VOID_START
from dststore.storage.log import Record


class Voids:
    def __init__(self) -> None:
        self._starts = Words()  # Both rise.
        self._ends = Words()

    def add(self, record: Record) -> None:
        """Give it the void records in the order of the log. A range includes its record."""
        starts = self._starts
        start = min(record.log.word(record, VOID_START), record.at)
        while starts.count and starts.at(starts.count - 1) >= start:  # An inner savepoint's.
            starts.pop()
            self._ends.pop()
        starts.push(start)
        self._ends.push(record.end)

    def past(self, at: int) -> int:
        """The end of the range that holds `at`, or else `at`. Another range may begin there."""
        low, high = 0, self._starts.count
        while low < high:
            middle = (low + high) // 2
            if self._starts.at(middle) <= at:
                low = middle + 1
            else:
                high = middle
        return max(at, self._ends.at(low - 1)) if low else at
