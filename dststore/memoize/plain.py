"""The digests of plain values, and of lists, tuples and dicts of them. Most calls need no more."""

from __future__ import annotations

import marshal
from collections.abc import Iterable
from functools import lru_cache
from hashlib import sha256
from typing import Any

from dststore import Codec

PLAIN = frozenset({type(None), bool, int, float, str, bytes})

_LABELS = {kind: kind.__qualname__.encode() + b"\0" for kind in PLAIN}
_DEEPEST = 8
_LONGEST_REMEMBERED = 64
_dumps = Codec().dumps


def combined(label: str, parts: Iterable[bytes]) -> bytes:
    return sha256(b"".join([label.encode(), b"\0", *parts])).digest()


def of_plain(value: Any) -> bytes:
    return sha256(_LABELS[type(value)] + _dumps(value)).digest()


_of_common = lru_cache(1024, typed=True)(of_plain)


def of_tree(value: Any, depth: int = _DEEPEST) -> bytes | None:
    """`None` if anything in it is of another type, or lies too deep."""
    kind = type(value)
    if kind is str:
        return _of_common(value) if len(value) <= _LONGEST_REMEMBERED else of_plain(value)
    if kind is int:
        return _of_common(value) if -1024 < value < 1024 else of_plain(value)
    if kind in PLAIN:
        return _of_common(value) if value is None or kind is bool else of_plain(value)
    if kind is dict and len(value) > 1:
        return at_once(value)
    if not depth or (kind is not tuple and kind is not list and kind is not dict):
        return None
    parts = []
    for item in value.items() if kind is dict else value:
        if (part := of_tree(item, depth - 1)) is None:
            return None
        parts.append(part)
    return combined(kind.__name__, parts)


def of_record(label: str, fields: dict[str, Any]) -> bytes | None:
    pairs = []
    for name, item in fields.items():
        if (digest := of_tree(item)) is None:
            return None
        pairs.append(sha256(b"tuple\0" + _of_common(name) + digest).digest())
    pairs.sort()
    return sha256(label.encode() + b"\0" + sha256(b"dict\0" + b"".join(pairs)).digest()).digest()


def at_once(value: Any) -> bytes | None:
    """A quicker digest, for where no stored key depends on that of `of_tree`."""
    if type(value) is set and PLAIN.issuperset(map(type, members := list(value))):
        return combined("plain set", [ascii(sorted(map(ascii, members))).encode()])
    if not _is_tree(value, _DEEPEST):
        return None
    return sha256(b"tree\0" + marshal.dumps(value, 2)).digest()  # Later versions show sharing.


def _is_tree(value: Any, depth: int) -> bool:
    kind = type(value)
    if not depth or (kind is not dict and kind is not list and kind is not tuple):
        return False
    for item in (*value, *value.values()) if kind is dict else value:
        if type(item) not in PLAIN and not _is_tree(item, depth - 1):
            return False
    return True


def is_constant(value: Any) -> bool:
    """Whether it is of the simplest types, and can never change."""
    kind = type(value)
    return kind in PLAIN or (kind in (tuple, frozenset) and all(map(is_constant, value)))
