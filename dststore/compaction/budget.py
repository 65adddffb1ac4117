"""How much disk a store whose tables have size limits may take, together with its draft."""

from __future__ import annotations

from collections.abc import Mapping

from dststore.codec.libraries import load
from dststore.engine.view import FIELD_INDEXES, View, is_internal
from dststore.storage.file import most_ahead

_SLACK = 128 << 10  # Or a tiny store would be compacted every few writes.


def budget_of(view: View, handle_limits: Mapping[bytes, int]) -> int:
    """For the two logs: 2.75 times each limit, and for other tables, the usual 4 times their size.

    Two copies of a full table leave three quarters of its limit for garbage and for growth.
    It is 0 for a store with no limit.
    """
    if not handle_limits and not view.has_definitions():
        return 0
    sizes = {name: table.footprint() for name, table in view.tables()}
    needed, budget = sum(sizes.values()), 0
    for name in [name for name in sizes if not is_internal(name)]:
        stored = view.stored_limit(name)
        if limit := min(filter(None, [stored, handle_limits.get(name)]), default=0):
            size = sum(sizes.pop(part, 0) for part in [name, *_indexes_of(view, name)])
            budget += max(limit * 11 // 4, size * 12 // 5)  # A handle's limit counts fewer nodes.
    if not budget:
        return 0
    budget += 4 * sum(sizes.values()) + _SLACK
    return budget - most_ahead(budget - needed) - most_ahead(needed)


def _indexes_of(view: View, name: bytes) -> list[bytes]:
    if not view.has_definitions():
        return []
    return [definition.name for definition in load(FIELD_INDEXES).definitions_of(view, name)]
