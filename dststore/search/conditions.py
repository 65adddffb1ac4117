"""Fields and conditions, as users write them. They are plain data, which a search then runs."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterable
from operator import attrgetter
from typing import Any, NoReturn

from dststore.fields.definition import shown
from dststore.fields.paths import Steps

MOST_NESTING = 100
MOST_COMPARISONS = 5000
MOST_CHOICES = 1_000_000

_depth_of, _size_of = attrgetter("_depth"), attrgetter("_size")
_PARENTHESES = 'put each comparison in parentheses, as in (field("a") > 1) & (field("b") < 2)'


class Condition:
    """What an entry's value may meet. `a & b`, `a | b` and `~a` combine conditions."""

    __slots__ = ("_depth", "_operand", "_operator", "_parts", "_size", "_steps")

    def __init__(
        self, operator: str, steps: Steps, operand: Any, parts: tuple[Condition, ...] = ()
    ) -> None:
        self._operator, self._steps, self._operand, self._parts = operator, steps, operand, parts
        self._depth = self._size = 1
        if parts:
            self._depth += max(map(_depth_of, parts))
            self._size = sum(map(_size_of, parts))
            if self._depth > MOST_NESTING:
                raise ValueError(f"conditions may nest {MOST_NESTING} deep, and this is too deep")
            if self._size > MOST_COMPARISONS:
                raise ValueError(
                    f"a condition may have {MOST_COMPARISONS:,} comparisons, and this is too long; "
                    "give the values of one field to isin"
                )

    def __and__(self, other: Condition) -> Condition:
        return joined("&", [self, other])

    def __or__(self, other: Condition) -> Condition:
        return joined("|", [self, other])

    __rand__, __ror__ = __and__, __or__

    def __invert__(self) -> Condition:
        return self._parts[0] if self._operator == "~" else Condition("~", (), None, (self,))

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "a condition has no truth value; use &, | and ~ for and, or and not, and write "
            '1 < field("n") < 5 as (field("n") > 1) & (field("n") < 5)'
        )

    def __repr__(self) -> str:
        if self._parts:
            parts = f" {self._operator} ".join([f"({part!r})" for part in self._parts])
            return f"~{parts}" if self._operator == "~" else parts
        if self._operator == "exists":
            return f"{shown(self._steps)}.exists()"
        if self._operator.isalpha():
            return f"{shown(self._steps)}.{self._operator}({self._operand!r})"
        return f"{shown(self._steps)} {self._operator} {self._operand!r}"


