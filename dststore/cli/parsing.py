"""The arguments and options that commands share."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import click

import dststore
from dststore.cli import output
from dststore.interchange.keys import KEY_TYPES, parse_key

if TYPE_CHECKING:
    from click.shell_completion import CompletionItem

    from dststore import Key

_TYPED_OPTIONS = "dststore.typed_options"


def _show_help(ctx: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked and not ctx.resilient_parsing:
        output.write_lines([ctx.get_help()])
        ctx.exit()


# Click's own help option and `click.Path` search for translations, which slows every start.
HELP = click.Option(
    ["-h", "--help"],
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_help,
    help="Show this message and exit.",
)


class Command(click.Command):
    """A command to which a negative number is an argument, not an unknown option."""

    def get_help_option(self, ctx: click.Context) -> click.Option:
        return HELP

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:
            args = self._options_first(ctx, args)
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            if isinstance(error, click.NoSuchOption) and not error.possibilities:
                advice = "put the options first, and -- before an argument that begins with a dash"
                ctx.fail(f"No such option: {error.option_name}; {advice}")
            ctx.fail(error.format_message())  # The parser's own errors do not name the command.

    def _options_first(self, ctx: click.Context, args: list[str]) -> list[str]:
        take_a_value = {
            name
            for param in self.params
            if isinstance(param, click.Option) and not param.is_flag
            for name in param.opts
        }
        options: list[str] = []
        arguments: list[str] = []
        words = iter(args)
        for word in words:
            if word == "--":
                arguments.extend(words)
            elif not word.startswith("-") or word[1:2] in "0123456789.":
                arguments.append(word)
            else:
                options.append(word)
                if word in take_a_value:
                    if (value := next(words, None)) is None:
                        return args  # for click to say that the value is missing
                    options.append(value)
        ctx.meta[_TYPED_OPTIONS] = options
        return [*options, "--", *arguments]


def retyped(command: str, *arguments: str) -> str:
    """The running command with other arguments and the same options, for a message to suggest."""
    import shlex

    options = click.get_current_context().meta[_TYPED_OPTIONS]
    return shlex.join(["dststore", command, *arguments, *options])


def key(text: str, key_type: str) -> Key:
    """The key that the user typed."""
    try:
        return parse_key(text, key_type)
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def prefix(text: str, key_type: str, otherwise: str) -> str | bytes | tuple[Key, ...]:
    """The start of a key. `otherwise` says what to do about integers, which have none."""
    typed = key(text, key_type)
    if isinstance(typed, int):
        raise click.UsageError(f"integers have no prefix; {otherwise}")
    return typed


def complete_file(ctx: click.Context, _: click.Parameter, typed: str) -> list[CompletionItem]:
    from click.shell_completion import CompletionItem

    return [CompletionItem(typed, type="file")]


def complete_table(ctx: click.Context, _: click.Parameter, typed: str) -> list[str]:
    # While an option lacks its value, click leaves the arguments unassigned in `ctx.args`.
    path = ctx.params.get("path") or next(iter(ctx.args), None)
    if isinstance(path, str):
        with suppress(dststore.Error, OSError), dststore.open(path, "r") as db:
            return [name for name in db.tables() if name.startswith(typed) and name.isprintable()]
    return []


def _check_table(ctx: click.Context, _: click.Parameter, name: str | None) -> str | None:
    if name == "":
        raise click.BadParameter("it cannot be empty; leave it out for the unnamed table")
    return name


store_argument = click.argument("path", metavar="DB", shell_complete=complete_file)

table_option = click.option(
    "--table",
    metavar="NAME",
    callback=_check_table,
    shell_complete=complete_table,
    help="Use this table instead of the unnamed one.",
)

key_type_option = click.option(
    "--key-type",
    type=click.Choice(KEY_TYPES),
    default="str",
    help="The format of keys: text (the default), an integer, bytes in hex, or JSON, in which an "
    "array means a tuple.",
)

index_option = click.option(
    "--index",
    type=click.Choice(dststore.INDEXES),
    help="The index of a new store or table. Use dst (the default) for the fastest lookups, or "
    "tst for keys in order and for text queries.",
)

json_report_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as JSON."
)
