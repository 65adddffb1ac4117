"""Telling a table's header from a title, a comment and a row of data, by what the cells hold."""

from __future__ import annotations

import re

COMMENT_INITIALS = "#/-%"

_ROWS_COMPARED = 50
_COMMENT = re.compile(r"#|//|--(?= )|%(?= )")
_SPACED_COMMENT = re.compile(r"#(?=[ #])|//(?=[ /])|--(?= )|%(?= )")
_NUMBER = re.compile(r"[-+$€£]?[.,]?\d[-\d.,:/ T]*(e[-+]?\d+|%|Z)?", re.IGNORECASE)
_YEAR = re.compile(r"(19|20)\d\d")
_IDENTIFIERS = {"id", "key", "uuid", "guid", "pk", "sku", "isbn", "email", "url", "username"}
_USUAL_NAMES = _IDENTIFIERS | {"name", "value", "code", "date", "description", "country", "word"}


def comment_mark(text: str) -> str | None:
    """The sign of a comment with which the text starts."""
    found = _COMMENT.match(text)
    return found[0] if found else None


def spaced_comment_mark(text: str) -> str | None:
    """As `comment_mark`, but a colour or a hashtag is no comment."""
    found = _SPACED_COMMENT.match(text)
    return found[0] if found else None


def comment_option(line: str, others: list[str]) -> str | None:
    """The option that skips this line, and spares rows among `others` such as "#fff,white"."""
    mark = comment_mark(line)
    if mark is None:
        return None
    if line.startswith(f"{mark} ") and any(
        other.startswith(mark) and other[len(mark) :][:1].strip(mark + " \n") for other in others
    ):
        mark += " "
    return f"--comment '{mark}'"


def names_an_identifier(name: str) -> bool:
    """Whether a column of this name is meant to tell rows apart, as `user_id` and `userId` are."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name)
    return bool(words) and words[-1].lower() in _IDENTIFIERS


def is_like_data(cells: list[str], below: list[list[str]]) -> bool:
    """Whether some cell is a number or an address, as cells below it are."""
    return any(
        kind in ("number", "address") and kind in others for kind, others in _kinds(cells, below)
    )


def is_like_a_header(cells: list[str], below: list[list[str]]) -> bool:
    """Whether some cell is a usual name for a column, or is unlike all the cells below it."""
    if is_like_data(cells, below):
        return False
    return any(cell.strip().lower() in _USUAL_NAMES for cell in cells) or any(
        kind in ("word", "Word", "WORD") and others and kind not in others
        for kind, others in _kinds(cells, below)
    )


def _kinds(cells: list[str], below: list[list[str]]) -> list[tuple[str, set[str]]]:
    rows = below[:_ROWS_COMPARED]
    return [
        (_kind(cell), {_kind(row[place]) for row in rows if place < len(row)} - {"blank"})
        for place, cell in enumerate(cells)
    ]


def _kind(cell: str) -> str:
    cell = cell.strip()
    if not cell:
        return "blank"
    if _NUMBER.fullmatch(cell):
        return "year" if _YEAR.fullmatch(cell) else "number"  # Years also name columns.
    if "@" in cell or "://" in cell:
        return "address"
    if any(map(str.isdigit, cell)):
        return "code"
    return "WORD" if cell.isupper() else "Word" if cell[0].isupper() else "word"
