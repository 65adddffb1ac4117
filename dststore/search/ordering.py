"""The order of `order_by`. An index has the same one, as far as its forms are exact."""

from __future__ import annotations

import datetime as dt
import heapq
from collections.abc import Iterable, Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

from dststore.codec.catalog import Foreign
from dststore.codec.values import Values
from dststore.fields import forms
from dststore.fields.forms import end_of_form
from dststore.fields.paths import MISSING, Steps, path_along
from dststore.search.conditions import as_python
from dststore.search.matches import IndexMatches
from dststore.search.matching import read_field, warn_of_unknown
from dststore.storage.log import Record

_KINDS = (
    (str, forms.TEXT),
    (bytes, forms.BYTES),
    (dt.date, forms.DATE),
    (dt.timedelta, forms.DURATION),
    (UUID, forms.IDENTIFIER),
)


class Order:
    def __init__(self, steps: Steps, reverse: bool, values: Values) -> None:
        self._path = path_along(steps)
        self._reverse = reverse
        self._values = values

    def sorted(self, records: Iterable[Record], limit: int | None = None) -> list[Record]:
        """With a `limit`, it holds no more records than that."""
        if limit is None:
            return sorted(records, key=self._rank, reverse=self._reverse)
        return (heapq.nlargest if self._reverse else heapq.nsmallest)(limit, records, self._rank)

    def merged(self, runs: list[Iterable[Record]]) -> Iterator[Record]:
        return iter(heapq.merge(*runs, key=self._rank, reverse=self._reverse))

    def refined(self, matches: IndexMatches, form_at: int, keys_follow: bool) -> Iterator[Record]:
        """Sorts each run of entries that the index cannot tell apart, or has in another order."""
        run: list[Record] = []
        other, exact = forms.OTHER, forms.EXACT
        last = b""
        for record in matches:
            entry = matches.entry
            form = entry[form_at : end_of_form(entry, form_at)]
            if form[0] == other:
                form = forms.COLLECTION_FORM
            if run and form != last:
                yield from self.sorted(run)
                run = []
            last = form
            if keys_follow and form[len(form) - 1] == exact:
                yield record
            else:
                run.append(record)
        yield from self.sorted(run)

    def _rank(self, record: Record) -> tuple[Any, ...]:
        value = read_field(self._path, self._values, record)
        is_absent = value is None or value is MISSING
        return is_absent != self._reverse, is_absent or rank_of(value), record.log.key(record)


def rank_of(value: Any) -> tuple[Any, ...]:
    """Any two of these can be compared."""
    if type(value) is int:
        return forms.NUMBER, value
    if type(value) is str:
        return forms.TEXT, value
    value = as_python(value)
    if isinstance(value, (int, float, Decimal, Fraction)):
        is_nan = value.is_nan() if isinstance(value, Decimal) else value != value
        return (forms.NAN,) if is_nan else (forms.NUMBER, value)
    if isinstance(value, dt.datetime):
        kind = forms.NAIVE if value.utcoffset() is None else forms.AWARE
        return kind, forms.since_year_one(value)
    for base, kind in _KINDS:
        if isinstance(value, base):
            return kind, value
    return (forms.ABSENT,) if value is None else (forms.OTHER, _rank_of_other(value))


def _rank_of_other(value: Any) -> tuple[Any, ...]:
    if isinstance(value, (list, tuple)):
        return "list" if isinstance(value, list) else "tuple", list(map(rank_of, value))
    if isinstance(value, (set, frozenset)):  # A subset is the smaller, as in Python.
        return "set", len(value), sorted(map(rank_of, value))
    if isinstance(value, Foreign):
        warn_of_unknown(value)
    if isinstance(value, dt.time):
        return "time", rank_of(dt.datetime.combine(dt.date.min, value))
    return f"{type(value).__module__}.{type(value).__qualname__}", _OwnOrder(value)


class _OwnOrder:
    """Values of one class, which are tied if it cannot compare them."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __lt__(self, other: _OwnOrder) -> bool:
        try:
            return bool(self.value < other.value)
        except (TypeError, ValueError):
            return False

    def __eq__(self, other: Any) -> bool:
        return not (self < other or other < self)
