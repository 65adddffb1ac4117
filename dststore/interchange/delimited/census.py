"""Holding a guessed key column to account: it must not lose rows by repeating."""

from __future__ import annotations

import os
import struct
import tempfile
from collections.abc import Iterator
from operator import itemgetter

import dststore
from dststore.interchange import columns, headers
from dststore.interchange.escapes import quoted
from dststore.interchange.records import InputError

_BYTES_AT_A_TIME = 1 << 18


class Census:
    """A hash of every cell, kept in a temporary file and read only if keys repeat.

    A pipe cannot be read twice, and memory must not grow with the file.
    """

    def __init__(self) -> None:
        self._line = 0
        self._names: list[str] = []
        self._value_places: list[int] = []
        self._row = struct.Struct("")
        self._file = tempfile.SpooledTemporaryFile(_BYTES_AT_A_TIME * 4)  # noqa: SIM115
        self._packed = bytearray()

    def close(self) -> None:
        self._file.close()

    def begin(self, line: int, names: list[str], value_places: list[int]) -> None:
        """The header is on `line`, and the key is the first of `names`.

        The value is the cells at `value_places` or, if there are none, the whole row.
        """
        self._line, self._names = line, names
        self._value_places = value_places or list(range(len(names) + 1))
        self._row = struct.Struct(f"{len(names) + 1}n")

    def add(self, cells: list[str]) -> None:
        """One last hash stands for any cells beyond the named columns."""
        width = len(self._names)
        if len(cells) == width:
            self._packed += self._row.pack(*map(hash, cells), 0)
        else:
            self._packed += self._row.pack(*map(hash, cells[:width]), hash(tuple(cells[width:])))
        if len(self._packed) >= _BYTES_AT_A_TIME:
            self._flush()

    def verify(self, rows: int, keys: int) -> None:
        """Refuse the guess if it lost a row. A column called "id" may have some later versions."""
        if not self._names or keys == rows:
            return
        most_rows = 2 * keys - 1 if headers.names_an_identifier(self._names[0]) else keys
        stored = [0, *self._value_places]
        if rows <= most_rows or not self._has_distinct(stored, most_rows + 1, rows):
            return
        names = self._names
        unique = [
            name if names.count(name) == 1 else str(place + 1)
            for place, name in enumerate(names)
            if place and self._has_distinct([place], rows, rows)
        ]
        first = quoted(names[0] if names.count(names[0]) == 1 else "1")
        if unique:
            advice = f"give --key one of the columns that are unique: {columns.listing(unique)}"
        else:
            advice = (
                "no column is unique, so give --key twice or more for a key of several columns, "
                "or add --row-numbers"
            )
        raise InputError(
            self._line,
            f"the first column, {names[0]!r}, repeats, so as the key it would keep {keys:,} "
            f"of {rows:,} rows; {advice}; or give --key {first} to keep the last rows",
        )

    def _has_distinct(self, places: list[int], wanted: int, rows: int) -> bool:
        """Whether at least `wanted` rows differ in these columns."""
        with (
            tempfile.TemporaryDirectory(prefix="dststore-import-") as folder,
            dststore.open(os.path.join(folder, "seen"), auto_compact=False) as seen,
            seen.transaction(),
        ):
            repeats = 0
            for code in self._hashes(places):
                repeats += not seen.add(code, None)
                if rows - repeats < wanted:
                    return False
        return True

    def _hashes(self, places: list[int]) -> Iterator[int]:
        """One for each row, of its cells in these columns."""
        self._flush()
        self._file.seek(0)
        size, pick = self._row.size, itemgetter(*places)
        while block := self._file.read(size * (1 + _BYTES_AT_A_TIME // size)):
            picked = map(pick, self._row.iter_unpack(block))
            yield from map(hash, picked) if len(places) > 1 else picked

    def _flush(self) -> None:
        self._file.seek(0, os.SEEK_END)
        self._file.write(self._packed)
        self._packed.clear()
