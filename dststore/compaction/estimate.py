"""What a compaction would copy, found without visiting the keys that have not expired."""

from __future__ import annotations

from dststore.engine.expired import live_bytes
from dststore.engine.keyspace import Keyspace
from dststore.engine.view import TABLE_BYTES, View
from dststore.storage.layout import LOG_START

# Effort is counted in bytes copied, and other work as the bytes that would take as long.
EFFORT_OF_A_KEY = 256


class Estimate:
    """`indexed_bytes` and `most_compacted_bytes` are counted, with the keys that have expired.

    `live_bytes` and `compacted_bytes` leave out as many expired bytes as `deduct` is told of.
    """

    def __init__(self, view: View) -> None:
        self.indexed_bytes = self.effort = self._more_bytes = 0
        self.expiring: list[Keyspace] = []
        for name, table in view.tables():
            if table.deadlines.root:
                self.expiring.append(table)
            self.indexed_bytes += table.live_bytes + len(name) + TABLE_BYTES
            self._more_bytes += table.more_bytes_a_key() * table.tree.count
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
    estimate.deduct(estimate.indexed_bytes - live_bytes(view, now))
    return estimate
