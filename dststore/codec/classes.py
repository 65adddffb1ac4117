"""Converters for the classes that declare their fields, and what a subclass adds to its base."""

from __future__ import annotations

import collections
import functools
import sys
import typing
from collections.abc import Callable
from functools import partial
from types import GetSetDescriptorType, MemberDescriptorType
from typing import Any

from dststore.codec.records.layouts import is_special, layout_of
from dststore.codec.records.likeness import Comparison
from dststore.codec.records.record import Record

Converters = tuple[Callable[[Any], object], Callable[[Any], object]]

_COLLECTIONS: dict[type, Any] = {
    collections.Counter: dict,
    collections.OrderedDict: lambda items: dict(items.items()),
    bytearray: bytes,
}


def converters_for(kind: type) -> Converters | None:
    """A dataclass, enum, named tuple, attrs class or pydantic model needs none from the user.

    The first gives the fields alone. To store an instance whole, ask `record_of`.
    """
    if is_enum(kind):
        return _enum_state, partial(_build_enum, kind)
    record = record_of(kind)
    return None if record is None else (record.layout.bare_state, record.build)


@functools.lru_cache(512)
def record_of(kind: type) -> Record | None:
    layout = None if is_enum(kind) else layout_of(kind)
    return None if layout is None else Record(layout)


def is_enum(kind: type) -> bool:
    return "enum" in sys.modules and issubclass(kind, sys.modules["enum"].Enum)


def _is_model(kind: type) -> bool:
    return hasattr(kind, "__pydantic_fields_set__") and hasattr(kind, "model_fields")


def field_names(kind: Any) -> list[str]:
    layout = layout_of(kind)
    return [] if layout is None else [name for name in layout.declared if not is_special(name)]


def added_attributes(value: Any, base: type) -> list[str]:
    """What the value holds that an instance of `base` has no place for."""
    kind = type(value)
    # pandas caches parts of its times in attributes.
    if is_enum(kind) or kind.__module__.startswith("pandas") and hasattr(value, "asm8"):
        return []
    names = [*getattr(value, "__dict__", ())]
    for added in kind.__mro__:
        names += [] if issubclass(base, added) else _places_in(added, base)
    if not issubclass(kind, tuple):
        names += field_names(kind)
    kept = set(field_names(base))
    return [
        name
        for name in dict.fromkeys(names)
        if name not in kept
        and isinstance(name, str)
        and not is_special(name)
        and hasattr(value, name)
        and not isinstance(getattr(kind, name, None), functools.cached_property)
        and not _is_an_item(value, name)
    ]


def _places_in(kind: type, base: type) -> list[str]:
    """Its slots, or for a native class such as a struct sequence, the fields that are no items."""
    if kind is collections.defaultdict:  # Its factory is behaviour, and goes with its type.
        return []
    items = kind.__match_args__ if hasattr(kind, "n_sequence_fields") else ()  # type: ignore[attr-defined]
    # Elsewhere than on a container, a native property is a view of what the base holds.
    is_container = base in (dict, list, tuple, set, frozenset)
    places = (MemberDescriptorType, GetSetDescriptorType) if is_container else MemberDescriptorType
    return [n for n, place in vars(kind).items() if isinstance(place, places) and n not in items]


def _is_an_item(value: Any, name: str) -> bool:
    """Some dicts show their items as attributes."""
    if not isinstance(value, dict) or name not in value:
        return False
    item, attribute = value[name], getattr(value, name)
    return item is attribute or Comparison(loosely=True).same(item, attribute)


def classes_inside(model: type) -> list[type]:
    """Those that a pydantic model's fields name."""
    named = classes_in(_annotations(model)) if _is_model(model) else []
    return [kind for kind in named if kind is not model and converters_for(kind) is not None]


def classes_in(hints: list[Any]) -> list[type]:
    """The classes that the annotations name, and those that the fields of these name in turn."""
    found: list[type] = []
    pending = list(hints)
    aliases: list[Any] = []
    while pending:
        hint = pending.pop()
        pending += typing.get_args(hint)
        if (alias := typing.get_origin(hint) or hint) is not None and _is_alias(alias):
            pending += [] if alias in aliases else _meanings(alias)
            aliases.append(alias)
        kind = type(hint) if is_enum(type(hint)) else typing.get_origin(hint) or hint
        if isinstance(kind, type) and kind not in found:
            found.append(kind)
            if converters_for(kind) is not None or typing.is_typeddict(kind):
                pending += _annotations(kind)
    return found


def _is_alias(hint: Any) -> bool:
    return type(hint).__name__ in ("NewType", "TypeAliasType", "TypeVar")


def _meanings(alias: Any) -> list[Any]:
    try:
        meanings = [
            getattr(alias, name, None) for name in ("__supertype__", "__value__", "__bound__")
        ]
        return [*meanings, *getattr(alias, "__constraints__", ())]
    except NameError:  # A `type` statement is evaluated only now.
        return []


def collection_converters(kind: type) -> Converters | None:
    """For the collections whose items are all that there is to them."""
    base = _COLLECTIONS.get(kind)
    if kind is collections.deque:
        return lambda items: [list(items), items.maxlen], lambda state: collections.deque(*state)
    return None if base is None else (base, kind)


def _annotations(kind: Any) -> list[Any]:
    if _is_model(kind):
        return [field.annotation for field in kind.model_fields.values()]
    try:
        return list(typing.get_type_hints(kind).values())
    except (NameError, TypeError):
        return []


def _enum_state(member: Any) -> object:
    """Its name, which outlasts a renumbering, or for a combination of flags, its value."""
    return member.name if type(member).__members__.get(member.name) is member else [member.value]


def _build_enum(kind: Any, state: Any) -> Any:
    return kind[state] if isinstance(state, str) else kind(*state)
