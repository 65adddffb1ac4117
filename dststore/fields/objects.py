"""Finds a field in a decoded value, for the few cases in which its bytes cannot tell."""

from __future__ import annotations

from typing import Any

from dststore.codec.catalog import Foreign
from dststore.codec.classes import converters_for, field_names
from dststore.fields.paths import MISSING, Steps


def field_of(value: Any, steps: Steps) -> Any:
    for step in steps:
        if value is not MISSING:
            value = _inside(value, step)
    return value


def _inside(value: Any, step: str | int) -> Any:
    if isinstance(value, Foreign):
        value = value.state
        return value.get(step, MISSING) if isinstance(value, dict) else MISSING
    if isinstance(step, str) and step in _names_in(value):
        return getattr(value, step, MISSING)
    if isinstance(value, dict):
        return value.get(step, MISSING)
    is_position = isinstance(step, int) and isinstance(value, (list, tuple))
    return value[step] if is_position and -len(value) <= int(step) < len(value) else MISSING


def _names_in(value: Any) -> list[str]:
    if type(value) in (dict, list, tuple) or converters_for(type(value)) is None:
        return []
    return [*field_names(type(value)), *(getattr(value, "__pydantic_extra__", None) or ())]
