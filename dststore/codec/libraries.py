"""Modules that are slow to import and often not needed, so each is imported at its first use.

They are then kept here, because at interpreter exit even a repeated import fails.
"""

from __future__ import annotations

import importlib
import sys
from typing import Any

_loaded: dict[str, Any] = {}


def load(name: str) -> Any:
    if name not in _loaded:
        _loaded[name] = importlib.import_module(name)
    return _loaded[name]


def load_all() -> None:
    """Import now whatever a value could need later."""
    load("msgpack")
    load("dststore.codec.standard")
    if "dataclasses" in sys.modules:
        load("dataclasses")
