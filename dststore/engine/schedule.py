"""When to compact unasked."""

from __future__ import annotations

from dststore.engine.view import View
from dststore.errors import CorruptError, warn
from dststore.storage.volume import Volume

# With the space allocated ahead, the file stays under 3 times its live size plus 8 MiB.
_SLACK = 4 << 20
_LOOK_EVERY = 1 << 20


class Schedule:
    """Adding up the live bytes visits every table, so it is done only when it could matter."""

    def __init__(self) -> None:
        self._next_look = _SLACK
        self._not_before = _SLACK

    def is_due(self, live: View) -> bool:
        """Call after each commit."""
        tail = live.volume.log.tail
        self._next_look += _allowance(min(live.growth, 0))
        live.growth = 0
        if tail < self._next_look or tail < self._not_before:
            return False
        try:
            limit = _allowance(live.live_bytes()) + _SLACK
        except CorruptError as error:
            self.put_off(live.volume, error)
            return False
        self._next_look = min(limit, tail + _LOOK_EVERY)
        return tail > limit

    def put_off(self, volume: Volume, error: BaseException) -> None:
        self._not_before = volume.log.tail * 5 // 4
        warn(f"{volume.memory.path} was not compacted: {error}")


def _allowance(live_bytes: int) -> int:
    return live_bytes * 5 // 2
