"""The terms in which a value's content is given, and what Python shows of any object's state."""

from __future__ import annotations

import contextlib
import enum
import functools
import struct
import sys
import types
from collections.abc import Iterable
from typing import Any, NamedTuple

MAIN = ("__main__", "__mp_main__")  # A spawned worker knows its script by the second.

_POINTER_BYTES = struct.calcsize("P")


class Content(NamedTuple):
    """Stored results are found by this, so a value's label and items must never change.

    What they lack goes into `extras`, and only where there is something to add.
    """

    label: str
    items: Iterable[Any]
    extras: dict[str, Any]
    has_order: bool = True


class Fields(dict[str, Any]):
    """Attributes by name. Unlike a dict's, their order is no part of the value."""


def attributes_of(value: Any, base: type = object) -> Fields:
    """Those in its `__dict__` and its slots, apart from the slots of `base`."""
    if isinstance(value, enum.Enum):  # A member's attributes are constants of its class.
        return Fields()
    kind: type = type(value)
    own = getattr(value, "__dict__", None)
    found = Fields(own if type(own) is dict else ())
    for name, slot in slots_added(kind, base):
        with contextlib.suppress(AttributeError):  # It is not set.
            found[name] = slot.__get__(value)
    return found


def adds_only_attributes(kind: type, base: type) -> bool:
    """Whether an instance has no room for anything else that one of `base` lacks.

    A class that is written in C may keep state where Python cannot see it.
    """
    slots = len(slots_added(kind, base))
    has_dict = kind.__dictoffset__ != 0 and not kind.__flags__ & _MANAGED_DICT
    slots += has_dict and not base.__dictoffset__
    slots += kind.__weakrefoffset__ > 0 and not base.__weakrefoffset__
    return kind.__basicsize__ <= base.__basicsize__ + slots * _POINTER_BYTES


@functools.lru_cache(256)
def slots_added(kind: type, base: type) -> list[tuple[str, Any]]:
    added = [vars(each) for each in kind.__mro__ if each not in base.__mro__]
    members = [member for each in added if "__slots__" in each for member in each.items()]
    return [(name, slot) for name, slot in members if type(slot) is types.MemberDescriptorType]


def is_importable(value: Any, module: object, name: object) -> bool:
    """Whether that name in that module leads to this very object."""
    found: Any = sys.modules.get(module) if isinstance(module, str) else None
    for part in name.split(".") if isinstance(name, str) else ():
        found = getattr(found, part, None)
    return found is value and isinstance(name, str)


def full_name(value: Any) -> str:
    module = "__main__" if value.__module__ in MAIN else value.__module__
    return f"{module}.{value.__qualname__}".removeprefix("builtins.")


def pickle_of(value: object) -> bytes | None:
    """To be hashed, and never loaded."""
    import pickle

    try:
        return pickle.dumps(value, 5)
    except Exception:  # A class may refuse in any way.
        return None


def zone_extras(zone: Any) -> dict[str, Any]:
    """An offset and a name are all of a fixed zone, and a key is all of a `ZoneInfo`."""
    kind = f"{type(zone).__module__}.{type(zone).__name__}"
    is_known = kind == "datetime.timezone" or (kind == "zoneinfo.ZoneInfo" and zone.key)
    return {} if zone is None or is_known else {"tzinfo": zone}


_MANAGED_DICT = 1 << 4  # The flag of a class whose instances keep their dict outside themselves.
