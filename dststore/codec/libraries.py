"""Modules that are slow to import and often not needed, so each is imported at its first use.

They are then kept here, because at interpreter exit even a repeated import fails.
"""

from __future__ import annotations

import sys

from dststore.hints import Any
from dststore.primitives import packing

_loaded: dict[str, Any] = {}
_late_names: list[str] = []


def load(name: str) -> Any:
    if name not in _loaded:
        __import__(name)
        _loaded[name] = sys.modules[name]
    return _loaded[name]


class Late:
    """Stands for a module that readers do not need, and imports it at its first use."""

    def __init__(self, name: str) -> None:
        self._name = name
        _late_names.append(name)

    def __getattr__(self, attribute: str) -> Any:
        return getattr(load(self._name), attribute)


def can_load(name: str) -> bool:
    try:
        load(name)
    except ImportError:
        return False
    return True


def load_all() -> None:
    """Import now whatever a call or a value could need later."""
    for name in _late_names:
        load(name)
    packing.load_library()
    arrays = ["arrays"] if "numpy" in sys.modules else []
    records = ["records.layouts", "records.likeness", "records.models"]
    for name in ("standard", "named", "classes", *records, *arrays):
        load(f"dststore.codec.{name}")
    others = {"attr", "dataclasses", "fractions", "numpy", "pathlib", "pydantic", "pydantic_core"}
    for name in others & sys.modules.keys():
        can_load(name)
