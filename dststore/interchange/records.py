"""What every reader is given, yields and raises."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from dststore import Key

if TYPE_CHECKING:
    from dststore import FieldIndex


@dataclass(frozen=True)
class Options:
    """How to read a file. Each field is an option of `dststore import`; None means detect."""

    format: str | None = None
    encoding: str | None = None
    key: str | tuple[str, ...] | None = None
    value: str | tuple[str, ...] | None = None
    key_type: str | tuple[str, ...] | None = None
    table: str | None = None
    rows: str | None = None
    comment: str | tuple[str, ...] | None = None
    delimiter: str | None = None
    skip: int | None = None
    header: bool = True
    row_names: bool = False
    quotes: bool = True
    escape: str | None = None
    pad: bool = False
    types: tuple[tuple[str, str], ...] = ()  # each a column and its type
    infer: bool = False
    row_numbers: bool = False

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """The columns of the key. Several make a tuple."""
        return _each(self.key)

    @cached_property
    def values(self) -> tuple[str, ...]:
        """The columns of the value. Several make a dict."""
        return _each(self.value)

    @cached_property
    def comments(self) -> tuple[str, ...]:
        """What a line that is a comment starts with."""
        return _each(self.comment)

    @cached_property
    def key_types(self) -> tuple[str | None, ...]:
        """One for each part of the key."""
        parts, given = len(self.keys) or 1, _each(self.key_type) or (None,)
        return given if len(given) == parts else given[-1:] * parts

    @property
    def columns(self) -> list[str]:
        """The columns that were asked for by name."""
        return [*self.keys, *self.values, *(name for name, _ in self.types)]


def _each(given: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else given or ()


class Notes:
    """What the user should check, with each kind of doubt told once."""

    def __init__(self) -> None:
        self._sentences: dict[str, str] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._sentences.values())

    def __contains__(self, kind: str) -> bool:
        return kind in self._sentences

    def add(self, kind: str, sentence: str) -> None:
        self._sentences.setdefault(kind, sentence)

    def check_key(self, line: int, key: Key | None) -> None:
        if isinstance(key, str):
            if not key:
                self.add("empty key", f"the key on line {line} is empty")
            elif key != key.strip():
                self.add("spaces", f"spaces around keys were kept, first on line {line}")
        elif isinstance(key, tuple):
            for part in key:
                self.check_key(line, part)

    def add_comment(self, line: int, option: str | None) -> None:
        advice = f" ({option} skips it)" if option else ""
        self.add("comment", f"line {line} looks like a comment, and was stored{advice}")


class Row(NamedTuple):
    """A key and its value, with the line of the file on which they begin."""

    line: int
    key: Key | None  # None stands for the table's next row number.
    value: object
    table: str | None = None
    expires: float | None = None


class TableStart(NamedTuple):
    """A table that an export holds, which may have no rows."""

    name: str | None
    tree: str
    indexes: tuple[FieldIndex, ...] = ()
    line: int = 0
    limit: int | None = None
    compress: bool = False


Record = Row | TableStart


class InputError(ValueError):
    """A file cannot be imported. The message has the line, the cause and the way out."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line = line
        self.cause = cause
