"""When a writer next looks whether to compact. That visits every table, so most commits do not."""

from __future__ import annotations

from dststore.engine.view import View
from dststore.primitives.process import ticks


class Schedule:
    """`weight` is how much this handle's commits since the last look have added to the garbage.

    `written` is how much they have added to the log.
    """

    def __init__(self) -> None:
        self.weight = self.written = 0
        self.limits: dict[bytes, int] = {}  # Of the handles that have written, by table.
        self._next_weight = self._next_tail = self._next_tick = 0

    def is_due(self, live: View, written: int) -> bool:
        """Call after each commit. A freed byte lowers the bound on the file by more than two."""
        self.weight += written + 3 * max(-live.growth, 0)
        self.written += written
        live.growth = 0
        return (
            self.weight >= self._next_weight
            or live.volume.log.tail >= self._next_tail
            or ticks() >= self._next_tick  # Keys expire without a write.
        )

    def look_again(self, tail: int, after_bytes: int, after_milliseconds: int) -> None:
        self.weight = self.written = 0
        self._next_weight = after_bytes
        self._next_tail = tail + after_bytes
        self._next_tick = ticks() + after_milliseconds
