"""Reads the log from its start, trusting no node and no header field."""

from __future__ import annotations

from dststore.primitives.memory import Words
from dststore.primitives.process import breathe
from dststore.storage.layout import (
    COMMIT,
    COMMIT_DIGEST,
    DELETE,
    HALF_MASK,
    LOG_START,
    NODE_SIZE,
    PUT,
    SLAB,
    TABLE,
    VOID,
    VOID_START,
)
from dststore.storage.log import Log, Record
from dststore.storage.voids import Voids


class History:
    """The changes that the log holds, without those that were rolled back or never committed."""

    def __init__(self, log: Log, limit: int, synced: int = 0) -> None:
        """Long values before `synced` are not read. They are verified when they are fetched."""
        self.log = log
        self.limit = limit
        self.end = LOG_START  # Of the last commit that is sound, as is all before it.
        self.sound_until = LOG_START
        self.digest = 0  # At `sound_until`.
        self.slabs = Words()  # First node and end of each that is in use, as node numbers.
        self._memory = log.memory
        self._pager = log.pager
        self._synced = synced
        self._voids = Voids()
        self._at = LOG_START
        self._steps = 0
        self.survey()

    def survey(self) -> None:
        """Find `end` and the void ranges."""
        log = self.log
        at = LOG_START
        digest = steps = 0
        while True:
            steps += 1
            breathe(steps)
            self._pass(at)
            record = log.parse(at, self.limit)
            if record is None or (record.end > self._synced and not log.value_is_sound(record)):
                break
            if record.kind == COMMIT and log.word(record, COMMIT_DIGEST) & HALF_MASK != digest:
                break
            digest = (digest + record.crc) & HALF_MASK
            at = record.end
            if record.kind == VOID:
                self._voids.add(record)
                if log.word(record, VOID_START) == record.at:
                    self.slabs.clear()
            elif record.kind == SLAB:
                self.slabs.push((record.value_at + 63) // 64 * 2)
                self.slabs.push(record.end // NODE_SIZE)
            elif record.kind == COMMIT:
                self.end = at
        self.sound_until = at
        self.digest = digest

    def _pass(self, at: int) -> None:
        self._pager.follow(self._memory, at)
        if self._synced:  # Nobody else in this process is using the map yet.
            self._pager.forget_before(self._memory, at)

    def is_end_void(self) -> bool:
        """Whether the last commit record was never shown to readers, and has been rolled back."""
        return self._voids.past(self.end - 1) > self.end

    def next_change(self) -> Record | None:
        """The next put, delete or table record, from the oldest on."""
        while self._at < self.end:
            self._steps += 1
            breathe(self._steps)
            resume = self._voids.past(self._at)
            if resume == self._at:
                resume = self.past_damage(self._at)
            if resume > self._at:
                self._at = resume
                continue
            self._pass(self._at)
            record = self.log.unverified(self._at, self.limit)  # The survey has verified it.
            if record is None:
                return None
            self._at = record.end
            if record.kind in (PUT, DELETE, TABLE):
                return record
        return None

    def past_damage(self, at: int) -> int:
        """Where reading goes on from `at`. This history ends before any damage."""
        return at
