"""Which values can be told from an equal copy, because they can change."""

from __future__ import annotations

import sys
from types import BuiltinFunctionType, FunctionType

from dststore.codec import libraries
from dststore.hints import Any

_FIXED = (type(None), int, float, complex, str, bytes, tuple, frozenset, range)
_GLOBALS = (type, FunctionType, BuiltinFunctionType)
_MODULES_OF_FIXED = {"datetime", "decimal", "fractions", "pathlib", "re", "uuid", "zoneinfo"}


def has_identity(value: object) -> bool:
    """Whether it matters that two places hold this very object. Its parts are not looked at."""
    if isinstance(value, (_FIXED, _GLOBALS)):
        return False
    if str(type(value).__module__).partition(".")[0] in _MODULES_OF_FIXED:
        return False
    if (numpy := sys.modules.get("numpy")) and isinstance(value, (numpy.generic, numpy.dtype)):
        return False
    return not isinstance(value, getattr(sys.modules.get("enum"), "Enum", ()))


def can_change(value: Any) -> bool:
    """Whether the value, or any part of it, can be changed in place."""
    kind: Any = type(value)
    if kind is dict or kind is list:
        return True
    if isinstance(value, (tuple, frozenset)):
        return hasattr(value, "__dict__") or any(map(can_change, value))
    if not has_identity(value):
        return False
    layout = libraries.load("dststore.codec.records.layouts").layout_of(kind)
    if layout is None or not layout.is_frozen:
        return True
    held = layout.holdings(value)
    return any(can_change(held[name]) for name in held if not name.startswith("__pydantic_fields"))
