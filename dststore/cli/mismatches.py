"""Why a search found nothing, if that is because a condition does not fit the table.

Each question stops at the first entry that answers it, so only a misfit reads the whole table.
"""

from __future__ import annotations

from datetime import date, datetime, timezone
from typing import TYPE_CHECKING

from dststore.cli import conditions, display, fields
from dststore.interchange.escapes import quoted

if TYPE_CHECKING:
    from dststore import Condition, Field, Table

# Each kind of value, one of that kind, and how a condition reaches it.
_KINDS = [
    (
        "text",
        "",
        "to compare numbers or dates, import the file with --infer or --type; to compare as text, "
        "put the value in double quotes, as in 'a>\"7\"'",
    ),
    ("numbers or booleans", 0, "write a value such as 1000, -0.5 or true"),
    ("dates", date(2000, 1, 1), "write a value such as 2024-01-31"),
    ("times without an offset", datetime(2000, 1, 1), "write a value such as 2024-01-31T09:30"),
    (
        "times with an offset",
        datetime(2000, 1, 1, tzinfo=timezone.utc),
        "write a value such as 2024-01-31T09:30+01:00",
    ),
]


def of_field(table: Table, path: fields.Path) -> str:
    if _any(table, fields.at(path).exists()):
        return ""
    cause = f"no entry has the field {fields.named(path)}"
    if len(path) > 1 and _any(table, fields.at(dotted := (".".join(map(str, path)),)).exists()):
        return f"{cause}; for the name with a dot in it, write {fields.named(dotted)}"
    return cause


def of_comparison(table: Table, comparison: conditions.Comparison) -> str:
    """The cause, or nothing if the comparison fits some entry and is merely false."""
    field, sign = fields.at(comparison.path), comparison.sign
    if sign == "!=" or (sign == "=" and None in comparison.values):
        return of_field(table, comparison.path)
    holds_lists = (field >= []) | (field >= ()) | (field >= set())
    fits = holds_lists if sign == conditions.HAS else _comparable(field, comparison.values)
    if _any(table, fits):
        return ""
    if missing := of_field(table, comparison.path):
        return missing
    lead = f"{quoted(display.shorten(comparison.typed, 80))} does not fit its field, which holds"
    for kind, example, advice in _KINDS:
        if _any(table, _comparable(field, [example])):
            if sign == conditions.HAS:
                return f"{lead} {kind}; a colon looks in a list, so use ="
            return f"{lead} {kind}; {advice}"
    if sign == conditions.HAS:
        return f"{lead} no lists for a colon to look in"
    if _any(table, holds_lists):
        return f"{lead} lists; to look for a member, use a colon"
    return f"{lead} nothing that can be compared with this value"


def _comparable(field: Field, values: list[object]) -> Condition:
    return conditions.any_of((field >= value) | (field < value) for value in values)


def _any(table: Table, condition: Condition) -> bool:
    return table.find(condition).limit(1).count() > 0
