"""Write docs/commands.md from the commands' own --help.

Usage: python tools/command_reference.py
"""

from __future__ import annotations

import sys
from pathlib import Path

import click

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs" / "commands.md"

INTRODUCTION = """\
# Commands

<!-- Written by tools/command_reference.py. Edit the commands' help, then run it. -->

`python -m dststore` is the same program as `dststore`.

- A command that fails prints one line on standard error. Ctrl-C ends a command with status 130.
  If its output pipe is closed, a command ends without a message.
- Commands that only read never create or change the store. What a command wrote is on disk when
  it exits.
- Output is UTF-8. Types that JSON lacks are written with
  [tags](import-export.md#type-tags), such as `{"$tuple": [1, 2]}`.
- Negative numbers are ordinary arguments. Put `--` before any other argument that begins with a
  dash.
"""


def render(program: click.Group) -> str:
    root = click.Context(program, info_name="dststore", terminal_width=88)
    sections = [INTRODUCTION, _help_block(root)]
    for name in program.list_commands(root):
        command = program.get_command(root, name)
        assert command is not None
        sections += [f"## {name}\n", _help_block(click.Context(command, root, name))]
    return "\n".join(sections)


def _help_block(context: click.Context) -> str:
    return f"```text\n{context.get_help()}\n```\n"


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT))  # Describe this checkout, not an installed copy.
    from dststore.cli import main

    PAGE.write_text(render(main), encoding="utf-8")
