"""What to try when a command finds nothing. Each hint continues a sentence, or is empty."""

from __future__ import annotations

from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING

from dststore.cli import display
from dststore.interchange.keys import KEY_TYPES, parse_key

if TYPE_CHECKING:
    from dststore import Key, Table

_MOST_TABLES_NAMED = 10
_KEYS_SAMPLED = 1000
_OTHER_TYPES = {
    int: ("integer", "int"),
    bytes: ("bytes", "hex"),
    tuple: ("tuple", "json"),
    str: ("text", "str"),
}


def tables(db: Table, chosen: str | None, key: Key | None = None) -> str:
    """The named tables, if the user chose none. One that has `key` is pointed out."""
    names = db.tables() if chosen is None else []
    if not names:
        return ""
    holder = next((name for name in names if key is not None and key in db.table(name)), None)
    found = "" if holder is None else f"; it is in table {holder!r}"
    return f"{found}; give --table for a named table: {table_names(names)}"


def table_names(names: list[str]) -> str:
    listed = ", ".join(repr(display.shorten(name, 60)) for name in names[:_MOST_TABLES_NAMED])
    more = len(names) - _MOST_TABLES_NAMED
    return f"{listed} and {more:,} more" if more > 0 else listed


def key_of_another_type(table: Table, typed: str) -> str:
    """A key of another type looks the same in a listing, so point to it if there is one."""
    for key_type in KEY_TYPES:
        with suppress(ValueError):
            if parse_key(typed, key_type) in table:
                return f"; --key-type {key_type} finds one"
    return ""


def keys_of_another_type(table: Table, bound: Key) -> str:
    """Keys are ordered by type first, so a bound of another type selects all of them or none."""
    for key in islice(table, _KEYS_SAMPLED):
        if type(key) is not type(bound):
            noun, key_type = _OTHER_TYPES[type(key)]
            return f"; the table has {noun} keys, which need --key-type {key_type}"
    return ""
