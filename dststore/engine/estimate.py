"""What a compaction would copy, found without visiting the keys."""

from __future__ import annotations

from dststore.engine.keyspace import Keyspace
from dststore.index.kinds import INDEXES
from dststore.storage.layout import LOG_START, NODE_SIZE

TABLE_BYTES = 80  # A record and two nodes.

# Effort is counted in bytes copied, and other work as the bytes that would take as long.
EFFORT_OF_A_KEY = 256

# At the most, beside the one node that a key's live bytes include.
_MORE_BYTES_A_KEY = {"dst": NODE_SIZE // 3, "tst": NODE_SIZE}


class Estimate:
    def __init__(self) -> None:
        self.live_bytes = 0
        self.compacted_bytes = 4 * LOG_START
        self.effort = 0

    def add(self, name_length: int, table: Keyspace, now: int) -> None:
        keys, live_bytes = table.estimate(now)
        more = _MORE_BYTES_A_KEY.get(INDEXES[table.index_code - 1], 0)
        more += NODE_SIZE if table.deadlines.root else 0
        live_bytes += name_length + TABLE_BYTES
        self.live_bytes += live_bytes
        self.compacted_bytes += live_bytes + more * keys
        self.effort += table.live_bytes + EFFORT_OF_A_KEY * table.tree.count
