"""`list`."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import click

from dststore import Key, Table
from dststore.cli import display, hints, output, parsing, stores
from dststore.interchange.keys import as_json as key_as_json


@click.command("list", cls=parsing.Command)
@parsing.store_argument
@click.option("--prefix", metavar="P", help="List only keys that begin with P.")
@click.option("--start", metavar="KEY", help="List only KEY and the keys after it.")
@click.option("--stop", metavar="KEY", help="List only the keys before KEY.")
@click.option(
    "--match",
    "pattern",
    metavar="PATTERN",
    help="List only text keys that match PATTERN, where ? matches one character, * matches any "
    "number of characters, and \\ makes the next character literal.",
)
@click.option("--near", metavar="TEXT", help="List only text keys within --distance edits of TEXT.")
@click.option(
    "--distance",
    type=click.IntRange(min=0),
    metavar="N",
    help="The maximum edit distance for --near. The default is 1.",
)
@click.option(
    "--swaps", is_flag=True, help="With --near, count two neighbours exchanged as one edit."
)
@click.option(
    "--nearest-first", is_flag=True, help="With --near, list by distance, and then by key."
)
@click.option("--reverse", is_flag=True, help="List from the last key to the first.")
@click.option("--limit", type=click.IntRange(min=0), metavar="N", help="Stop after N keys.")
@click.option("--values", is_flag=True, help="Follow each key with a tab and its value.")
@click.option(
    "--json",
    "as_json",
    is_flag=True,
    help="Print JSON Lines, which preserve the type of every key and value. With --values, "
    "a key that expires has its Unix time in expires.",
)
@parsing.table_option
@parsing.key_type_option
def list_command(
    path: str,
    prefix: str | None,
    start: str | None,
    stop: str | None,
    pattern: str | None,
    near: str | None,
    distance: int | None,
    swaps: bool,
    nearest_first: bool,
    reverse: bool,
    limit: int | None,
    values: bool,
    as_json: bool,
    table: str | None,
    key_type: str,
) -> None:
    """Print keys in key order, one per line.

    If you give several filters, a key must pass all of them.

    A text key is printed as it is, unless it is empty, begins with a quotation mark, or contains a
    newline or another control character. Then it is printed as a JSON string, as all text keys are
    when --key-type is not str. Keys of other types are printed as JSON, except that bytes are
    printed in hex with --key-type hex.

    \b
    Examples:
      dststore list words.dst --prefix tre --limit 10
      dststore list words.dst --match 'c?t*'
      dststore list words.dst --near recieve --distance 2 --swaps --nearest-first
      dststore list users.dst --key-type int --start 100 --stop 200 --values
    """
    of_near = {
        "--distance": distance is not None,
        "--swaps": swaps,
        "--nearest-first": nearest_first,
    }
    for option, is_given in of_near.items():
        if is_given and near is None:
            raise click.UsageError(f"{option} needs --near")
    bounds = [None if text is None else parsing.key(text, key_type) for text in (start, stop)]
    instead = "use --start and --stop"
    query = _Query(
        prefix=None if prefix is None else parsing.prefix(prefix, key_type, instead),
        start=bounds[0],
        stop=bounds[1],
        pattern=pattern,
        near=near,
        distance=1 if distance is None else distance,
        swaps=swaps,
        nearest_first=nearest_first,
        reverse=reverse,
    )
    with stores.open_store(path, "r") as db, db.snapshot() as view:
        source = stores.find_table(view, path, table)
        pairs = query.items(source) if values else ((key, None) for key in query.keys(source))
        listing = Listing(source, key_type, values, as_json)
        most = None if limit is None else min(limit, sys.maxsize)
        output.write_lines(listing.line(key, value) for key, value in islice(pairs, most))
        if limit != 0 and (hint := listing.hint(query.bound)):
            output.warn(f"{path}: {hint}")


class Listing:
    """Writes the lines, and notices what the user may have missed."""

    def __init__(self, table: Table, key_type: str, has_values: bool, as_json: bool) -> None:
        self._table = table
        self._key_type = key_type
        self._has_values = has_values
        self._as_json = as_json
        self._types: set[type] = set()
        self._expiring: Key | None = None

    @property
    def has_lines(self) -> bool:
        return bool(self._types)

    def line(self, key: Key, value: object) -> str:
        self._types.add(type(key))
        if not self._as_json:
            text = display.key_text(key, self._key_type)
            return f"{text}\t{display.value_text(value)}" if self._has_values else text
        if not self._has_values:  # Such a line is a bare key, with no room for an expiry.
            if self._expiring is None and self._table.expiry(key) is not None:
                self._expiring = key
            return display.key_json(key)
        row = {"key": key_as_json(key), "value": value}
        if (expires := self._table.expiry(key)) is not None:
            row["expires"] = expires
        return display.value_json(row)

    def hint(self, bound: Key | None) -> str:
        table = self._table
        misfit = ""
        if bound is not None and type(bound) not in self._types:
            misfit = hints.keys_of_another_type(table, bound)
        if not self._types:
            advice = misfit if len(table) else hints.tables(table)
            return advice and f"no keys found{advice}"
        if misfit:
            return f"no listed key has the type of the bound{misfit}"
        return self.expiry_hint()

    def expiry_hint(self) -> str:
        table = self._table
        if self._expiring is None:
            return ""
        return (
            f"{display.shorten(display.key_json(self._expiring), 80)} expires at "
            f"{table.expiry(self._expiring)}; add --values for the expiry of every key that has one"
        )


@dataclass(frozen=True)
class _Query:
    prefix: str | bytes | tuple[Key, ...] | None
    start: Key | None
    stop: Key | None
    pattern: str | None
    near: str | None
    distance: int
    swaps: bool
    nearest_first: bool
    reverse: bool

    def __post_init__(self) -> None:
        bounds = self.prefix, self.start, self.stop
        if self._is_search and not all(isinstance(bound, str | None) for bound in bounds):
            raise click.UsageError("--match and --near find text keys, so bounds must be text too")

    @property
    def bound(self) -> Key | None:
        """Any one of the bounds, unless the query is one that only text can meet."""
        if self._is_search:
            return None
        return next((key for key in (self.start, self.stop, self.prefix) if key is not None), None)

    @property
    def _is_search(self) -> bool:
        return self.pattern is not None or self.near is not None

    def keys(self, table: Table) -> Iterable[Key]:
        if not self._is_search:
            return table.scan_keys(self.start, self.stop, prefix=self.prefix, reverse=self.reverse)
        found = filter(self._is_in_bounds, self._search(table))
        return reversed(list(found)) if self.reverse else found

    def items(self, table: Table) -> Iterable[tuple[Key, object]]:
        if not self._is_search:
            return table.scan(self.start, self.stop, prefix=self.prefix, reverse=self.reverse)
        return ((key, table[key]) for key in self.keys(table))

    def _search(self, table: Table) -> Iterable[str]:
        if self.near is None:
            return table.match(self.pattern or "")
        close = table.near(
            self.near, self.distance, swaps=self.swaps, nearest_first=self.nearest_first
        )
        if self.pattern is None:
            return close
        found = list(close)
        fitting = set(found).intersection(table.match(self.pattern))
        return filter(fitting.__contains__, found)

    def _is_in_bounds(self, key: str) -> bool:
        return (
            (not isinstance(self.prefix, str) or key.startswith(self.prefix))
            and (not isinstance(self.start, str) or key >= self.start)
            and (not isinstance(self.stop, str) or key < self.stop)
        )
