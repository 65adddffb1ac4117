"""Conditions as people type them, such as `size>1000`. They are matched, and never evaluated."""

from __future__ import annotations

import json
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any

import click

from dststore import Condition, Field
from dststore.cli import display, fields, readings
from dststore.interchange.escapes import quoted

HAS = ":"

_ORDERS: dict[str, Callable[[Any, Any], Condition]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_OPERATORS = "=, !=, <, <=, >, >= and :"
_PARTS = re.compile(r"((?:\\.|[^\\=<>:])*?)(!=|<=|>=|[=<>:])(.*)", re.DOTALL)


@dataclass(frozen=True)
class Comparison:
    typed: str
    path: fields.Path
    sign: str
    values: list[Any]  # All that the typed value stands for.
    is_numeric: bool  # Whether those are one number, for an order.

    def condition(self) -> Condition:
        field = fields.at(self.path)
        if self.sign == "=":
            return field.isin(self.values)
        if self.sign == "!=":
            unequal: list[Condition] = [field != value for value in self.values]
            return reduce(operator.and_, unequal)
        if self.sign == HAS:
            return any_of(map(field.has, self.values))
        if self.is_numeric and len(self.values) > 1:
            return _beyond_inexact(field, self.sign, *self.values)
        return any_of(_ORDERS[self.sign](field, value) for value in self.values)


def parse(typed: str) -> Comparison:
    """Raises ValueError with the cause."""
    fields.refuse_if_long(typed)
    parts = _PARTS.fullmatch(typed)
    if parts is None:
        raise ValueError(
            f"it has no operator; use one of {_OPERATORS}, and quote < and > for the shell"
        )
    name, sign, text = parts.groups()
    if re.sub(r"(?s)\\.", "_", name)[-1:].isspace():
        raise ValueError("there is a space before the operator; leave it out, or escape it")
    if text.startswith(("=", "<", ">")):
        raise ValueError(
            f"{sign}{text[0]} is none of the operators {_OPERATORS}; "
            f"if the value begins with {text[0]}, put it in double quotes, as in 'a=\"{text[0]}\"'"
        )
    path = fields.parse(name)
    if text.startswith('"'):
        return Comparison(typed, path, sign, [_unquote(text)], False)
    if sign not in _ORDERS:
        return Comparison(typed, path, sign, readings.for_equality(text), False)
    if not text:
        raise ValueError(f'there is no value after {sign}; write "" for empty text')
    numbers = readings.numbers(text)
    return Comparison(typed, path, sign, numbers or readings.for_order(text), bool(numbers))


def any_of(conditions: Iterable[Condition]) -> Condition:
    return reduce(operator.or_, conditions)


@contextmanager
def checking(what: str, typed: str | None = None) -> Iterator[None]:
    """Make a usage error of whatever the parser or the library has against an argument."""
    try:
        yield
    except (TypeError, ValueError) as error:
        shown = "" if typed is None else f" {quoted(display.shorten(typed, 80))}"
        raise click.UsageError(f"bad {what}{shown}: {error}") from None


def _unquote(text: str) -> str:
    try:
        return str(json.loads(text))
    except ValueError as error:
        raise ValueError(f'a value that begins with " must be a JSON string: {error}') from None


def _beyond_inexact(field: Field, sign: str, exact: Any, rounded: float) -> Condition:
    """The float 0.1 is a little above a tenth, and yet `n>0.1` must not find it."""
    compare = _ORDERS[sign]
    if not sign.endswith("="):
        return compare(field, exact) & (field != rounded)
    if (rounded > exact) == (sign == ">="):
        return compare(field, exact)
    # The first part is a plain range, for an index to use.
    return compare(field, rounded) & (compare(field, exact) | (field == rounded))
