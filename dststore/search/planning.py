"""Chooses the parts of an index that hold every entry which can meet a condition."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from dststore.fields.definition import MEMBER_MARK, TAG, Definition
from dststore.fields.forms import ABSENT, NAMED, UNKNOWN
from dststore.fields.paths import Steps
from dststore.search.conditions import Condition
from dststore.search.spans import PAST, Span, are_points, member_spans_for, spans_for

_MOST_SPANS = 10_000  # From the choices of several fields together.
_MOST_MERGED = 100
_MOST_MEMBERS_TRIED = 8
_COUNTED = (32, 256, 2048, 16384)
_DOUBTFUL = [(bytes([UNKNOWN]), bytes([NAMED + 1]))]
_DOUBTFUL_MEMBERS = [(MEMBER_MARK + low, MEMBER_MARK + high) for low, high in _DOUBTFUL]
_EVERY_FORM = [(bytes([NAMED + 1]), bytes([ABSENT])), (bytes([ABSENT]), bytes([ABSENT + 1]))]


class Route:
    """A way through one index. It fixes the first fields, and may then bound or order by one."""

    def __init__(
        self, definition: Definition, conditions: Sequence[Condition], order: Steps | None
    ) -> None:
        self.definition = definition
        self.doubtful: list[Span] = []  # Entries whose forms do not tell what they are equal to.
        self.may_repeat = False  # Whether one value can have several entries in its spans.
        self.is_ordered = False  # Whether the entries after each of the `stems` are in that order.
        self.fixed = self.bounded = self.levels = 0  # Counts of the index's fields.
        stems, last = [TAG], [(b"", PAST)]
        for steps in definition.fields:
            spans = spans_for(conditions, steps)
            members = member_spans_for(conditions, steps) if spans is None else None
            gives_order = steps == order and len(stems) <= _MOST_MERGED and members is None
            if members is not None:
                spans = members
            if spans is None and not gives_order:
                break
            if spans is not None and len(stems) > 1 and len(stems) * len(spans) > _MOST_SPANS:
                break
            self.levels += 1
            self.doubtful += _after(stems, _DOUBTFUL)
            self.doubtful += _after(stems, _DOUBTFUL_MEMBERS) if members else []
            is_fixed = spans is not None and are_points(spans)
            self.fixed += is_fixed
            self.bounded += spans is not None
            if spans is None or gives_order or not is_fixed:
                self.is_ordered = gives_order
                self.may_repeat = members is not None
                last = _EVERY_FORM if spans is None else spans
                break
            stems = [stem + low for stem in stems for low, _ in spans]
        self.stems = stems  # How the entries begin, with the forms of the fixed fields.
        self.last = last  # The spans of the form that follows.

    def spans(self) -> list[Span]:
        return _after(self.stems, self.last)

    def merit(self) -> tuple[int, ...]:
        count = len(self.definition.fields)
        is_one = self.definition.is_unique and self.fixed == count
        return is_one, self.fixed, self.bounded, self.is_ordered, -count


Count = Callable[[Route, int], int]  # How many entries it has, up to a number.


def routes_for(
    definitions: Sequence[Definition], condition: Condition, order: Steps | None, count: Count
) -> list[Route]:
    """One, or one for each side of an `|`. None if every value has to be read."""
    conditions = _all_of(condition)
    best = _best_route(definitions, conditions, order, count)
    if best is not None and best.bounded:
        return [best]
    for each in conditions:
        if each._operator == "|":
            sides = [_best_route(definitions, _all_of(side), None, count) for side in each._parts]
            routes = [route for route in sides if route is not None]
            if len(routes) == len(sides):
                return routes
    return [] if best is None else [best]


def _all_of(condition: Condition) -> Sequence[Condition]:
    return condition._parts if condition._operator == "&" else (condition,)


def _best_route(
    definitions: Sequence[Definition],
    conditions: Sequence[Condition],
    order: Steps | None,
    count: Count,
) -> Route | None:
    routes = []
    for definition in definitions:
        for arranged in _arrangements(conditions, definition):
            route = Route(definition, arranged, order)
            if route.levels:
                routes.append(route)
    if len(routes) < 2:
        return routes[0] if routes else None
    routes.sort(key=Route.merit, reverse=True)
    return routes[0] if routes[0].is_ordered else _shortest(routes, count)


def _arrangements(conditions: Sequence[Condition], definition: Definition) -> list[Any]:
    """A route follows only the first `has` on a field, so each of several gets to be first."""
    members = [each for each in conditions if each._operator == "has"]
    members = [each for each in members if each._steps in definition.fields][:_MOST_MEMBERS_TRIED]
    return [(each, *conditions) for each in members] if len(members) > 1 else [conditions]


def _shortest(routes: list[Route], count: Count) -> Route:
    """Counts the entries of each, but not many more than the shortest has."""
    rivals = [route for route in routes if route.bounded]
    for most in _COUNTED if len(rivals) > 1 else ():
        sizes = [count(route, most) for route in rivals]
        if min(sizes) < most:
            return rivals[sizes.index(min(sizes))]
    return routes[0]


def _after(stems: list[bytes], spans: list[Span]) -> list[Span]:
    return [(stem + low, stem + high) for stem in stems for low, high in spans]
