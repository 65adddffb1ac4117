"""Finding the type to which every cell of a column converts without loss."""

from __future__ import annotations

import re
from collections.abc import Callable
from decimal import Decimal

from dststore.interchange import cells

# A leading zero or plus belongs to a code or a telephone number. Python can be set to refuse
# integers of over 640 digits.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,639}")
_NUMBER = re.compile(r"-?(?=\.?[0-9])(0|[1-9][0-9]*)?(\.[0-9]+)?([eE][-+]?[0-9]{1,3})?")
_FRACTION = re.compile(r"\.([0-9]+)|[eE][-+]")
_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
_DIGITS_KEPT = 15  # by every float that is not near the ends of the range


def _is_float(text: str) -> bool:
    """Whether the float, written with as many digits or with its fewest, is the same number."""
    if not (found := _NUMBER.fullmatch(text)):
        return False
    if len(text) <= _DIGITS_KEPT and not found[3]:
        return True
    number, exact = float(text), Decimal(text)
    if not found[2] and not found[3]:
        return abs(number) <= 2**53 and exact == Decimal(number)
    places = len(exact.as_tuple().digits) - 1
    return exact in (Decimal(repr(number)), Decimal(f"{number:.{places}e}"))


def _is_datetime(text: str, *, aware: bool) -> bool:
    return ":" in text and (cells.read_datetime(text).tzinfo is not None) == aware


# Each type with a test for a cell, best first. A test may also fail by raising ValueError.
_CANDIDATES: list[tuple[str, Callable[[str], object]]] = [
    ("int", _INTEGER.fullmatch),
    ("float", _is_float),
    ("bool", lambda text: text.lower() in ("true", "false")),
    ("date", cells.read_date),
    ("datetime", lambda text: _is_datetime(text, aware=False)),
    ("datetime", lambda text: _is_datetime(text, aware=True)),
]


def _passes(test: Callable[[str], object], text: str) -> bool:
    try:
        return bool(test(text))
    except ValueError:
        return False


class Column:
    """What the cells seen so far allow. `dots_may_group` is for files where 1.234 may be 1234."""

    def __init__(self, dots_may_group: bool) -> None:
        self._dots_may_group = dots_may_group
        self._candidates = _CANDIDATES
        self._has_fraction = False  # Without one, 1e5 may be a code.
        self._decimals: set[int] = set()
        self.obstacle: tuple[int, str] | None = None  # the cell that keeps it from a type
        self._odd_start: tuple[int, str] | None = None  # a first cell of text, until the next
        self._padded: tuple[int, str] | None = None

    def see(self, line: int, cell: str) -> None:
        before = self._candidates
        if cell and self._odd_start:
            if any(_passes(test, cell) for _, test in _CANDIDATES):
                self.obstacle = self._odd_start
            self._odd_start = None
        if not before or not cell:
            return
        after = self._candidates = [each for each in before if _passes(each[1], cell)]
        if not after:
            if before is not _CANDIDATES or cell.lstrip(" +-$€£")[:1].isdigit():
                self.obstacle = line, cell
            else:
                self._odd_start = line, cell
        elif after[0][0] == "float":
            self._see_float(line, cell)

    def _see_float(self, line: int, cell: str) -> None:
        self.obstacle = self.obstacle or (line, cell)
        if not (found := _FRACTION.search(cell)):
            return
        if not (self._dots_may_group and _THOUSANDS.fullmatch(cell)):
            self._has_fraction = True
        if decimals := found[1]:
            if len(self._decimals) < 2:
                self._decimals.add(len(decimals))
            if len(decimals) > 1 and decimals.endswith("0"):
                self._padded = self._padded or (line, cell)

    @property
    def kind(self) -> str | None:
        """One of `cells.TYPES`, or None if the column is text or has only empty cells."""
        if not self._candidates or self._candidates is _CANDIDATES:
            return None
        kind = self._candidates[0][0]
        return None if kind == "float" and not self._has_fraction else kind

    @property
    def like_a_version(self) -> tuple[int, str] | None:
        """A cell such as 1.10, whose zero is not there to give every cell as many decimals."""
        return self._padded if self.kind == "float" and len(self._decimals) > 1 else None
