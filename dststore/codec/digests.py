"""A digest of a value's content and type that is the same in every run.

Stored results are found by it, so the digest of a value that has one must not change.
"""

from __future__ import annotations

import sys
from collections import OrderedDict, deque
from collections.abc import Iterable
from hashlib import sha256
from typing import Any

from dststore.codec import classes, tabular
from dststore.codec.extensions import Extensions
from dststore.codec.keys import MAX_NESTING
from dststore.codec.limits import type_name
from dststore.codec.values import Values

_PLAIN = {
    kind: kind.__qualname__.encode() + b"\0" for kind in (type(None), bool, int, float, str, bytes)
}
_CONTAINERS = (dict, list, tuple, set, frozenset)
_AS_BASE: dict[type, Any] = {float: float.__float__, str: str.__str__, bytes: bytes}


def combined(label: str, parts: Iterable[bytes]) -> bytes:
    return sha256(b"".join([label.encode(), b"\0", *parts])).digest()


class Digests:
    """Tells types apart, and ignores the order that a dict or set happens to have."""

    def __init__(self, codec: Extensions) -> None:
        self._codec = codec
        self._values = Values(codec)

    def of(self, value: Any, nesting: int = 0) -> bytes:
        """Raises `TypeError` for a value whose content is not known."""
        kind = type(value)
        if kind in _PLAIN:
            packed = self._values.encode(value)
            whole = packed if isinstance(packed, bytes) else b"".join(packed)
            return sha256(_PLAIN[kind] + whole).digest()
        if nesting > 2 * MAX_NESTING:  # A dict's items are a level of their own here.
            raise ValueError(f"an argument may nest {MAX_NESTING} deep; this one may hold itself")
        attributes: list[str]
        if kind in _CONTAINERS:
            label, items, attributes = kind.__qualname__, value, []
        else:
            label, items, attributes = self._parts(value)
        digests = []
        for item in items.items() if isinstance(items, dict) else items:
            digests.append(self.of(item, nesting + 1))
        if isinstance(items, (dict, set, frozenset)) and not isinstance(items, OrderedDict):
            digests.sort()
        for name in sorted(attributes):
            digests.append(self.of((name, getattr(value, name)), nesting + 1))
        return combined(label, digests)

    def _parts(self, value: Any) -> tuple[str, Any, list[str]]:
        """A label, the items that stand for the value, and the attributes that those leave out."""
        kind = type(value)
        for base in _CONTAINERS:
            if isinstance(value, base):
                return kind.__qualname__, value, classes.added_attributes(value, base)
        converted = None if tabular.needs_own_digest(value) else self._codec.converted(value)
        if converted is not None:
            return _with_attributes(value, *converted)
        if isinstance(value, getattr(sys.modules.get("numpy"), "generic", ())):
            for plain, convert in _AS_BASE.items():
                if isinstance(value, plain):
                    return kind.__qualname__, [convert(value)], []
        if (parts := tabular.parts_of(value)) is not None:
            return f"data {kind.__qualname__}", parts, []
        label = type_name(kind).replace("__mp_main__.", "__main__.")
        is_mixed_in = isinstance(value, (int, float, str, bytes))
        if not is_mixed_in and (converters := classes.converters_for(kind)) is not None:
            return label, [converters[0](value)], _plain_extras(value)
        if kind is range or kind is deque:
            return label, [value.start, value.stop, value.step] if kind is range else [*value], []
        return _with_attributes(value, *self._codec.content(value))


def _with_attributes(value: Any, base: type, parts: list[Any]) -> tuple[str, Any, list[str]]:
    more = [] if base is type(value) else classes.added_attributes(value, base)
    return type(value).__qualname__, parts, more


def _plain_extras(value: Any) -> list[str]:
    """Attributes beside the fields may be derived from arguments that were not kept."""
    names = classes.added_attributes(value, type(value))
    return [name for name in names if type(getattr(value, name)) in _PLAIN]
