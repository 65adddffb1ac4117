"""Looking after a store: syncing, compacting, copying, checking and measuring it."""

from __future__ import annotations

from functools import partial

from dststore.api.handle import Handle
from dststore.codec.libraries import load
from dststore.engine.view import COMPRESSION, SETTINGS, View
from dststore.errors import CorruptError
from dststore.hints import TYPE_CHECKING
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

    @property
    def compress(self) -> bool:
        """Whether the table's new values are compressed."""
        return self._view().is_compressed(self._name)

    def _choose_compress(self, compress: bool | None) -> None:
        """The setting is for writers, so a handle that cannot write leaves it."""
        can_write = self._moment is None and self._connection.writable
        if compress is not None and can_write and compress != self.compress:
            self._alter(partial(self._store_compress, compress, False))

    def _store_compress(self, compress: bool, trains: bool, view: View) -> None:
        name, settings = self._name, load(SETTINGS)
        if compress and not view.index_code(name):
            view.reset(name, self._index_code)
        old = settings.settings_of(view, name)
        new = old._replace(compress=True) if compress else settings.Settings(old.limit)
        settings.store_settings(view, name, new)
        if trains:
            load(COMPRESSION).train(view, view.writable(name))

    def sync(self) -> None:
        """Make every commit so far survive power loss."""
        self._connection.refuse_if_ended(self._block)
        self._connection.sync(self._block)

    def compact(
        self, *, index: str | None = None, compress: bool | None = None, progress: Progress = None
    ) -> None:
        """Rewrite the file without garbage, while others write.

        `index` converts this table. `compress` turns its compression on or off, for the values
        that it has as well as for new ones.
        """
        from dststore.compaction.copier import Conversion

        needs_layout = index in _ORDERED and self.index not in _ORDERED
        self._refuse_if_frozen()
        conversion = Conversion(0 if index is None else index_code(index), compress)
        is_allowed = not self._connection.is_in_transaction(self._block)  # Or it is refused below.
        if checked_compress(compress) is not None and is_allowed:
            self._alter(partial(self._store_compress, bool(compress), bool(compress)))
        conversions = {self._name: conversion} if conversion != Conversion(0) else {}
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


def checked_compress(compress: object) -> bool | None:
    """It also makes sure of the library, before anything is written."""
    if compress is not None and not isinstance(compress, bool):
        raise TypeError(f"compress is True, False or None, not {compress!r}")
    if compress:
        load(COMPRESSION)
    return compress
