"""A field's *form*: bytes that sort as the field does, and that are the same for equal fields.

A form is a kind, a body and a last byte that says whether it is exact. No form begins another.
Unequal fields may share one that is not exact, so what an index finds is always checked.
docs/format.md has the layout.
"""

from __future__ import annotations

import datetime as dt
import struct
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

from dststore.codec.extensions import Extensions
from dststore.codec.values import Values
from dststore.primitives.packing import Tag
from dststore.primitives.strings import keyed_hash, prefixed

# The kinds. What the first two are equal to, only their decoded values can tell.
UNKNOWN = 0x04
NAMED = 0x05
NUMBER = 0x10
NAN = 0x11
TEXT = 0x20
BYTES = 0x21
DATE = 0x30
NAIVE = 0x31
AWARE = 0x32
DURATION = 0x33
IDENTIFIER = 0x34
OTHER = 0x40
ABSENT = 0xF0
MEMBER = 0xF8  # Comes before the form of a collection's member.

BELOW, EXACT, ABOVE = 0, 1, 2

UNKNOWN_FORM = bytes([UNKNOWN, ABOVE])
ABSENT_FORM = bytes([ABSENT, EXACT])
COLLECTION_FORM = bytes([OTHER, *bytes(8), BELOW])
COLLECTIONS = (list, tuple, set, frozenset)
LONGEST_TEXT = 256

_BODIES = {UNKNOWN: 0, NAN: 0, ABSENT: 0, NAMED: 8, NUMBER: 8, OTHER: 8, IDENTIFIER: 16}
_TIME_BODY = 9
_pack_number = struct.Struct(">BdB").pack
_COMPLEMENT = bytes(range(255, -1, -1))
_WHOLE = 1 << 53
_INFINITY = float("inf")


class Named:
    """A value of a registered type or a pickle, as far as its bytes show it."""

    def __init__(self, name: str, state: Any) -> None:
        self.name = name
        self.state = state

    def __eq__(self, other: object) -> bool:
        return type(other) is Named and (self.name, self.state) == (other.name, other.state)

    def __hash__(self) -> int:
        return hash(self.name)


class _NoTypes(Extensions):
    def _named_tag(self, name: str) -> Tag:
        return Tag(lambda parts: Named(name, parts))


# Every writer must find the same form, whatever its codec and libraries, and run no user's code.
NEUTRAL = Values(_NoTypes(None))


def form_of(value: Any) -> bytes:
    """`UNKNOWN_FORM` for a type that may have its own idea of what it is equal to."""
    kind = type(value)
    if kind is str:
        return _string_form(_TEXT, value[: LONGEST_TEXT + 1].encode("utf-8", "surrogatepass"))
    if kind is float or kind is bool or (kind is int and -_WHOLE <= value <= _WHOLE):
        return _number_form(value, _EXACT)
    if value is None:
        return ABSENT_FORM
    if kind is bytes:
        return _string_form(BYTES, value[: LONGEST_TEXT + 1])
    if kind in (int, Decimal, Fraction):
        return _rounded_form(value)
    if kind is dt.datetime:
        return _time_form(NAIVE if value.utcoffset() is None else AWARE, since_year_one(value))
    if kind is dt.date:
        return _time_form(DATE, value - dt.date.min)
    if kind is dt.timedelta:
        return _time_form(DURATION, value)
    if kind is UUID:
        return bytes([IDENTIFIER, *value.bytes, EXACT])
    if kind in (Named, dict, dt.time, *COLLECTIONS):
        return bytes([NAMED if kind is Named else OTHER, *_digest(value), ABOVE])
    return UNKNOWN_FORM


def text_prefix(value: str | bytes) -> bytes:
    """How the forms of all that start with `value` begin."""
    if isinstance(value, str):
        return bytes([TEXT]) + _escaped(value.encode("utf-8", "surrogatepass")[:LONGEST_TEXT])
    return bytes([BYTES]) + _escaped(value[:LONGEST_TEXT])


def since_year_one(moment: dt.datetime) -> dt.timedelta:
    """Python compares two times of one zone by the clock on the wall. This gives the instant."""
    wall = dt.datetime.combine(moment.date(), moment.time()) - dt.datetime.min
    return wall - (moment.utcoffset() or dt.timedelta())


def end_of_form(data: bytes, at: int) -> int:
    kind = data[at]
    if kind == _MEMBER:
        return end_of_form(data, at + 1)
    if kind == _NUMBER:
        return at + 10
    if kind == _TEXT or kind == BYTES:  # noqa: SIM109
        while data[at]:
            at += 1
        return at + 2
    return at + 2 + _BODIES.get(kind, _TIME_BODY)


def _number_form(number: float, exactness: int) -> bytes:
    """A double sorts as its bytes do, once its sign is flipped, or if negative, every bit."""
    if number >= 0:
        return _pack_number(_NUMBER, -abs(float(number)), exactness)
    if number < 0:
        return _pack_number(255 - _NUMBER, number, 255 - exactness).translate(_COMPLEMENT)
    return bytes([NAN, EXACT])


def _rounded_form(value: Any) -> bytes:
    if type(value) is Decimal and value.is_nan():
        return bytes([NAN, EXACT])
    try:
        near = float(value)
    except OverflowError:
        near = _INFINITY if value > 0 else -_INFINITY
    rounded = Decimal.from_float(near) if type(value) is Decimal else near
    return _number_form(near, EXACT if value == rounded else BELOW if value < rounded else ABOVE)


def _string_form(kind: int, data: bytes) -> bytes:
    if len(data) > LONGEST_TEXT:
        return prefixed(kind, 1, _escaped(data[:LONGEST_TEXT]) + b"\0\2")
    return prefixed(kind, 1, _escaped(data) + b"\0\1")


def _escaped(data: bytes) -> bytes:
    for byte in data:
        if byte < 2:
            return data.replace(b"\1", b"\1\2").replace(b"\0", b"\1\1")
    return data


def _time_form(kind: int, span: dt.timedelta) -> bytes:
    microseconds = span // dt.timedelta.resolution + (1 << 71)
    return prefixed(kind, 1, microseconds.to_bytes(_TIME_BODY, "big") + b"\1")


def _digest(value: Any) -> bytes:
    """Equal values have one digest, whatever the order of their parts. It serves unique indexes."""
    parts, pending = [], [value]
    while pending:
        part = pending.pop()
        if type(part) is Named:
            pending += [part.name, part.state]
        elif type(part) is dict:
            pending += [*part, *part.values()]
        elif type(part) in COLLECTIONS:
            pending += part
        elif type(part) is dt.time:
            parts.append(form_of(dt.datetime.combine(dt.date.min, part)))
        else:
            parts.append(form_of(part))
    return prefixed(keyed_hash(b"".join(sorted(parts)), 0), 8, b"")


_NUMBER, _TEXT, _MEMBER, _EXACT = NUMBER, TEXT, MEMBER, EXACT
