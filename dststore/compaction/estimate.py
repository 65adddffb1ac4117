"""What a compaction would copy, found without visiting the keys that have not expired."""

from __future__ import annotations

from dststore.engine.keyspace import Keyspace
from dststore.engine.view import TABLE_BYTES, View
from dststore.index.deadlines import PLACES, place_of
from dststore.index.kinds import INDEXES
from dststore.primitives.memory import Words
from dststore.primitives.process import breathe
from dststore.storage.layout import LOG_START, NODE_SIZE

# Effort is counted in bytes copied, and other work as the bytes that would take as long.
EFFORT_OF_A_KEY = 256

# At the most, beside the one node that a key's live bytes include.
_MORE_BYTES_A_KEY = {"dst": NODE_SIZE // 3, "tst": NODE_SIZE}
_VISITS_AT_A_TIME = 1024


class Estimate:
    """`indexed_bytes` and `most_compacted_bytes` are counted, with the keys that have expired.

    `live_bytes` and `compacted_bytes` leave out as many expired bytes as `deduct` is told of.
    """

    def __init__(self, view: View) -> None:
        self.indexed_bytes = self.effort = self._more_bytes = 0
        self.expiring: list[Keyspace] = []
        for name, table in view.tables():
            more = _MORE_BYTES_A_KEY.get(INDEXES[table.index_code - 1], 0)
            if table.deadlines.root:
                more += NODE_SIZE
                self.expiring.append(table)
            self.indexed_bytes += table.live_bytes + len(name) + TABLE_BYTES
            self._more_bytes += more * table.tree.count
            self.effort += table.live_bytes + EFFORT_OF_A_KEY * table.tree.count
        self.deduct(0)
        self.most_compacted_bytes = self.compacted_bytes

    def deduct(self, expired_bytes: int) -> None:
        self.live_bytes = max(self.indexed_bytes - max(expired_bytes, 0), 0)
        more = self._more_bytes * self.live_bytes // max(self.indexed_bytes, 1)
        self.compacted_bytes = 4 * LOG_START + self.live_bytes + more


def exact_estimate(view: View, now: int) -> Estimate:
    """It visits every expired key."""
    estimate = Estimate(view)
    expired_bytes = place = 0
    while place < PLACES:
        breathe(0)
        sizes, place = expired_sizes(estimate.expiring, now, place, _VISITS_AT_A_TIME, 1 << 62)
        expired_bytes += sum(sizes)
    estimate.deduct(expired_bytes)
    return estimate


def rough_count(table: Keyspace, now: int) -> int:
    """Of its keys that have not expired, from a sample."""
    sizes, stop = expired_sizes([table], now, 0, _VISITS_AT_A_TIME, 1 << 62)
    return max(table.tree.count - len(sizes) * PLACES // stop, 0)


def expired_sizes(
    tables: list[Keyspace], now: int, start: int, visits: int, before: int
) -> tuple[list[int], int]:
    """The live bytes of each expired record from the place `start` to the place that is returned.

    Records at the offset `before` or later are left out.
    """
    entries, stop = Words(), PLACES
    tables = [each for each in tables if each.deadlines.first_expired(now)]
    for table in tables:
        most = max(visits // len(tables), 64)
        stop = min(stop, table.deadlines.list_expired(now, start, most, entries))
    sizes = []
    while entries.count:
        entry = entries.pop()
        if entry < before and place_of(entry) < stop:
            record = table.log.read(entry)
            sizes.append(record.end - entry + NODE_SIZE)
    return sizes, stop
