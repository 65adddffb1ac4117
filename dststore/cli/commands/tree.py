"""`tree`."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import click

from dststore import Branch
from dststore.cli import display, output, parsing, stores
from dststore.interchange.escapes import escape
from dststore.interchange.keys import as_json as key_as_json

_LONGEST_CAPTION = 48
_LEVELS_TO_A_KEY = 3


@click.command("tree", cls=parsing.Command)
@parsing.store_argument
@click.option(
    "--levels",
    type=click.IntRange(1, 200),
    default=4,
    metavar="N",
    help="How many levels to draw. The default is 4.",
)
@click.option("--dot", is_flag=True, help="Write Graphviz source.")
@parsing.table_option
@parsing.json_report_option
def tree_command(path: str, levels: int, dot: bool, table: str | None, as_json: bool) -> None:
    """Draw the top levels of a table's index.

    Each link is labelled with the digit or comparison that selects it. Keys are written as JSON.
    Anything else that a node represents, such as a part of a key, is in brackets. An ellipsis (…)
    marks a node whose children are not all shown. The directory at the top of a large dst index is
    always drawn down to some keys.

    \b
    Examples:
      dststore tree words.dst --levels 3
      dststore tree words.dst --dot | dot -Tsvg > tree.svg
    """
    if dot and as_json:
        raise click.UsageError("give --dot or --json, not both")
    with stores.reading(path, table) as source:
        root = source.outline(levels)
        while root and _is_all_directory(root) and levels < _LEVELS_TO_A_KEY:
            levels += 1
            root = source.outline(levels)
    if as_json:
        output.report_json(root and _fields(root))
    elif dot:
        output.write_lines(graphviz(root))
    else:
        output.write_lines(drawing(root) if root else ["(empty)"])


def _is_all_directory(node: Branch) -> bool:
    is_directory = node.key is None and node.label.startswith("directory")
    return is_directory and all(map(_is_all_directory, node.children))


def drawing(node: Branch, lead: str = "", indent: str = "") -> Iterator[str]:
    edge = f"{node.edge} " if node.edge else ""
    yield f"{lead}{edge}{_caption(node)}{' …' if node.more else ''}"
    for place, child in enumerate(node.children, 1):
        fork, rail = ("└─", "   ") if place == len(node.children) else ("├─", "│  ")
        yield from drawing(child, f"{indent}{fork} ", indent + rail)


def graphviz(root: Branch | None) -> Iterator[str]:
    numbers = count()

    def statements(node: Branch, name: str) -> Iterator[str]:
        shape = "ellipse" if node.key is None else "box"
        yield f"  {name} [label={_quote(_caption(node))}, shape={shape}];"
        if node.more:
            yield f'  {name}_more [label="…", shape=plaintext];'
            yield f"  {name} -> {name}_more [style=dotted];"
        for child in node.children:
            child_name = f"n{next(numbers)}"
            yield f"  {name} -> {child_name} [label={_quote(child.edge)}];"
            yield from statements(child, child_name)

    yield "digraph dststore {"
    yield "  ordering=out;"
    if root:
        yield from statements(root, f"n{next(numbers)}")
    yield "}"


def _caption(node: Branch) -> str:
    parts = []
    if node.label or node.key is None:
        parts.append(f"[{escape(node.label)}]")
    if node.key is not None:
        parts.append(display.key_json(node.key))
    return " ".join(display.shorten(part, _LONGEST_CAPTION) for part in parts)


def _quote(label: str) -> str:
    """Graphviz reads both backslash escapes and HTML entities in a label."""
    return '"' + label.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'


def _fields(node: Branch) -> dict[str, object]:
    return {
        "edge": node.edge,
        "key": None if node.key is None else key_as_json(node.key),
        "label": node.label,
        "more": node.more,
        "children": list(map(_fields, node.children)),
    }
