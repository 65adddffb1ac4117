"""Searches of a table by its values, and the indexes that speed them up."""

from __future__ import annotations

from dststore.api.dictionary import Dictionary, K, V
from dststore.codec import libraries
from dststore.hints import TYPE_CHECKING, Any
from dststore.upkeep.progress import Progress

if TYPE_CHECKING:
    from dststore.api.indexing import FieldIndex
    from dststore.api.selection import Selection
    from dststore.search.conditions import Condition, Field

    AnyField = str | Field | tuple[str | int, ...]


class ValueQueries(Dictionary[K, V]):
    """The part of `Table` that looks inside values. Its code is imported at its first use."""

    def find(self, /, *conditions: Condition, **equal: Any) -> Selection[K, V]:
        """The entries that meet all `conditions`, and whose fields are `equal` to these values."""
        found: Selection[K, V] = libraries.load("dststore.api.selection").Selection(
            self, conditions, equal
        )
        return found

    def create_index(
        self, *fields: AnyField, unique: bool = False, progress: Progress = None
    ) -> None:
        """Make searches by these fields fast, unless they are already. Every writer keeps it up.

        With `unique`, no two keys may have the same fields.
        """
        self._refuse_if_frozen()
        libraries.load("dststore.api.indexing").create(self, fields, unique, progress)

    def drop_index(self, *fields: AnyField) -> None:
        """Remove the index on these fields. A missing one is a `KeyError`."""
        libraries.load("dststore.api.indexing").drop(self, fields)

    def indexes(self) -> list[FieldIndex]:
        """The table's field indexes, oldest first."""
        found: list[FieldIndex] = libraries.load("dststore.api.indexing").listed(self)
        return found
