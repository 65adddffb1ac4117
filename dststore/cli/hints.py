"""What to try when a command finds nothing. Each hint continues a sentence, or is empty."""

from __future__ import annotations

from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING

from dststore.cli import display
from dststore.interchange.escapes import quoted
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


def tables(db: Table) -> str:
    """The named tables that have keys, if the user chose none."""
    names = [name for name in db.tables() if len(db.table(name))] if db.name is None else []
    return f"; give --table for a named table: {table_names(names)}" if names else ""


def key_elsewhere(table: Table, typed: str, key_type: str) -> str:
    """A key of another type looks the same in a listing, and one in a named table is not in it."""
    keys = {}
    for each in (key_type, *KEY_TYPES):
        with suppress(ValueError):
            keys[each] = parse_key(typed, each)
    for name in [None, *table.tables()] if table.name is None else [None]:
        holder = table if name is None else table.table(name)
        for each, key in keys.items():
            with suppress(ValueError):  # The key may be too long for this type.
                if key in holder:
                    options = [] if name is None else [f"--table {quoted(name)}"]
                    options += [] if each == key_type else [f"--key-type {each}"]
                    return f"; {' '.join(options)} finds one" if options else ""
    return ""


def table_names(names: list[str]) -> str:
    listed = ", ".join(quoted(display.shorten(name, 200)) for name in names[:_MOST_TABLES_NAMED])
    more = len(names) - _MOST_TABLES_NAMED
    return f"{listed} and {more:,} more" if more > 0 else listed


def keys_of_another_type(table: Table, bound: Key) -> str:
    """Keys are ordered by type first, so a bound of another type selects all of them or none."""
    for key in islice(table, _KEYS_SAMPLED):
        if type(key) is not type(bound):
            noun, key_type = _OTHER_TYPES[type(key)]
            example = quoted(display.shorten(display.key_text(key, key_type), 80))
            return f"; the table has {noun} keys, as in --key-type {key_type} --start {example}"
    return ""
