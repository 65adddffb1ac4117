"""One table as CSV or TSV, for a spreadsheet."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from datetime import date, time
from decimal import Decimal
from typing import Any
from uuid import UUID

from dststore import Key, Table
from dststore.interchange import tagged
from dststore.interchange.keys import as_json

_MOST_COLUMNS = 16_384  # Excel's, and LibreOffice's.
_MOST_KEYS_SORTED = 20_000  # Sorting a hashed index holds its keys in memory.
# Spreadsheets skip white space to find a formula, and some read the full-width signs too.
_FORMULA = re.compile(r"[\t\r\n]|[\s\0\ufeff]*[-=+@\uff0d\uff1d\uff0b\uff20]")
_SIGNED_NUMBER = re.compile(
    r" *[-+](\d+([.,]\d*)?|[.,]\d+|\d{1,3}(,\d{3})+(\.\d+)?|\d{1,3}(\.\d{3})+(,\d+)?)"
    r"([eE][-+]?\d+)?%? *",
    re.ASCII,
)
# Read as a float, such a cell loses its zeros, its last digits or its form, as a phone number does.
_FRAGILE = re.compile(r"-?(0\d+|\d{16,}|\d+[eE]\d+)|\+\d+")
_SURROGATE = re.compile("[\ud800-\udfff]")
# CSV is split at semicolons and tabs in some settings, so those are quoted too.
_NEEDS_QUOTES = {",": re.compile(r'[",;\t\r\n]|\A | \Z'), "\t": re.compile(r'["\t\r\n]')}


class Sheet:
    """The rows, without line ends. Give it a table of a snapshot, which it reads twice."""

    def __init__(self, table: Table, delimiter: str, *, raw: bool) -> None:
        self._table = table
        self._delimiter = delimiter
        self._needs_quotes = _NEEDS_QUOTES[delimiter].search
        self._raw = raw
        self.steps = 2 * len(table)
        self.steps_done = 0
        self.fragile: str | None = None  # The first cell that a spreadsheet may change.
        self.guarded: str | None = None  # The first text that got a leading quote.
        self.blank: str | None = None  # The first key whose row has only blank cells.

    def __iter__(self) -> Iterator[str]:
        fields, has_others = self._survey()
        others = [_unused("value", fields)] if has_others else []
        yield self._line([_unused("key", fields), *fields, *others])
        for key, value in self._items():
            if fields and _is_record(value):
                cells = [*map(value.get, fields), *[None] * has_others]
            else:
                cells = [*[None] * len(fields), value]
            if type(key) is str and not key.strip() and self.blank is None and _are_blank(cells):
                self.blank = key
            self.steps_done += 1
            yield self._line([as_json(key), *cells])

    def _survey(self) -> tuple[list[str], bool]:
        """The fields of the dict values as they first appear, and whether other values occur."""
        fields: dict[str, None] = {}
        has_others = False
        for _, value in self._items():
            self.steps_done += 1
            if _is_record(value):
                fields.update(dict.fromkeys(value))
            else:
                has_others = True
            if len(fields) + 2 > _MOST_COLUMNS:
                return [], True
        return list(fields), has_others or not fields

    def _items(self) -> Iterable[tuple[Key, Any]]:
        return self._table.scan() if len(self._table) <= _MOST_KEYS_SORTED else self._table.items()

    def _line(self, values: list[Any]) -> str:
        return self._delimiter.join(map(self._cell, values))

    def _cell(self, value: Any) -> str:
        is_number = _is_number(value)
        text = str(value) if is_number else _text(value)
        if not self._raw and _FRAGILE.fullmatch(text):
            self.fragile = self.fragile or text
            return f'"{text}"'
        if not self._raw and not is_number and _is_formula(text):
            self.guarded = self.guarded or text
            text = f"'{text}"
        return '"' + text.replace('"', '""') + '"' if self._needs_quotes(text) else text


def is_guarded(cell: str) -> bool:
    """Whether the cell has the quote that keeps a spreadsheet from running its text."""
    return cell.startswith("'") and _FORMULA.match(cell, 1) is not None


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _SIGNED_NUMBER.fullmatch(text)


def _are_blank(values: list[Any]) -> bool:
    return not any(_text(value).strip() for value in values)


def _is_record(value: Any) -> bool:
    return type(value) is dict and all(type(name) is str for name in value)


def _unused(name: str, fields: list[str]) -> str:
    taken = {field.strip().casefold() for field in fields}
    while name in taken:
        name = f"_{name}"
    return name


def _is_number(value: Any) -> bool:
    kind = type(value)
    return (
        kind is int
        or (kind is float and math.isfinite(value))
        or (kind is Decimal and value.is_finite())
    )


def _text(value: Any) -> str:
    if type(value) is str and (value.isascii() or not _SURROGATE.search(value)):
        return value
    if value is None:
        return ""
    if isinstance(value, date | time | UUID | float | Decimal):
        return str(value)  # With a space between date and time, which spreadsheets read.
    return tagged.dumps(value)
