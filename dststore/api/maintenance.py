"""Looking after a store: syncing, compacting, copying, checking and measuring it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dststore.api.handle import Handle
from dststore.errors import CorruptError
from dststore.index.kinds import INDEXES, index_code
from dststore.system.descriptor import StrPath, real_path
from dststore.upkeep.progress import Progress, part_of

if TYPE_CHECKING:
    from dststore.upkeep.shape import Branch, Stats

_ORDERED = ("tst", "sorted")


class Maintenance(Handle):
    """The part of `Table` that deals with the file and the index, and changes no entry."""

    @property
    def index(self) -> str:
        """The name of the table's index."""
        return INDEXES[(self._view().index_code(self._name) or self._index_code) - 1]

    def sync(self) -> None:
        """Make every commit so far survive power loss."""
        self._connection.refuse_if_ended(self._block)
        self._connection.sync(self._block)

    def compact(self, *, index: str | None = None, progress: Progress = None) -> None:
        """Rewrite the file without garbage, while others write. `index` converts this table."""
        needs_layout = index in _ORDERED and self.index not in _ORDERED
        self._refuse_if_frozen()
        conversions = {} if index is None else {self._name: index_code(index)}
        passes = [conversions, {}] if needs_layout else [conversions]  # The second is in key order.
        for done, changes in enumerate(passes):
            self._connection.compact(self._block, changes, part_of(progress, done, len(passes)))

    def backup(self, path: StrPath, *, progress: Progress = None) -> None:
        """Write a compact copy of the store to `path`, replacing a store there but nothing else."""
        self._connection.refuse_if_ended(self._block)
        view = self._connection.latest() if self._moment is None else self._view()
        self._connection.backup(view, self._now, real_path(path), progress)

    def check(self, *, progress: Progress = None) -> list[str]:
        """Verify every checksum and invariant of the last commit. Empty when the store is sound."""
        from dststore.upkeep.check import check

        self._connection.refuse_if_ended(self._block)
        try:
            return check(self._connection.latest(), progress)
        except CorruptError as error:
            return [str(error)]

    def stats(self) -> Stats:
        """Figures on this table and the file. Visits every node of the table."""
        from dststore.upkeep.shape import stats

        return stats(self._view(), self._name, self._index_code, self._now, self._connection.size())

    def outline(self, levels: int = 4) -> Branch | None:
        """The top of the table's tree, or `None` if it is empty."""
        from dststore.upkeep.shape import outline

        return outline(self._view(), self._name, levels)
