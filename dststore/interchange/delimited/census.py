"""Holding a guessed key column to account: it must not lose rows by repeating."""

from __future__ import annotations

import os
import struct
import tempfile
from array import array
from collections.abc import Iterator

import dststore
from dststore.interchange import columns, headers
from dststore.interchange.escapes import quoted
from dststore.interchange.records import InputError

_HASHES_AT_A_TIME = 1 << 15


class Census:
    """A hash of every cell and row, kept in a temporary file and read only if keys repeat.

    A pipe cannot be read twice, and memory must not grow with the file.
    """

    def __init__(self) -> None:
        self._line = 0
        self._names: list[str] = []
        self._hashes: list[int] = []
        self._file = tempfile.SpooledTemporaryFile(_HASHES_AT_A_TIME * 32)  # noqa: SIM115

    def close(self) -> None:
        self._file.close()

    def begin(self, line: int, names: list[str]) -> None:
        """The header is on `line`, and the key is the first of `names`."""
        self._line, self._names = line, names

    def add(self, cells: list[str], value: str | dict[str, str]) -> None:
        hashes, width = self._hashes, len(self._names)
        hashes += map(hash, cells if len(cells) == width else cells[:width])
        hashes.append(
            hash((cells[0], value) if isinstance(value, str) else (cells[0], *value.values()))
        )
        if len(hashes) >= _HASHES_AT_A_TIME:
            self._flush()

    def verify(self, rows: int, keys: int) -> None:
        """Refuse the guess if it lost a row. A column called "id" may have some later versions."""
        if not self._names or keys == rows:
            return
        most_rows = 2 * keys - 1 if headers.names_an_identifier(self._names[0]) else keys
        if rows <= most_rows or not self._has_distinct(len(self._names), most_rows + 1, rows):
            return
        names = self._names
        unique = [
            name if names.count(name) == 1 else str(place + 1)
            for place, name in enumerate(names)
            if place and self._has_distinct(place, rows, rows)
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

    def _has_distinct(self, place: int, wanted: int, rows: int) -> bool:
        """Whether the column has at least `wanted` different hashes."""
        with (
            tempfile.TemporaryDirectory(prefix="dststore-import-") as folder,
            dststore.open(os.path.join(folder, "seen"), auto_compact=False) as seen,
            seen.transaction(),
        ):
            repeats = 0
            for code in self._column(place):
                repeats += not seen.add(code, None)
                if rows - repeats < wanted:
                    return False
        return True

    def _column(self, place: int) -> Iterator[int]:
        self._flush()
        self._file.seek(0)
        stride = len(self._names) + 1
        while block := self._file.read(8 * stride * (1 + _HASHES_AT_A_TIME // stride)):
            yield from array("q", block)[place::stride]

    def _flush(self) -> None:
        self._file.seek(0, os.SEEK_END)
        self._file.write(struct.pack(f"{len(self._hashes)}q", *self._hashes))
        del self._hashes[:]
