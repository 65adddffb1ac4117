"""How much disk a store with bounded or compressed tables may take, together with its draft."""

from __future__ import annotations

from collections.abc import Mapping

from dststore.codec.libraries import load
from dststore.compaction.estimate import Estimate
from dststore.compaction.pace import Pace
from dststore.engine.view import FIELD_INDEXES, SETTINGS, View, is_internal
from dststore.storage.file import most_ahead
from dststore.storage.layout import DICTIONARIES, MAX_FILE_SIZE

_SLACK = 128 << 10  # Or a tiny store would be compacted every few writes.


def budget_of(view: View, handle_limits: Mapping[bytes, int]) -> int:
    """For the two logs: 2.75 times each limit, and for other tables, the usual 4 times their size.

    Two copies of a full table leave three quarters of its limit for garbage and for growth. A
    compressed table gets a quarter of its size. It is 0 for a store with neither kind of table.
    """
    if not handle_limits and not view.has_definitions():
        return 0
    sizes = {name: table.footprint() for name, table in view.tables()}
    needed, limited, compressed = sum(sizes.values()), 0, 0
    for name in [name for name in sizes if not is_internal(name)]:
        limit = min(filter(None, [view.stored_limit(name), handle_limits.get(name)]), default=0)
        if limit or _has_dictionary(view, name):
            size = sum(sizes.pop(part, 0) for part in [name, *_indexes_of(view, name)])
            # A handle's limit counts fewer nodes than `size` does.
            limited += max(limit * 11 // 4, size * 12 // 5) if limit else 0
            compressed += 0 if limit else size * 9 // 4 + _SLACK
    if not limited and not compressed:
        return 0
    budget = limited + compressed + 2 * sizes.pop(DICTIONARIES, 0) + 4 * sum(sizes.values())
    if limited:
        budget += _SLACK - most_ahead(budget - needed) - most_ahead(needed)
    return max(budget, 1)


def room_left(view: View, handle_limits: Mapping[bytes, int]) -> tuple[int, int]:
    """How much can be written from one compaction until the next starts, and how much still can."""
    estimate, tail = Estimate(view), view.nodes.horizon
    pace = Pace(estimate, tail, 2 * MAX_FILE_SIZE, budget_of(view, handle_limits))
    return pace.start - estimate.compacted_bytes, pace.start - tail


def _has_dictionary(view: View, name: bytes) -> bool:
    """One whose values do not shrink gets none, and is not worth the extra copying."""
    return view.has_definitions() and load(SETTINGS).settings_of(view, name).dictionary != 0


def _indexes_of(view: View, name: bytes) -> list[bytes]:
    if not view.has_definitions():
        return []
    return [definition.name for definition in load(FIELD_INDEXES).definitions_of(view, name)]
