"""The `dststore` command. Each subcommand parses, calls the library, and prints.

Scripts run `dststore get` in loops, so whatever it does not need is imported only when used.
"""

from __future__ import annotations

import atexit
import gc
import sys

# What these imports make lives until the exit, so the collector need never look through it.
_was_collecting = gc.isenabled()
gc.disable()
try:
    from importlib import import_module
    from typing import Any

    import click

    import dststore
    from dststore.cli import failures, output, parsing
finally:
    gc.freeze()
    if _was_collecting:
        gc.enable()

# Each command, in the order that --help lists them, and its module under `commands`.
_MODULES = {
    "put": "entries",
    "get": "entries",
    "incr": "entries",
    "delete": "entries",
    "list": "listing",
    "find": "finding",
    "index": "finding",
    "watch": "watching",
    "import": "importing",
    "export": "exporting",
    "migrate": "migrating",
    "tables": "tables",
    "clear": "tables",
    "drop": "tables",
    "stats": "stats",
    "tree": "tree",
    "check": "upkeep",
    "compact": "upkeep",
    "backup": "upkeep",
    "salvage": "upkeep",
    "completion": "completion",
}
# What other tools call the commands.
_SYNONYMS = {
    "put": ("set", "add", "insert", "write", "store", "update", "create"),
    "get": ("cat", "read", "show", "fetch"),
    "incr": ("increment", "decr", "decrement"),
    "delete": ("del", "rm", "remove", "unset"),
    "list": ("ls", "keys", "scan"),
    "find": ("search", "query", "select", "where", "filter"),
    "watch": ("tail", "follow", "subscribe"),
    "import": ("load", "restore"),
    "export": ("dump", "save"),
    "migrate": ("convert",),
    "clear": ("truncate", "empty", "flush"),
    "stats": ("info", "stat", "count", "size"),
    "check": ("verify", "fsck"),
    "compact": ("vacuum", "gc"),
    "backup": ("copy", "cp"),
    "salvage": ("repair", "recover"),
    "--help": ("help",),
    "--version": ("version",),
}


class _Program(click.Group):
    """Loads a command when it is asked for, and reports every failure in one line."""

    def main(self, *args: Any, **options: Any) -> Any:
        """On Windows, click would take a key or a value such as `*` or `%PATH%` for a pattern."""
        return super().main(*args, windows_expand_args=False, **options)

    def get_help_option(self, ctx: click.Context) -> click.Option:
        return parsing.HELP

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        module = import_module(f"{__name__}.commands.{_MODULES[cmd_name]}")
        command: click.Command = getattr(module, f"{cmd_name}_command")
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in _MODULES and not args[0].startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"No such command {args[0]!r}{_suggestion(*args)}")
        return super().resolve_command(ctx, args)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not args and not ctx.resilient_parsing:
            click.echo(ctx.get_help(), err=True)
            ctx.exit(failures.WRONG_USAGE)
        with failures.reported():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        if hasattr(sys, "set_int_max_str_digits"):
            sys.set_int_max_str_digits(0)  # Keys and values are integers of any size.
        with failures.reported():
            return super().invoke(ctx)


def _suggestion(typed: str, following: str = "", *rest: str) -> str:
    from difflib import get_close_matches

    if typed == "help" and following in _MODULES:
        return f"; did you mean 'dststore {following} --help'?"
    if following in _MODULES:
        return f"; the command comes first, as in 'dststore {following} {typed}'"
    meant = [name for name, others in _SYNONYMS.items() if typed.lower() in others]
    meant += get_close_matches(typed.lower(), _MODULES, 1)
    return f"; did you mean 'dststore {meant[0]}'?" if meant else ""


def _show_version(ctx: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked and not ctx.resilient_parsing:
        core = "compiled core" if dststore.COMPILED else "pure Python core, not compiled"
        output.write_lines([f"dststore {dststore.__version__} ({core})"])
        ctx.exit()


@click.group(
    "dststore",
    cls=_Program,
    epilog="The exit status is 0 on success, 1 if a key is not found (or with --if-absent, is "
    "found), 2 for a usage error, and 3 for any other failure.",
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version, and whether the core is compiled.",
)
def main() -> None:
    """Read, write and maintain a dststore key-value store.

    A store is one file. In each command, DB is the path of that file.

    \b
    Examples:
      dststore put notes.dst greeting hello
      dststore get notes.dst greeting
      dststore import --help
    """
    # Files are closed by then, so Python's last garbage collection would only delay the exit.
    atexit.register(gc.freeze)