class Field:
    """A field of a value. Comparing it makes a `Condition`, and `[name]` gives a field inside."""

    __slots__ = ("_steps",)

    def __init__(self, steps: Steps) -> None:
        self._steps = steps

    def __getitem__(self, inner: str | int) -> Field:
        return field((*self._steps, inner))

    def __eq__(self, value: object) -> Condition:  # type: ignore[override]
        return comparison("==", self._steps, value)

    def __ne__(self, value: object) -> Condition:  # type: ignore[override]
        return comparison("!=", self._steps, value)

    def __lt__(self, value: object) -> Condition:
        return comparison("<", self._steps, value)

    def __le__(self, value: object) -> Condition:
        return comparison("<=", self._steps, value)

    def __gt__(self, value: object) -> Condition:
        return comparison(">", self._steps, value)

    def __ge__(self, value: object) -> Condition:
        return comparison(">=", self._steps, value)

    def isin(self, values: Iterable[Any]) -> Condition:
        """The field is equal to one of `values`."""
        if isinstance(values, (str, bytes, Field)) or not isinstance(values, Iterable):
            raise TypeError(f"isin takes a collection of values, not one {type(values).__name__}")
        choices = tuple(map(_operand, itertools.islice(values, MOST_CHOICES + 1)))
        if len(choices) > MOST_CHOICES:
            raise ValueError(f"isin takes {MOST_CHOICES:,} values, and this list is too long")
        return Condition("isin", self._steps, choices)

    def has(self, member: object) -> Condition:
        """The field is a list, tuple or set, and one of its members is equal to `member`."""
        return comparison("has", self._steps, member)

    def startswith(self, prefix: str | bytes) -> Condition:
        """The field is a text, or bytes, that begins with `prefix`."""
        if not isinstance(prefix, (str, bytes)):
            raise TypeError(f"startswith takes a str or bytes, not {type(prefix).__name__}")
        return comparison("startswith", self._steps, prefix)

    def exists(self) -> Condition:
        """The value has the field, even if it is `None`."""
        return Condition("exists", self._steps, None)

    def __bool__(self) -> NoReturn:
        raise TypeError(f"{self!r} has no truth value; compare it, as in {self!r} == True")

    def __iter__(self) -> NoReturn:
        raise TypeError(
            "`in` cannot make a condition; use .has(member) on a list or set, or .isin(values), "
            "and look for a part of a text in a loop over the results"
        )

    __contains__ = lambda self, member: self.__iter__()  # noqa: E731

    def __and__(self, other: object) -> NoReturn:
        raise TypeError(f"{self!r} is a field and no condition; {_PARENTHESES}")

    __rand__ = __or__ = __ror__ = __and__
    __array_ufunc__ = None  # So that NumPy leaves `number < field("n")` to us.

    def __repr__(self) -> str:
        return shown(self._steps)


class FieldPath(tuple[str | int, ...]):
    """The names that lead to a field. A plain tuple might be meant as several fields."""


def field(name: str | int | tuple[str | int, ...] | None = None) -> Field:
    """One field of a value, or without a name the whole value. A text is one name, dots and all.

    A tuple has the names that lead to an inner field.
    """
    if not isinstance(name, tuple):
        return Field(() if name is None else (_step(name),))
    if len(name) > MOST_NESTING:
        raise ValueError(f"a field may lie {MOST_NESTING} levels in, and this one is too deep")
    return Field(tuple(map(_step, name)))


def steps_of(named: object) -> Steps:
    if isinstance(named, Field):
        return named._steps
    if isinstance(named, FieldPath):
        return tuple(named)
    if isinstance(named, (tuple, list)):
        raise TypeError(
            f"expected one field, not a {type(named).__name__}; give the fields of an index as "
            'separate arguments, and write an inner field as field("a")["b"]'
        )
    return (_step(named),)


def comparison(operator: str, steps: Steps, value: object) -> Condition:
    return Condition(operator, steps, _operand(value))


def joined(operator: str, conditions: Iterable[Any]) -> Condition:
    """It is flat, so that a chain of any length is one level deep."""
    parts: list[Condition] = []
    for each in conditions:
        if not isinstance(each, Condition):
            what = f"the field {each!r}" if isinstance(each, Field) else type(each).__name__
            raise TypeError(f'expected a condition, such as field("size") > 10, not {what}')
        parts += each._parts if each._operator == operator else [each]
    return parts[0] if len(parts) == 1 else Condition(operator, (), None, tuple(parts))


def as_python(value: Any) -> Any:
    """NumPy's numbers and texts, which round when they compare, as Python's own."""
    numpy = sys.modules.get("numpy")
    is_scalar = numpy is not None and isinstance(value, numpy.generic)
    return value.item() if is_scalar and value.dtype.kind in "biufSU" else value


def _step(name: object) -> str | int:
    if isinstance(name, str):
        return str.__str__(name)
    if type(name) is int and abs(name) < 1 << 63:
        return name
    raise TypeError(f"a field's name is a str, or an int for a position, not {type(name).__name__}")


def _operand(value: object) -> object:
    if type(value) is str or type(value) is int:
        return value
    if isinstance(value, (Field, Condition)):
        raise TypeError(f"a field is compared with a value, not with {value!r:.80}; {_PARENTHESES}")
    return as_python(value)
