"""Storing records in one transaction, and counting what became of them."""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import count, islice

import dststore
from dststore import DuplicateError, Key, Store, Table
from dststore.interchange.delimited.census import Census
from dststore.interchange.records import InputError, Record, Row, TableStart
from dststore.queue import queue_in

_REFUSALS = (TypeError, ValueError, OverflowError, DuplicateError)
_ORDERED = ("tst", "sorted")


@dataclass
class Report:
    rows: int = 0  # read from the file
    repeated: int = 0  # rows whose key an earlier row had; the last wins
    replaced: int = 0  # keys that were in the store before
    expired: int = 0  # rows left out because their time had passed
    first_number: int | None = None  # the key of the first row, if rows were numbered

    @property
    def keys(self) -> int:
        """The distinct keys stored."""
        return self.rows - self.repeated - self.expired


def load(
    db: Store,
    records: Iterable[Record],
    index: str | None = None,
    census: Census | None = None,
    compress: bool = False,
) -> Report:
    """Store every record or, if anything fails, none.

    `index` is the index of named tables. `compress` is for every table that gets a row.
    """
    with ExitStack() as scratch_files, db.transaction():
        loader = _Loader(db, index, compress, scratch_files)
        starts: list[TableStart] = []
        following = iter(records)
        record = next(following, None)
        while record is not None:
            if isinstance(record, TableStart):
                loader.begin(record)
                starts.append(record)
                record = next(following, None)
            else:
                record = loader.store(record, following)
        if census is not None:
            census.verify(loader.report.rows, loader.report.keys)
        for start in starts:  # An index is built faster at once than kept up row by row.
            loader.define(start)
    return loader.report


class _Loader:
    """Tells a repeated key from a replaced one without holding keys in memory.

    In a table that began empty, any key already there is a repeat. For the other tables, the keys
    imported so far are kept in a scratch store.
    """

    def __init__(
        self, db: Store, index: str | None, compress: bool, scratch_files: ExitStack
    ) -> None:
        self.report = Report()
        self._db = db
        self._index = index
        self._compress = compress
        self._compressed: set[str | None] = set()
        self._scratch_files = scratch_files
        self._scratch: Store | None = None
        self._numbers: Iterator[int] | None = None
        self._targets: dict[str | None, tuple[Table, Table | None]] = {}
        self._awaiting_first_row: set[str | None] = set()  # and fit for `_store_run`

    def begin(self, start: TableStart) -> None:
        """A table that had keys keeps its own choice of compression."""
        self._open_table(start.name, start.tree)
        table, imported = self._targets[start.name]
        if start.compress and imported is None:
            self._start_compressing(table, start.line)

    def _open_table(self, name: str | None, stated: str | None = None) -> None:
        """Get a table ready for rows. One that exists keeps its index, whatever the file says."""
        if name in self._targets:
            return
        table: Table = self._db
        if name is not None:
            is_new = name not in self._db.tables(hidden=True)
            table = self._db.table(name, index=self._index or (stated if is_new else None))
        self._targets[name] = table, self._scratch_table() if len(table) else None
        # A limit evicts keys, and an ordered index holds unread puts in memory to sort them.
        if not (len(table) or table.size_limit or table.stored_limit or table.index in _ORDERED):
            self._awaiting_first_row.add(name)

    def store(self, row: Row, following: Iterator[Record]) -> Record | None:
        """Store the row, and perhaps some that follow. Returns the next record, if any."""
        self._store_one(row)
        if row.table in self._awaiting_first_row:
            self._awaiting_first_row.remove(row.table)
            if row.expires is None:
                return self._store_run(row.table, following)
        return next(following, None)

    def _store_run(self, name: str | None, following: Iterator[Record]) -> Record | None:
        """For a table of one key. While it can lose none, its length tells the repeats.

        Asking for each key would make the store index its puts one by one, and not in batches.
        """
        table, stored = self._targets[name][0], 0
        other: Record | None = None
        for row in following:
            if not isinstance(row, Row) or row.table != name or row.expires is not None:
                other = row
                break
            key = self._next_number(table) if row.key is None else row.key
            try:
                table[key] = row.value
            except _REFUSALS as error:
                raise InputError(row.line, str(error)) from None
            stored += 1
        self.report.rows += stored
        self.report.repeated += stored - (len(table) - 1)
        return other

    def _store_one(self, row: Row) -> None:
        self.report.rows += 1
        if row.expires is not None and row.expires <= time.time():
            self.report.expired += 1
            return
        if row.table not in self._targets:
            self._open_table(row.table)
        table, imported = self._targets[row.table]
        if imported is not None and (queue := queue_in(row.table or "")):
            raise InputError(
                row.line,
                f"the store already has a queue {queue!r}, whose jobs have the same ids as these; "
                f"import into a new store, or first drop the table {row.table!r}",
            )
        if self._compress and row.table not in self._compressed:
            self._start_compressing(table, row.line)
        key = self._next_number(table) if row.key is None else row.key
        try:
            was_there = key in table
            table.put(key, row.value, expires=row.expires)
        except _REFUSALS as error:
            raise InputError(row.line, str(error)) from None
        if imported is None or row.key is None or not imported.add(key, None):
            self.report.repeated += was_there
        else:
            self.report.replaced += was_there

    def define(self, start: TableStart) -> None:
        """A table that had keys gets no limit, which might evict them."""
        table, imported = self._targets[start.name]
        try:
            for index in start.indexes:
                table.create_index(*map(dststore.field, index.fields), unique=index.unique)
            if start.limit is not None and imported is None:
                table.set_limit(start.limit)
        except _REFUSALS as error:
            raise InputError(start.line, str(error)) from None

    def _start_compressing(self, table: Table, line: int) -> None:
        try:
            table._choose_compress(True)  # `open(compress=True)` would commit before the import.
        except _REFUSALS as error:
            raise InputError(line, str(error)) from None
        self._compressed.add(table.name)

    def _next_number(self, table: Table) -> int:
        if self._numbers is None:
            self.report.first_number = _highest_number(table) + 1
            self._numbers = count(self.report.first_number)
        return next(self._numbers)

    def _scratch_table(self) -> Table:
        if self._scratch is None:
            hold = self._scratch_files.enter_context
            folder = hold(tempfile.TemporaryDirectory(prefix="dststore-import-"))
            self._scratch = hold(dststore.open(os.path.join(folder, "keys"), auto_compact=False))
            hold(self._scratch.transaction())
        return self._scratch.table(str(len(self._targets)))


def _highest_number(table: Table) -> int:
    """The highest positive integer key, or 0. A scan of an unordered index would hold every key."""
    keys: Iterable[Key] = table
    if table.index in _ORDERED:
        keys = islice(table.scan_keys(1, b"", reverse=True), 1)  # Bytes sort just after integers.
    return max((key for key in keys if isinstance(key, int) and key > 0), default=0)
