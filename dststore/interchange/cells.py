"""Numbers, truth values, dates and JSON, as text spells them.

Each reader raises ValueError with what the text should have been. The patterns are narrower than
Python's own parsers, which take `1_000` and digits of any script, and differ between versions.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from datetime import date, datetime
from typing import Any

from dststore.interchange import tagged
from dststore.interchange.records import InputError

TYPES = ("int", "float", "bool", "date", "datetime", "json", "str")

_LONGEST_SHOWN = 40
_INTEGER = re.compile(r"([-+]?[0-9]+)(\.0+)?")  # pandas writes 7.0 in a column that has gaps.
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?(inf|infinity|nan)", re.ASCII | re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_DATETIME = re.compile(
    r"(?P<date>\d{4}-\d\d-\d\d)"
    r"([T ](?P<minute>\d\d:\d\d)(:(?P<second>\d\d)(\.(?P<fraction>\d+))?)?"
    r"( ?(?P<utc>Z|UTC)| ?(?P<hours>[-+]\d\d)(:?(?P<minutes>[0-5]\d))?)?)?",
    re.ASCII,
)
_OTHER_DATES = [
    re.compile(rf"{pattern}(?!\d)", re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
        r"(?P<day>\d\d?)[- ](?P<month>[A-Za-z]+)[- ](?P<year>\d{4})",
        r"(?P<month>[A-Za-z]+) (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: str(number)
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3])
}
_WITH_MARK = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d?\d?([{group} ']\d\d\d)+)([{mark}]\d*)?([eE][-+]?\d+)?", re.ASCII
    )
    for mark, group in (".,", ",.")
}
# The full-width forms, the minus sign, and what else groups digits.
_AS_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\xa0\u202f\u2009\u2019", "-   '"
)
_TRUTH = {
    **dict.fromkeys(["true", "t", "yes", "y", "1"], True),
    **dict.fromkeys(["false", "f", "no", "n", "0"], False),
}


def read_int(text: str) -> int:
    if not (found := _INTEGER.fullmatch(text)):
        raise ValueError("an integer in plain digits, such as -1200")
    return int(found[1])


def read_float(text: str) -> float:
    if found := _NUMBER.fullmatch(text):
        number = float(text)
        if math.isinf(number) or (not number and found[1].strip("0.")):
            raise ValueError("within the range of a float")
        return number
    if _NOT_FINITE.fullmatch(text):
        return float(text)
    raise ValueError("a number in plain digits, such as -1200.5")


def read_bool(text: str) -> bool:
    if (truth := _TRUTH.get(text.lower())) is None:
        raise ValueError(f"one of {', '.join(_TRUTH)}")
    return truth


def read_date(text: str) -> date:
    if not _DATE.fullmatch(text):
        raise ValueError("a date with the year first, such as 2024-12-31")
    try:
        return date.fromisoformat(text)
    except ValueError as error:
        raise ValueError(f"a date ({error})") from None


def read_datetime(text: str) -> datetime:
    if not (found := _DATETIME.fullmatch(text)):
        raise ValueError("a date and time with the year first, such as 2024-12-31 23:59:00")
    fraction = (found["fraction"] or "").rstrip("0")
    if len(fraction) > 6:
        raise ValueError("in whole microseconds, as a datetime is")
    clock = f"{found['minute'] or '00:00'}:{found['second'] or '00'}.{fraction:0<6}"
    if found["utc"] or found["hours"]:
        clock += f"{found['hours'] or '+00'}:{found['minutes'] or '00'}"
    try:
        return datetime.fromisoformat(f"{found['date']}T{clock}")
    except ValueError as error:
        raise ValueError(f"a date and time ({error})") from None


def read_json(text: str) -> Any:
    try:
        return tagged.loads(text)
    except ValueError as error:
        raise ValueError(f"JSON ({error})") from None


def _iso(text: str) -> str:
    """The text, with its date respelled if no country reads that date differently."""
    for pattern in _OTHER_DATES:
        if found := pattern.match(text):
            month = _MONTHS.get(found["month"].lower(), found["month"])
            return f"{found['year']}-{month:0>2}-{found['day']:0>2}{text[found.end() :]}"
    return text


class Reader:
    """Converts the cells of one column to one of TYPES."""

    def __init__(self, column: str, kind: str) -> None:
        self.kind = kind
        self._column = column
        self._decimal_mark: str | None = None  # as the cells so far have it
        readers: dict[str, Callable[[str], object]] = {
            "int": lambda text: read_int(self._plain(text)),
            "float": lambda text: read_float(self._plain(text)),
            "bool": read_bool,
            "date": lambda text: read_date(_iso(text)),
            "datetime": lambda text: read_datetime(_iso(text)),
            "json": read_json,
        }
        self._read = readers.get(kind)

    def read(self, line: int, cell: str) -> object:
        """A blank cell is None, unless it is to stay text."""
        if self._read is None:
            return cell
        if not (text := cell.strip()):
            return None
        try:
            return self._read(text)
        except ValueError as error:
            cause = f"{shown(cell)} in column {self._column!r} is not {error}"
            raise InputError(line, cause) from None

    def _plain(self, text: str) -> str:
        """A number without groups, and with a decimal point. A column has one decimal mark."""
        if not text.isascii():
            text = text.translate(_AS_ASCII)
        if text.isdigit():
            return text
        marks = [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(text)]
        if not marks:
            return text
        if len(marks) == 1:
            if self._decimal_mark not in (None, *marks):
                raise ValueError(f"written with the decimal mark {self._decimal_mark!r}, as above")
            self._decimal_mark = marks[0]
        elif self._decimal_mark is None and ("," in text or "." in text):
            if "," in text or self.kind == "int":
                raise ValueError("clear: the mark could group thousands, or begin decimals")
            self._decimal_mark = "."
        group = "." if self._decimal_mark == "," else ","
        return text.replace(group, "").replace(" ", "").replace("'", "").replace(",", ".")


def shown(cell: str) -> str:
    return repr(cell if len(cell) <= _LONGEST_SHOWN else f"{cell[:_LONGEST_SHOWN]}...")
