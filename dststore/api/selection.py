"""What `Table.find` returns."""

from __future__ import annotations

import operator
import sys
from collections.abc import Iterator

from dststore.api.dictionary import Dictionary, K, V
from dststore.codec.keys import encode_key
from dststore.engine.cursor import decode_value
from dststore.fields.paths import Steps
from dststore.hints import Any, Generic
from dststore.search.conditions import Condition, Field, comparison, joined, steps_of
from dststore.search.matches import Decoded
from dststore.search.running import Search
from dststore.storage.log import Record


class Selection(Generic[K, V]):
    """The entries that meet a condition. Each use searches anew, in one snapshot of the table."""

    _order: Steps | None = None
    _reverse = False
    _limit: int | None = None

    def __init__(
        self, table: Dictionary[K, V], conditions: tuple[Condition, ...], equal: dict[str, Any]
    ) -> None:
        self._table = table
        for name, value in equal.items():
            conditions += (comparison("==", (name,), value),)
        self._condition = joined("&", conditions)

    def order_by(
        self, field: str | Field | tuple[str | int, ...], reverse: bool = False
    ) -> Selection[K, V]:
        """Ties go in key order. Entries that lack the field, or have `None`, come last."""
        if not isinstance(reverse, int):
            raise TypeError("order_by takes one field, and then reverse=True or False")
        ordered = self._copy()
        ordered._order, ordered._reverse = steps_of(field), bool(reverse)
        return ordered

    def limit(self, n: int) -> Selection[K, V]:
        """At most `n` entries: the first in the order, whether that is given before or after."""
        if operator.index(n) < 0:
            raise ValueError(f"a limit must be 0 or more, not {n}")
        limited = self._copy()
        limited._limit = min(operator.index(n), sys.maxsize if self._limit is None else self._limit)
        return limited

    def __iter__(self) -> Iterator[tuple[K, V]]:
        return Decoded(self._records(self._order), True, self._table._values)

    def items(self) -> Iterator[tuple[K, V]]:
        return iter(self)

    def __getitem__(self, key: K) -> V:
        """The value, if it meets the condition. `dict` calls this on whatever has `keys`."""
        record = self._search(None).find(encode_key(key))
        if record is None:
            raise KeyError(key)
        value: V = decode_value(self._table._values, record)
        return value

    def keys(self) -> Iterator[K]:
        return Decoded(self._records(self._order), True, None)

    def values(self) -> Iterator[V]:
        return Decoded(self._records(self._order), False, self._table._values)

    def first(self) -> tuple[K, V] | None:
        """A pair, or `None` if there is none."""
        return next(iter(self if self._order is None else self.limit(1)), None)

    def count(self) -> int:
        return sum(1 for _ in self._records(None))

    def __bool__(self) -> bool:
        return next(self._records(None), None) is not None

    def delete(self) -> int:
        """Remove these entries in one transaction, and return how many there were."""
        with self._table._transaction():
            keys = self.keys()
            return sum(map(self._table._discard, keys))

    def explain(self) -> str:
        """A sentence that names the index which the search uses, or says "every value"."""
        return self._search(self._order).explanation()

    def __repr__(self) -> str:
        condition = f"{self._condition!r:.200}" or "every entry"
        return f"<dststore.Selection of {condition}>"

    def _copy(self) -> Selection[K, V]:
        copy: Selection[K, V] = object.__new__(Selection)
        vars(copy).update(vars(self))
        return copy

    def _search(self, order: Steps | None) -> Search:
        table = self._table
        return Search(table._view(), table._name, table._now, table._values, self._condition, order)

    def _records(self, order: Steps | None) -> Iterator[Record]:
        return self._search(order).records(self._reverse, self._limit)
