"""`find` and `index`."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import Any

import click

from dststore import Condition, FieldIndex, Selection, Table
from dststore.cli import (
    conditions,
    display,
    fields,
    hints,
    mismatches,
    output,
    parsing,
    progress,
    stores,
)
from dststore.cli.commands.listing import Listing
from dststore.cli.failures import Failure


@click.command("find", cls=parsing.Command)
@parsing.store_argument
@click.argument("typed", metavar="[CONDITION]...", nargs=-1)
@click.option(
    "--order-by",
    metavar="FIELD",
    help="Sort by this field, and then by key. Entries without it come last.",
)
@click.option("--reverse", is_flag=True, help="With --order-by, begin with the highest.")
@click.option("--limit", type=click.IntRange(min=0), metavar="N", help="Stop after N entries.")
@click.option("--count", is_flag=True, help="Print only the number of entries.")
@click.option("--values", is_flag=True, help="Follow each key with a tab and its value.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON Lines, as 'list' does.")
@click.option(
    "--explain", is_flag=True, help="Do not search, but print which index the search would use."
)
@parsing.table_option
@parsing.key_type_option
def find_command(
    path: str,
    typed: tuple[str, ...],
    order_by: str | None,
    reverse: bool,
    limit: int | None,
    count: bool,
    values: bool,
    as_json: bool,
    explain: bool,
    table: str | None,
    key_type: str,
) -> None:
    """Print the keys whose values meet every condition.

    A CONDITION is a field, an operator and a value, with no spaces between them. The operators are
    =, !=, <, <=, >, >=, and a colon, which looks for a member of a list, tuple or set. An entry
    without the field meets no condition on it, not even !=. Quote < and > for the shell.

    In a field, a dot reaches inside, as in login.email, and [0] is a position in a list or an
    integer key. A dot alone is the whole value. A backslash makes the next character part of a
    name.

    A value stands for its text, and also for the number, true, false, null, ISO date or time, or
    UUID that it spells. So n=7 finds both 7 and "7", n!=7 finds neither, and zip=01234 finds only
    text. As in Python, true equals 1. With <, <=, > and >=, a number is compared only with numbers.
    A value in double quotes is a JSON string, and stands only for that text.

    Against a datetime, a date means its midnight. If the stored datetime has an offset and the
    value has none, the value is taken as UTC.

    Keys are printed as by 'list', in no particular order unless you give --order-by. The exit
    status is 0 even if nothing is found. If that is because no entry has a field, or because the
    field holds another kind of value, a line on standard error says so.

    \b
    Examples:
      dststore find packages.dst section=python 'size>1000' --values
      dststore find packages.dst tags:gui --order-by size --reverse --limit 10
      dststore find users.dst login.email=ada@example.org
      dststore find users.dst 'seen>=2024-01-01' 'zip!="7"' --count
    """
    if reverse and order_by is None:
        raise click.UsageError("--reverse needs --order-by")
    if count and values:
        raise click.UsageError("give --count or --values, not both")
    comparisons, required = [], []
    for each in typed:
        with conditions.checking("condition", each):
            comparisons.append(conditions.parse(each))
            required.append(comparisons[-1].condition())
    order = None if order_by is None else _parse_field(order_by)
    with stores.open_store(path, "r") as db, db.snapshot() as view:
        source = stores.find_table(view, path, table)
        with conditions.checking("conditions"):
            found = source.find(*required)
        if order is not None:
            found = found.order_by(fields.at(order), reverse=reverse)
        if limit is not None:
            found = found.limit(min(limit, sys.maxsize))
        if explain:
            (output.report_json if as_json else output.report)(found.explain())
            return
        listing = Listing(source, key_type, values, as_json)
        has_any = _print_count(found) if count else _print_entries(found, listing, values)
        if not has_any:
            hint = "" if limit == 0 else _why_nothing(source, comparisons)
        elif order is not None and not count and _lacks_order(source, required, order):
            hint = f"no entry that was found has the field {fields.named(order)} to order by"
        else:
            hint = listing.expiry_hint()
    if hint:
        output.warn(f"{path}: {hint}")


def _print_count(found: Selection[Any, Any]) -> bool:
    total = found.count()
    output.write_lines([str(total)])
    return total > 0


def _print_entries(found: Selection[Any, Any], listing: Listing, with_values: bool) -> bool:
    pairs = found if with_values else ((key, None) for key in found.keys())  # noqa: SIM118
    output.write_lines(listing.line(key, value) for key, value in pairs)
    return listing.has_lines


def _why_nothing(table: Table, comparisons: list[conditions.Comparison]) -> str:
    if not len(table):
        advice = hints.tables(table)
        return advice and f"no keys found{advice}"
    causes = (mismatches.of_comparison(table, each) for each in comparisons)
    return next(filter(None, causes), "")


def _lacks_order(table: Table, required: list[Condition], order: fields.Path) -> bool:
    """An indexed field is no slip of the pen, and asking might read more than the search did."""
    if any(order in fields.of_index(index) for index in table.indexes()):
        return False
    return not table.find(*required, fields.at(order).exists()).limit(1).count()


@click.command("index", cls=parsing.Command)
@parsing.store_argument
@click.argument("typed", metavar="[FIELD]...", nargs=-1)
@click.option(
    "--unique",
    is_flag=True,
    help="Refuse two entries that are equal in these fields, now and in every later write.",
)
@click.option("--drop", is_flag=True, help="Remove the index on these fields.")
@click.option("--json", "as_json", is_flag=True, help="List the indexes as JSON.")
@parsing.table_option
def index_command(
    path: str, typed: tuple[str, ...], unique: bool, drop: bool, as_json: bool, table: str | None
) -> None:
    """Create, drop or list indexes on fields of values.

    An index makes 'find' faster, and never changes what it finds. It is stored in the file, and
    every writer keeps it up to date. Several fields make one compound index. Write a FIELD as for
    'find'. If the index exists already, nothing changes.

    Without a FIELD, the table's indexes are printed, one per line, as the arguments that create
    them.

    \b
    Examples:
      dststore index packages.dst maintainer size
      dststore index users.dst login.email --unique
      dststore index users.dst login.email --drop
      dststore index users.dst
    """
    if unique and drop:
        raise click.UsageError("give --unique or --drop, not both")
    if not typed:
        if unique or drop:
            raise click.UsageError("name the fields of the index")
        with stores.reading(path, table) as source:
            _print_indexes(source.indexes(), as_json)
        return
    paths = tuple(map(_parse_field, typed))
    with stores.open_store(path, "w") as db:
        target = stores.find_table(db, path, table)
        if drop:
            _drop_index(path, target, paths)
        else:
            _create_index(path, target, paths, unique)


def _print_indexes(indexes: list[FieldIndex], as_json: bool) -> None:
    if as_json:
        output.report_json(
            [
                {"fields": list(map(fields.spell, fields.of_index(index))), "unique": index.unique}
                for index in indexes
            ]
        )
    else:
        output.write_lines(
            _words(fields.of_index(index)) + " --unique" * index.unique for index in indexes
        )


def _create_index(path: str, table: Table, paths: tuple[fields.Path, ...], unique: bool) -> None:
    with conditions.checking("index"), progress.percentage("Indexing") as report:
        table.create_index(*map(fields.at, paths), unique=unique, progress=report)
    causes = (mismatches.of_field(table, each) for each in paths)
    if len(table) and (cause := next(filter(None, causes), "")):
        output.warn(f"{path}: the index is ready, but {cause}")
    elif not len(table) and (advice := hints.tables(table)):
        output.warn(f"{path}: the index is ready, but the unnamed table is empty{advice}")


def _drop_index(path: str, table: Table, paths: tuple[fields.Path, ...]) -> None:
    with table.transaction():
        present = list(map(fields.of_index, table.indexes()))
        if paths not in present:
            listed = display.shorten(", ".join(map(_words, present)), 400)
            others = f"it has: {listed}" if present else "it has none"
            raise Failure(f"{path}: the table has no index on {_words(paths)}; {others}")
        table.drop_index(*map(fields.at, paths))


def _words(paths: Iterable[fields.Path]) -> str:
    return " ".join(map(fields.for_shell, paths))


def _parse_field(typed: str) -> fields.Path:
    with conditions.checking("field", typed):
        path = fields.parse(typed)
        fields.at(path)  # The library has limits of its own.
    return path
