"""Reads a log that has holes in it."""

from __future__ import annotations

from collections.abc import Callable

from dststore.errors import CorruptError
from dststore.storage import layout
from dststore.storage.history import History
from dststore.storage.log import Log, Record

_PAGE = 4096
_FIXED_SHAPES = {  # Of the records that have no key: kind, and length of the value.
    layout.COMMIT | (layout.COMMIT_SIZE - 8) << 21,
    layout.IMAGE | (layout.IMAGE_SIZE - 8) << 21,
    layout.SLAB | layout.LONG_VALUE << 21,
    layout.VOID | 8 << 21,
}


class DamagedHistory(History):
    """Finds the next sound record after each hole, by trying every aligned offset."""

    def __init__(self, log: Log, first_bytes_of_keys: bytes, reach: Callable[[int], None]) -> None:
        """`reach` is told each offset that the survey gets to."""
        self._reach = reach
        self._header = log.header
        self.holes: dict[int, int] = {}  # From the start of each to its end.
        self._first_bytes = first_bytes_of_keys
        super().__init__(log, log.memory.size)

    def survey(self) -> None:
        self._pager.read_freely(self._memory)
        at = layout.LOG_START
        while at < self.limit:
            self._reach(at)
            self._pager.follow(self._memory, at)
            record = self.log.parse(at, self.limit)
            if record is None:
                self.holes[at] = self._next_sound(at + 8)
                at = self.holes[at]
                continue
            at = self.sound_until = record.end
            if record.kind == layout.VOID:
                self._voids.add(record)
            elif record.kind == layout.COMMIT:
                self.end = at

        # The last commit's own record may be lost. The header knows where it was; failing that,
        # it is better to keep an unfinished transaction than to drop a finished one.
        try:
            committed = self._header.get(layout.COMMITTED)
        except CorruptError:
            committed = self.sound_until
        self.end = max(self.end, committed)
        self.holes = {at: min(end, self.end) for at, end in self.holes.items() if at < self.end}
        if self.end > self.limit:
            self.holes[max(self.sound_until, min(self.limit, layout.LOG_START))] = self.end
        self.end = min(self.end, self.limit)

    def past_damage(self, at: int) -> int:
        return max(self.holes.get(at, at), at)

    def _next_sound(self, at: int) -> int:
        while at + 8 <= self.limit:
            if at % _PAGE == 0 and not any(self._memory.read(at, min(_PAGE, self.limit - at))):
                at += _PAGE
            elif self._is_plausible(at) and self.log.parse(at, self.limit) is not None:
                return at
            else:
                at += 8
        return self.limit

    def _is_plausible(self, at: int) -> bool:
        """A cheap test that spares most noise a checksum."""
        shape = self._memory.load(at) >> 32
        if shape & 7 == layout.TABLE:
            return shape >> 21 == 1 and not shape & 0x18
        if shape & 7 in (layout.PUT, layout.DELETE):
            record = self.log.unverified(at, self.limit)
            return record is not None and self._has_plausible_key(record)
        return shape in _FIXED_SHAPES

    def _has_plausible_key(self, record: Record) -> bool:
        return record.key_length > 0 and self._memory.byte(record.key_at) in self._first_bytes

    def suspect(self, at: int) -> Record | None:
        """The put or delete that the hole at `at` seems to start with. None of it is verified."""
        record = self.log.unverified(at, self.limit)
        if record is None or record.kind not in (layout.PUT, layout.DELETE):
            return None
        return record if record.end <= self.holes[at] and self._has_plausible_key(record) else None
