"""One search, in one view of a table."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

from dststore.codec.values import Values
from dststore.engine.cursor import plain
from dststore.engine.field_indexes import definitions_of, keyspace_of
from dststore.engine.keyspace import Keyspace
from dststore.engine.view import View
from dststore.fields.definition import shown
from dststore.fields.forms import ABSENT
from dststore.fields.paths import Steps
from dststore.index.query import Query
from dststore.primitives.memory import Words
from dststore.search.conditions import Condition
from dststore.search.matches import IndexMatches, Matches
from dststore.search.matching import Matcher
from dststore.search.ordering import Order
from dststore.search.planning import Route, routes_for
from dststore.search.spans import Span
from dststore.storage.log import Record


class Search:
    def __init__(
        self,
        view: View,
        name: bytes,
        now: int,
        values: Values,
        condition: Condition,
        order: Steps | None,
    ) -> None:
        self._view = view
        self._table = view.keyspace(name)
        self._now = view.instant(name, now)
        self._values = values
        self._matcher = Matcher(condition, values)
        self._order = order
        self._routes = routes_for(definitions_of(view, name), condition, order, self._count)

    def records(self, reverse: bool, limit: int | None) -> Iterator[Record]:
        table = self._table
        if table is None:
            return iter(())
        if self._order is None:
            found = self._in_any_order(table)
        elif self._follows_order():
            found = self._in_index_order(table, Order(self._order, reverse, self._values), reverse)
        else:
            order = Order(self._order, reverse, self._values)
            found = order.sorted(self._in_any_order(table), limit)
        return iter(found) if limit is None else itertools.islice(found, limit)

    def explanation(self) -> str:
        names = dict.fromkeys([f"the index on {route.definition}" for route in self._routes])
        source = f"Looks in {', and in '.join(names)}" if names else "Reads every value"
        if self._order is None:
            return f"{source}."
        if self._follows_order():
            return f"{source}, which is in order."
        return f"{source}, and sorts the matches by {shown(self._order)}."

    def _count(self, route: Route, most: int) -> int:
        tree, entries = keyspace_of(self._view, route.definition).tree, Words()
        for low, high in route.doubtful + route.spans():
            tree.walk(Query(low, high), False).fill(entries, most)
        return min(entries.count, most)

    def find(self, key: bytes) -> Record | None:
        """The key's record, if it meets the condition."""
        record = None if self._table is None else self._table.find(key, self._now)
        if record is None:
            return None
        record = plain(record)
        return record if self._matcher.matches(record) else None

    def _follows_order(self) -> bool:
        return len(self._routes) == 1 and self._routes[0].is_ordered

    def _in_any_order(self, table: Keyspace) -> Iterable[Record]:
        if not self._routes:
            return Matches(table, self._now, self._matcher)
        seen: set[bytes] = set()
        parts = []
        for route in self._routes:
            may_repeat = route.may_repeat or len(self._routes) > 1
            parts.append(self._along(table, route, route.doubtful, False, seen, True))
            parts.append(self._along(table, route, route.spans(), False, seen, may_repeat))
        return itertools.chain(*parts)

    def _in_index_order(self, table: Keyspace, order: Order, reverse: bool) -> Iterable[Record]:
        route = self._routes[0]
        seen: set[bytes] = set()
        doubtful = order.sorted(self._along(table, route, route.doubtful, False, seen, True))
        last = sorted(route.last[::-1] if reverse else route.last, key=_is_absent)
        keys_follow = route.levels == len(route.definition.fields)
        runs: list[Iterable[Record]] = [doubtful] if doubtful else []
        for stem in route.stems:
            spans = [(stem + low, stem + high) for low, high in last]
            matches = self._along(table, route, spans, reverse, seen, False)
            runs.append(order.refined(matches, len(stem), keys_follow))
        return runs[0] if len(runs) == 1 else order.merged(runs)

    def _along(
        self,
        table: Keyspace,
        route: Route,
        spans: list[Span],
        reverse: bool,
        seen: set[bytes],
        may_repeat: bool,
    ) -> IndexMatches:
        matches = IndexMatches(table, self._now, self._matcher)
        matches.follow(keyspace_of(self._view, route.definition), route, spans, reverse)
        matches.leave_out(seen, may_repeat)
        return matches


def _is_absent(span: Span) -> bool:
    return span[0][0] == ABSENT
