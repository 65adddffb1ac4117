"""Whether a record meets a condition. Only the fields that it names are decoded."""

from __future__ import annotations

import datetime as dt
from typing import Any

from dststore.codec.catalog import Foreign
from dststore.codec.values import Values
from dststore.engine.cursor import decode_value
from dststore.errors import warn_caller
from dststore.fields.forms import COLLECTIONS, since_year_one
from dststore.fields.objects import field_of
from dststore.fields.paths import MISSING, OPAQUE, Path, Steps, path_along
from dststore.search.conditions import Condition, as_python
from dststore.storage.log import Record

_OPERATORS = (
    "==",
    "!=",
    "<",
    "<=",
    ">",
    ">=",
    "isin",
    "has",
    "startswith",
    "exists",
    "&",
    "|",
    "~",
)
_CODES = {operator: code for code, operator in enumerate(_OPERATORS)}
_EQUAL, _UNEQUAL, _BELOW, _AT_MOST, _ABOVE, _AT_LEAST = range(6)
_IS_IN, _HAS, _STARTS_WITH, _EXISTS, _ALL, _ANY, _NOT = range(6, 13)

_MISSING, _FOREIGN = MISSING, Foreign


class Matcher:
    def __init__(self, condition: Condition, values: Values) -> None:
        self._code: int = _CODES[condition._operator]
        self._values = values
        self._path = path_along(condition._steps)
        self._operand = condition._operand
        self._parts = [Matcher(part, values) for part in condition._parts]
        self._plain: set[Any] = set()  # Of `isin`: those that a lookup finds as `==` would.
        self._others: list[Any] = []
        for choice in self._operand if self._code == _IS_IN else ():
            if _is_plain(choice):
                self._plain.add(choice)
            else:
                self._others.append(choice)

    def matches(self, record: Record) -> bool:
        """The record's value has been verified."""
        part: Matcher
        if self._code < _ALL:
            value = read_field(self._path, self._values, record)
            if type(value) is _FOREIGN and self._code != _EXISTS and not self._takes_foreign():
                warn_of_unknown(value)
                return False
            return value is not _MISSING and self._accepts(value)
        for part in self._parts:
            if part.matches(record) != (self._code == _ALL):
                return self._code == _ANY
        return self._code != _ANY

    def _takes_foreign(self) -> bool:
        return type(self._operand) is _FOREIGN or _FOREIGN in map(type, self._others)

    def _accepts(self, value: Any) -> bool:
        if self._code < _IS_IN:
            return _compares(value, self._code, self._operand)
        if self._code == _IS_IN:
            if _is_plain(value):
                return value in self._plain or _any_equal(self._others, value)
            return _any_equal(self._operand, value)
        if self._code == _HAS:
            return isinstance(value, COLLECTIONS) and _any_equal(value, self._operand)
        if self._code == _STARTS_WITH:
            kind = str if isinstance(self._operand, str) else bytes
            return isinstance(value, kind) and bool(value.startswith(self._operand))
        return True


def read_field(path: Path, values: Values, record: Record) -> Any:
    end = record.value_at + record.value_length
    value = path.read(values, record.log.memory, record.value_at, end)
    if type(value) is object and value is not _MISSING:
        whole = decode_value(values, record)
        if value is OPAQUE and field_of(whole, path.steps) is _MISSING:
            _warn_of_a_pickle_along(whole, path.steps)
        return field_of(whole, path.steps)
    return value


def _warn_of_a_pickle_along(whole: Any, steps: Steps) -> None:
    for length in range(len(steps)):
        part = field_of(whole, steps[:length])
        if type(part) is _FOREIGN and type(part.state) is bytes:
            warn_of_unknown(part)


def warn_of_unknown(value: Foreign) -> None:
    warn_caller(
        f"the search cannot compare or look into a value of the type {value.name!r}, and takes it "
        "to meet no comparison and have no order; search with a codec that reads that type"
    )


def _is_plain(value: Any) -> bool:
    kind = type(value)
    return kind is str or kind is int or kind is float or kind is bool or kind is bytes


def _any_equal(members: Any, value: Any) -> bool:
    for member in members:  # noqa: SIM110
        if _compares(member, _EQUAL, value):
            return True
    return False


def _compares(left: Any, code: int, right: Any) -> bool:
    """False where Python would raise."""
    if not (_is_plain(left) and _is_plain(right)):
        left, right = _comparable(left, right)
    try:
        if code == _EQUAL:
            return bool(left == right)
        if code == _UNEQUAL:
            return bool(left != right)
        if code <= _AT_MOST:
            return bool(left < right if code == _BELOW else left <= right)
        return bool(left > right if code == _ABOVE else left >= right)
    except (MemoryError, RecursionError):
        raise
    except Exception:
        return False


def _comparable(left: Any, right: Any) -> tuple[Any, Any]:
    if _is_aware(left) and _is_aware(right):
        return since_year_one(left), since_year_one(right)
    return as_python(left), as_python(right)


def _is_aware(value: Any) -> bool:
    return type(value) is dt.datetime and value.utcoffset() is not None
