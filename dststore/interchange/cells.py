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


_READERS: dict[str, Callable[[str], object]] = {
    "int": read_int,
    "float": read_float,
    "bool": read_bool,
    "date": read_date,
    "datetime": read_datetime,
    "json": read_json,
}
TYPES = (*_READERS, "str")


def convert(cell: str, kind: str, line: int, column: str) -> object:
    """The value of a cell, as one of TYPES. A blank cell is None, unless it is to stay text."""
    if kind == "str":
        return cell
    if not (text := cell.strip()):
        return None
    try:
        return _READERS[kind](text)
    except ValueError as error:
        raise InputError(line, f"{shown(cell)} in column {column!r} is not {error}") from None


def shown(cell: str) -> str:
    return repr(cell if len(cell) <= _LONGEST_SHOWN else f"{cell[:_LONGEST_SHOWN]}...")
