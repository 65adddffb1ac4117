"""Finds one field in a packed value, and makes no Python objects for the rest."""

from __future__ import annotations

import functools
from typing import Any

from dststore.codec.values import Values, joined
from dststore.errors import corrupt
from dststore.primitives.memory import Memory
from dststore.primitives.packing import pack_lowered

Steps = tuple[str | int, ...]

# What stands for a field that the bytes do not give. Only the decoded value can tell of the last
# two: a class may have gained the field since, and no pickle or user's code is run for an index.
MISSING: Any = object()
UNSTORED: Any = object()
OPAQUE: Any = object()

_MISSING_AT, _UNSTORED_AT, _OPAQUE_AT = -1, -2, -3
_NO_FIELD = [None, MISSING, UNSTORED, OPAQUE]
_TUPLE, _NAMED = 1, 16
_BUILT_IN = b"dststore."
_PICKLES = (b"dststore.pickle", b"dststore.graph", b"dststore.signed")


class Path:
    """The names and positions that lead to a field."""

    def __init__(self, steps: Steps) -> None:
        self.steps = steps
        self._packed = [joined(pack_lowered(step)) for step in steps]

    def read(self, values: Values, memory: Memory, at: int, end: int) -> Any:
        """The field of the value that lies from `at` to `end`."""
        for place in range(len(self._packed)):
            at = _enter(memory, at, end, self.steps[place], self._packed[place])
            if at < 0:
                return _NO_FIELD[-at]
        return values.decode(memory, at, end_of_value(memory, at, end) - at)


path_along = functools.lru_cache(256)(Path)


def _enter(memory: Memory, at: int, end: int, step: object, packed: bytes) -> int:
    if _is_map(memory.byte(at)):
        return _in_map(memory, at, end, step, packed)
    if not _is_array(memory.byte(at)):
        return _MISSING_AT
    count, first = _count(memory, at), at + _head(memory.byte(at))
    code = _extension_code(memory, first) if count else 0
    if code == _NAMED:
        return _in_named(memory, first, end, step, packed)
    if type(step) is not int or code > _TUPLE:
        return _MISSING_AT
    if code == _TUPLE:
        count, first = count - 1, end_of_value(memory, first, end)
    if not -count <= step < count:
        return _MISSING_AT
    for _ in range(step % count):
        first = end_of_value(memory, first, end)
    return first


def _in_map(memory: Memory, at: int, end: int, step: object, packed: bytes) -> int:
    count, length = _count(memory, at), len(packed)
    at += _head(memory.byte(at))
    is_sure = True
    while count:
        value_at = end_of_value(memory, at, end)
        if value_at - at == length and memory.mismatch(at, packed, 0, length) == length:
            return value_at
        is_sure = is_sure and not _may_be_equal(memory, at, step)
        at = end_of_value(memory, value_at, end)
        count -= 1
    return _MISSING_AT if is_sure else _OPAQUE_AT


def _may_be_equal(memory: Memory, at: int, step: object) -> bool:
    """Whether this key, whose bytes differ, could be an enum's member, or 1.0 or True for 1."""
    first = memory.byte(at)
    if _is_array(first):
        return _extension_code(memory, at + _head(first)) > _TUPLE
    return type(step) is int and first in (0xC2, 0xC3, 0xCB)


def _in_named(memory: Memory, at: int, end: int, step: object, packed: bytes) -> int:
    """`at` is that of the type's name, which its state follows."""
    state, name_at = end_of_value(memory, at, end), _code_at(memory, at) + 1
    name = memory.read(name_at, state - name_at)
    if name.startswith(_BUILT_IN):
        return _OPAQUE_AT if name in _PICKLES else _MISSING_AT
    if _is_model(memory, state, end):
        state += 1
    found = _in_map(memory, state, end, step, packed) if _is_map(memory.byte(state)) else -1
    return found if found >= 0 else _UNSTORED_AT


def _is_model(memory: Memory, at: int, end: int) -> bool:
    """Whether this is the state of a pydantic model, which begins with its fields and a list."""
    if not 0x94 <= memory.byte(at) <= 0x95 or not _is_map(memory.byte(at + 1)):
        return False
    return _is_array(memory.byte(end_of_value(memory, at + 1, end)))


def _is_map(first: int) -> bool:
    return 0x80 <= first <= 0x8F or 0xDE <= first <= 0xDF


def _is_array(first: int) -> bool:
    return 0x90 <= first <= 0x9F or 0xDC <= first <= 0xDD


def _head(first: int) -> int:
    """Of a map or an array."""
    return 1 if first < 0xA0 else 5 if first & 1 else 3


def _count(memory: Memory, at: int) -> int:
    first = memory.byte(at)
    return first & 0xF if first < 0xA0 else _number(memory, at + 1, _head(first) - 1)


def _number(memory: Memory, at: int, width: int) -> int:
    number = 0
    for offset in range(width):
        number = number << 8 | memory.byte(at + offset)
    return number


def _code_at(memory: Memory, at: int) -> int:
    """Where the code of the extension at `at` is, or 0 for any other item."""
    first = memory.byte(at)
    if 0xC7 <= first <= 0xC9:
        return at + 1 + (1 << (first - 0xC7))
    return at + 1 if 0xD4 <= first <= 0xD8 else 0


def _extension_code(memory: Memory, at: int) -> int:
    at = _code_at(memory, at)
    return memory.byte(at) if at else 0


def end_of_value(memory: Memory, at: int, end: int) -> int:
    """Where the item at `at` ends."""
    items = 1
    while items and at < end:
        first = memory.byte(at)
        items -= 1
        if 0xA0 <= first <= 0xBF:
            at += first - 0x9F
        elif first < 0x80 or first >= 0xE0 or 0xC0 <= first <= 0xC3:
            at += 1
        elif first < 0xA0 or first >= 0xDC:
            items += _count(memory, at) * (2 if _is_map(first) else 1)
            at += _head(first)
        elif 0xCA <= first <= 0xD3:  # Numbers.
            at += 1 + (1 << (first & 3))
        elif 0xD4 <= first <= 0xD8:
            at += 2 + (1 << (first - 0xD4))
        else:  # Texts, bytes and extensions, which give their lengths.
            width = 1 << (first - 0xD9 if first >= 0xD9 else (first - 0xC4) % 3)
            at += 1 + width + _number(memory, at + 1, width) + (0xC7 <= first <= 0xC9)
    if items or at > end:
        raise corrupt(memory.path, f"the value that ends at byte {end} is malformed")
    return at
