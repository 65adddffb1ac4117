"""The stretches of forms in which a field must lie to meet a condition. They may be too wide."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dststore.fields.definition import MEMBER_MARK
from dststore.fields.forms import EXACT, NAMED, OTHER, form_of, text_prefix
from dststore.fields.paths import Steps
from dststore.search.conditions import Condition

Span = tuple[bytes, bytes]  # From the first, up to the second.

PAST = b"\xff"  # Above whatever can follow a form, or a part of a text's.


def spans_for(conditions: Sequence[Condition], steps: Steps) -> list[Span] | None:
    """In order and apart, for a value that meets them all. `None` if it could lie anywhere."""
    found = None
    for condition in conditions:
        spans = _spans(condition, steps)
        if spans is not None:
            found = spans if found is None else _overlap(found, spans)
    return found


def member_spans_for(conditions: Sequence[Condition], steps: Steps) -> list[Span] | None:
    for condition in conditions:
        if condition._operator == "has" and condition._steps == steps:
            spans = _compared("==", condition._operand)
            if spans is not None:
                return [(MEMBER_MARK + low, MEMBER_MARK + high) for low, high in spans]
    return None


def are_points(spans: list[Span]) -> bool:
    """Whether each is one whole form."""
    for low, high in spans:  # noqa: SIM110
        if high != low + PAST:
            return False
    return True


def _spans(condition: Condition, steps: Steps) -> list[Span] | None:
    operator = condition._operator
    if operator == "&":
        return spans_for(condition._parts, steps)
    if operator == "|":
        return _union([_spans(part, steps) for part in condition._parts])
    if condition._steps != steps or operator in ("~", "!=", "has", "exists"):
        return None
    if operator == "isin":
        return _union([_compared("==", choice) for choice in condition._operand])
    if operator == "startswith":
        start = text_prefix(condition._operand)
        return [(start, start + PAST * 600)]  # Bytes may go on with PAST, and a form is shorter.
    return _compared(operator, condition._operand)


def _compared(operator: str, operand: Any) -> list[Span] | None:
    form = form_of(operand)
    kind = form[0]
    if kind <= NAMED:
        return None
    if kind == OTHER:
        return [(bytes([kind]), bytes([kind + 1]))]
    if operator == "==":
        return [(form, form + PAST)]
    leaves_form_out = len(operator) == 1 and form[len(form) - 1] == EXACT
    if operator[0] == "<":
        return [(bytes([kind]), form if leaves_form_out else form + PAST)]
    return [(form + PAST if leaves_form_out else form, bytes([kind + 1]))]


def _union(choices: list[list[Span] | None]) -> list[Span] | None:
    every: list[Span] = []
    for spans in choices:
        if spans is None:
            return None
        every += spans
    merged: list[Span] = []
    for low, high in sorted(every):
        if merged and low < merged[len(merged) - 1][1]:
            low, earlier_high = merged.pop()
            high = max(high, earlier_high)
        merged.append((low, high))
    return merged


def _overlap(first: list[Span], second: list[Span]) -> list[Span]:
    found = []
    one = other = 0
    while one < len(first) and other < len(second):
        low, high = max(first[one][0], second[other][0]), min(first[one][1], second[other][1])
        if low < high:
            found.append((low, high))
        if first[one][1] == high:
            one += 1
        else:
            other += 1
    return found
