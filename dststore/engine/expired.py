"""Measures the keys that have expired but are still in their indexes, a part at a time."""

from __future__ import annotations

from dststore.engine.keyspace import Keyspace
from dststore.engine.view import TABLE_BYTES, View
from dststore.index.deadlines import PLACES, place_of
from dststore.primitives.memory import Words
from dststore.primitives.process import breathe
from dststore.storage.layout import MAX_FILE_SIZE, NODE_SIZE

_VISITS_AT_A_TIME = 1024


def live_bytes(view: View, now: int) -> int:
    """Of the whole store. It visits every expired key."""
    tables = view.tables()
    keyspaces = [table for _, table in tables]
    total = sum([len(name) + TABLE_BYTES + table.live_bytes for name, table in tables])
    place = 0
    while place < PLACES:
        breathe(0)
        sizes, place = expired_sizes(keyspaces, now, place, _VISITS_AT_A_TIME, MAX_FILE_SIZE)
        total -= sum(sizes)
    return max(total, 0)


def rough_count(table: Keyspace, now: int) -> int:
    """Of its keys that have not expired, from a sample."""
    sizes, stop = expired_sizes([table], now, 0, _VISITS_AT_A_TIME, MAX_FILE_SIZE)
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
