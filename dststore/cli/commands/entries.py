"""`put`, `get`, `incr` and `delete`."""

from __future__ import annotations

import sys
from contextlib import suppress
from typing import TYPE_CHECKING

import click

from dststore.cli import display, hints, output, parsing, stores
from dststore.cli.failures import KEY_EXISTS, NO_SUCH_KEY, Failure
from dststore.interchange.escapes import escape

if TYPE_CHECKING:
    from dststore import Key

_ABSENT = object()
_MOST_KEYS_NAMED = 5
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


def _parse_ttl(ctx: click.Context, _: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    number, unit = (text[:-1], text[-1]) if text[-1:] in _SECONDS else (text, "s")
    with suppress(ValueError):
        if 0 < (seconds := float(number) * _SECONDS[unit]) < float("inf"):
            return seconds
    raise click.UsageError(
        f"--ttl must be a positive number of seconds, or of another unit, as in 90m, 12h or 7d; "
        f"not {text!r}"
    )


@click.command("put", cls=parsing.Command)
@parsing.store_argument
@click.argument("typed_key", metavar="KEY")
@click.argument("text", metavar="[VALUE]", required=False)
@click.option("--json", "as_json", is_flag=True, help="Parse the value as JSON.")
@click.option(
    "--ttl",
    metavar="TIME",
    callback=_parse_ttl,
    help="Expire the key after this time: seconds, or a number with s, m, h or d, such as 90m.",
)
@click.option(
    "--if-absent",
    is_flag=True,
    help="If the key is already there, change nothing and exit with status 1.",
)
@parsing.table_option
@parsing.key_type_option
@parsing.index_option
def put_command(
    path: str,
    typed_key: str,
    text: str | None,
    as_json: bool,
    ttl: float | None,
    if_absent: bool,
    table: str | None,
    key_type: str,
    index: str | None,
) -> None:
    """Store a value, creating the store if necessary.

    VALUE is stored as text. If VALUE is omitted, the exact bytes of standard input are stored.

    \b
    Examples:
      dststore put notes.dst greeting hello
      dststore put notes.dst ada '{"born": 1815}' --json --table people
      dststore put notes.dst token abc123 --ttl 90m
      dststore put notes.dst logo < logo.png
      dststore put notes.dst welcomed yes --if-absent && echo Welcome
    """
    key = parsing.key(typed_key, key_type)
    given = _read_standard_input() if text is None else text
    value = _parse_json(given) if as_json else given
    with stores.open_to_fill(path, table, index) as db, db.transaction():
        target = db if table is None else db.table(table, index=index)
        if not if_absent:
            target.put(key, value, ttl=ttl)
        elif not target.add(key, value, ttl=ttl):
            raise Failure(f"{path}: the key is already there: {_named(key)}", KEY_EXISTS)


@click.command("get", cls=parsing.Command)
@parsing.store_argument
@click.argument("typed_key", metavar="KEY")
@click.option("--json", "as_json", is_flag=True, help="Print text and bytes as JSON too.")
@click.option(
    "--default",
    metavar="TEXT",
    help="If the key, the table or the store is missing, print TEXT and exit with status 0. "
    "TEXT is printed as it is, even with --json.",
)
@parsing.table_option
@parsing.key_type_option
def get_command(
    path: str, typed_key: str, as_json: bool, default: str | None, table: str | None, key_type: str
) -> None:
    """Print the value of a key.

    Text is printed with a newline after it, and bytes are written exactly as stored. Any other
    value is printed as one line of JSON, which 'put --json' accepts. On a terminal, control
    characters are shown escaped.

    \b
    Examples:
      dststore get notes.dst greeting
      dststore get notes.dst logo > logo.png
      dststore get users.dst 42 --key-type int
      dststore get notes.dst last-run --default never
    """
    key = parsing.key(typed_key, key_type)
    try:
        with stores.reading(path, table, NO_SUCH_KEY) as source:
            value = source.get(key, _ABSENT)
            if value is _ABSENT and default is None:
                raise _no_such_keys(path, [key], hints.key_elsewhere(source, typed_key, key_type))
    except stores.Missing:
        if default is None:
            raise
        value = _ABSENT
    if value is _ABSENT:
        _print(default, as_json=False)
    else:
        _print(value, as_json)


def _print(value: object, as_json: bool) -> None:
    if as_json or not isinstance(value, str | bytes):
        output.report_json(value)
    elif output.is_terminal():
        text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else value
        output.write_lines([escape(text, keep="\n\t").removesuffix("\n")])
    else:
        output.write([value] if isinstance(value, bytes) else [_encode(value), b"\n"])


@click.command("incr", cls=parsing.Command)
@parsing.store_argument
@click.argument("typed_key", metavar="KEY")
@click.option(
    "--by", type=int, default=1, metavar="N", help="Add N, which may be negative, instead of 1."
)
@click.option(
    "--ttl",
    metavar="TIME",
    callback=_parse_ttl,
    help="Expire a new counter after this time: seconds, or a number with s, m, h or d. A counter "
    "that exists keeps its expiry.",
)
@parsing.table_option
@parsing.key_type_option
@parsing.index_option
def incr_command(
    path: str,
    typed_key: str,
    by: int,
    ttl: float | None,
    table: str | None,
    key_type: str,
    index: str | None,
) -> None:
    """Add to a counter, and print the sum.

    A missing counter starts at 0, and the store is created if necessary. The change is atomic, so
    processes that count at the same time lose no count, and each prints its own sum.

    \b
    Examples:
      dststore incr notes.dst runs
      dststore incr notes.dst stock --by -3
      dststore incr notes.dst requests --ttl 1h
    """
    key = parsing.key(typed_key, key_type)
    with stores.open_to_fill(path, table, index) as db, db.transaction():
        target = db if table is None else db.table(table, index=index)
        try:
            total = target.incr(key, by, ttl=ttl)
        except TypeError:
            raise Failure(
                f"{path}: the value of {_named(key)} is not stored as an integer; "
                "to set a counter, use 'put' with --json"
            ) from None
    output.write_lines([str(total)])


@click.command("delete", cls=parsing.Command)
@parsing.store_argument
@click.argument("typed_keys", metavar="[KEY]...", nargs=-1)
@click.option("--prefix", metavar="P", help="Remove every key that begins with P.")
@parsing.table_option
@parsing.key_type_option
def delete_command(
    path: str, typed_keys: tuple[str, ...], prefix: str | None, table: str | None, key_type: str
) -> None:
    """Remove keys.

    If some of the keys are absent, the others are still removed, and the exit status is 1.

    With --prefix, the keys are removed in one transaction, and the exit status is 0 even if the
    table has none. The store and the table must exist. An empty prefix is a usage error, because
    it is usually an unset variable.

    \b
    Examples:
      dststore delete notes.dst greeting token
      dststore delete notes.dst --prefix session:
    """
    if bool(typed_keys) == (prefix is not None):
        raise click.UsageError("give either keys or --prefix")
    if prefix is None:
        _delete_keys(path, typed_keys, table, key_type)
    else:
        _delete_prefix(path, prefix, table, key_type)


def _delete_prefix(path: str, typed: str, table: str | None, key_type: str) -> None:
    prefix = parsing.prefix(typed, key_type, "name each key")
    if not prefix:
        raise click.UsageError("the prefix is empty; to remove every key, use 'dststore clear'")
    with stores.open_store(path, "w") as db, db.transaction():
        stores.find_table(db, path, table, NO_SUCH_KEY).delete_range(prefix=prefix)


def _delete_keys(path: str, typed_keys: tuple[str, ...], table: str | None, key_type: str) -> None:
    keys = {parsing.key(typed, key_type): typed for typed in typed_keys}
    absent = []
    with stores.open_store(path, "w") as db:
        with db.transaction():
            target = stores.find_table(db, path, table, NO_SUCH_KEY)
            for key in keys:
                try:
                    del target[key]
                except KeyError:
                    absent.append(key)
        if absent:
            raise _no_such_keys(
                path, absent, hints.key_elsewhere(target, keys[absent[0]], key_type)
            )


def _read_standard_input() -> bytes:
    if sys.stdin.isatty():
        output.warn("type the value, then Ctrl-D on a line of its own")
    return sys.stdin.buffer.read()


def _parse_json(given: str | bytes) -> object:
    from dststore.interchange import tagged

    try:
        return tagged.loads(given)
    except ValueError as error:
        raise click.UsageError(f"the value is not valid JSON: {error}") from None


def _encode(text: str) -> bytes:
    try:
        return text.encode(errors="surrogateescape")  # An argument's odd bytes come back as typed.
    except UnicodeEncodeError:
        return text.encode(errors="surrogatepass")


def _named(key: Key) -> str:
    return display.shorten(display.key_json(key), 80)


def _no_such_keys(path: str, keys: list[Key], hint: str) -> Failure:
    named = ", ".join(map(_named, keys[:_MOST_KEYS_NAMED]))
    if len(keys) > _MOST_KEYS_NAMED:
        named += f" and {len(keys) - _MOST_KEYS_NAMED:,} more"
    return Failure(f"{path}: no such key: {named}{hint}", NO_SUCH_KEY)
