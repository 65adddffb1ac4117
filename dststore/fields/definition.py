"""What a field index is on, and the entries that a value has in it.

An entry is a key alone: a tag, a form for each field, and the key that the value has in its table.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

from dststore.codec.values import Values, joined
from dststore.fields.forms import (
    ABSENT_FORM,
    COLLECTION_FORM,
    MEMBER,
    NEUTRAL,
    UNKNOWN_FORM,
    end_of_form,
    form_of,
)
from dststore.fields.paths import MISSING, OPAQUE, UNSTORED, Path, Steps
from dststore.primitives.memory import Memory
from dststore.storage.layout import DEFINITIONS

TAG = b"\x70"  # No user's key begins with it.
MEMBER_MARK = bytes([MEMBER])

MOST_FIELDS = 8
LONGEST_KEY = 60_000  # The rest of a key's room is for the forms.
MOST_COMBINATIONS = 10_000  # Of the members of several collections in one value.


class Definition:
    def __init__(self, table: bytes, fields: tuple[Steps, ...], is_unique: bool) -> None:
        self.table = table
        self.fields = fields
        self.is_unique = is_unique
        self.name = DEFINITIONS + packed([table, [list(steps) for steps in fields], is_unique])
        self._paths = [Path(steps) for steps in fields]

    def __str__(self) -> str:
        return " and ".join(map(shown, self.fields))

    def read(self, memory: Memory, at: int, end: int) -> list[Any]:
        """The fields of the value that lies from `at` to `end`."""
        path: Path
        found = []
        for path in self._paths:
            found.append(path.read(_NEUTRAL, memory, at, end))
        return found

    def entries(self, key: bytes, memory: Memory, at: int, end: int) -> list[bytes]:
        path: Path
        stem = _TAG
        for path in self._paths:
            value = path.read(_NEUTRAL, memory, at, end)
            if is_collection(value):
                return _combinations(key, self.read(memory, at, end))
            stem += _form_of_field(value)
        return [stem + key]

    def key_in(self, entry: bytes) -> bytes:
        at = 1
        for _ in range(len(self._paths)):
            at = end_of_form(entry, at)
        return entry[at:]

    def has_member_from(self, entry: bytes, level: int) -> bool:
        """Whether a field from that one on is a member. The value then has an entry without it."""
        at = 1
        for place in range(len(self._paths)):
            if place >= level and entry[at] == _MEMBER:
                return True
            at = end_of_form(entry, at)
        return False


def is_collection(value: Any) -> bool:
    kind = type(value)
    return kind is list or kind is tuple or kind is set or kind is frozenset


def has_too_many_combinations(fields: list[Any]) -> bool:
    sizes = [len(value) + 1 for value in fields if is_collection(value)]
    return len(sizes) > 1 and math.prod(sizes) > MOST_COMBINATIONS


def _form_of_field(value: Any) -> bytes:
    if type(value) is not object:
        return form_of(value)
    return ABSENT_FORM if value is MISSING else UNKNOWN_FORM


def _combinations(key: bytes, fields: list[Any]) -> list[bytes]:
    if has_too_many_combinations(fields):
        fields = [UNSTORED if is_collection(value) else value for value in fields]
    choices = [
        [COLLECTION_FORM, *sorted({MEMBER_MARK + form_of(member) for member in value})]
        if is_collection(value)
        else [_form_of_field(value)]
        for value in fields
    ]
    return [b"".join([TAG, *forms, key]) for forms in itertools.product(*choices)]


def is_opaque(field: Any) -> bool:
    pickles = ("dststore.pickle", "dststore.graph", "dststore.signed")
    return field is OPAQUE or getattr(field, "name", "") in pickles


def shown(steps: Steps) -> str:
    """As a program would write it."""
    inner = "".join([f"[{step!r}]" for step in steps[1:]])
    return f"field({steps[0]!r}){inner}" if steps else "field()"


def packed(value: object) -> bytes:
    return joined(NEUTRAL.encode(value))


def definition_named(name: bytes) -> Definition:
    table, fields, is_unique = NEUTRAL.decode_bytes(name[1:])
    return Definition(table, tuple(map(tuple, fields)), is_unique)


@functools.lru_cache(256)
def definitions_in(names: bytes) -> tuple[Definition, ...]:
    """`names` is a table's value in the table of definitions."""
    return tuple(map(definition_named, NEUTRAL.decode_bytes(names)))


_NEUTRAL: Values = NEUTRAL
_TAG, _MEMBER = TAG, MEMBER
