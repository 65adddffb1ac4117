"""Converters for the classes that declare their fields, and what a subclass adds to its base."""

from __future__ import annotations

import collections
import functools
import sys
import typing
from collections.abc import Callable
from functools import partial
from typing import Any

from dststore.codec import libraries

Converters = tuple[Callable[[Any], object], Callable[[Any], object]]

_COLLECTIONS: dict[type, Any] = {
    collections.Counter: dict,
    collections.OrderedDict: lambda items: dict(items.items()),
    bytearray: bytes,
}


def converters_for(kind: type) -> Converters | None:
    """A dataclass, enum, named tuple, attrs class or pydantic model needs none from the user."""
    if is_enum(kind):
        return _enum_state, partial(_build_enum, kind)
    if hasattr(kind, "__dataclass_fields__"):
        return partial(_fields_of, kind), partial(_build_dataclass, kind)
    if hasattr(kind, "__attrs_attrs__"):
        return partial(_fields_of, kind), partial(_build_attrs, kind)
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return partial(_fields_of, kind), partial(_build_named_tuple, kind)
    if _is_model(kind):
        return _model_state, partial(_build_model, kind)
    return None


def is_enum(kind: type) -> bool:
    return "enum" in sys.modules and issubclass(kind, sys.modules["enum"].Enum)


def _is_model(kind: type) -> bool:
    return hasattr(kind, "__pydantic_fields_set__") and hasattr(kind, "model_fields")


def field_names(kind: Any) -> list[str]:
    if hasattr(kind, "__dataclass_fields__"):
        return [field.name for field in libraries.load("dataclasses").fields(kind)]
    if hasattr(kind, "__attrs_attrs__"):
        return [field.name for field in kind.__attrs_attrs__]
    if _is_model(kind):
        return [*kind.model_fields, *kind.__private_attributes__]
    return list(getattr(kind, "_fields", ())) if issubclass(kind, tuple) else []


def added_attributes(value: Any, base: type) -> list[str]:
    """What the value holds that an instance of `base` has no place for."""
    kind = type(value)
    # pandas caches parts of its times in attributes.
    if is_enum(kind) or kind.__module__.startswith("pandas") and hasattr(value, "asm8"):
        return []
    names = [*getattr(value, "__dict__", ())]
    for added in kind.__mro__:
        slots = () if issubclass(base, added) else vars(added).get("__slots__", ())
        names += [slots] if isinstance(slots, str) else slots
    if not issubclass(kind, tuple):
        names += field_names(kind)
    kept = set(field_names(base))
    return [
        name
        for name in dict.fromkeys(names)
        if name not in kept
        and isinstance(name, str)
        and not name.startswith("__")
        and hasattr(value, name)
        and not isinstance(getattr(kind, name, None), functools.cached_property)
        and not (isinstance(value, dict) and name in value)  # It shows its items as attributes.
    ]


def classes_inside(model: type) -> list[type]:
    """Those that a pydantic model's fields name."""
    named = classes_in(_annotations(model)) if _is_model(model) else []
    return [kind for kind in named if kind is not model and converters_for(kind) is not None]


def classes_in(hints: list[Any]) -> list[type]:
    """The classes that the annotations name, and those that the fields of these name in turn."""
    found: list[type] = []
    pending = list(hints)
    while pending:
        hint = pending.pop()
        pending += typing.get_args(hint)
        kind = type(hint) if is_enum(type(hint)) else typing.get_origin(hint) or hint
        if isinstance(kind, type) and kind not in found:
            found.append(kind)
            if converters_for(kind) is not None or typing.is_typeddict(kind):
                pending += _annotations(kind)
    return found


def collection_converters(kind: type) -> Converters | None:
    """For the collections whose items are all that there is to them."""
    base = _COLLECTIONS.get(kind)
    if kind is collections.deque:
        return lambda items: [list(items), items.maxlen], lambda state: collections.deque(*state)
    return None if base is None else (base, kind)


def restored(kind: Any, value: Any) -> Any:
    """An enum member or a named tuple that the first release stored as a plain value."""
    if type(value) in (int, float, str, bytes, tuple) and issubclass(kind, type(value)):
        if is_enum(kind):
            return kind(value)
        if type(value) is tuple and len(value) == len(field_names(kind)) > 0:
            return kind._make(value)
    return value


def _annotations(kind: Any) -> list[Any]:
    if _is_model(kind):
        return [field.annotation for field in kind.model_fields.values()]
    try:
        return list(typing.get_type_hints(kind).values())
    except (NameError, TypeError):
        return []


def _fields_of(kind: Any, instance: Any) -> dict[str, object]:
    return {name: getattr(instance, name) for name in field_names(kind)}


def _build_dataclass(kind: Any, state: dict[str, object]) -> Any:
    dataclasses = libraries.load("dataclasses")
    later = {field.name for field in dataclasses.fields(kind) if not field.init}
    instance = kind(**{name: item for name, item in state.items() if name not in later})
    for name in later & state.keys():
        object.__setattr__(instance, name, state[name])
    return instance


def _build_attrs(kind: Any, state: dict[str, object]) -> Any:
    fields = {field.name: field for field in kind.__attrs_attrs__}
    arguments = {
        getattr(fields[name], "alias", name.lstrip("_")): item
        for name, item in state.items()
        if fields[name].init
    }
    # The fields' converters have run once. They may change their own results, or refuse them.
    try:
        instance = kind(**arguments)
    except Exception:
        if state.keys() != fields.keys():
            raise
        instance = kind.__new__(kind)
    for name, item in state.items():
        object.__setattr__(instance, name, item)
    return instance


def _build_named_tuple(kind: Any, state: dict[str, object]) -> Any:
    return kind._make(state.values()) if tuple(state) == kind._fields else kind(**state)


def _enum_state(member: Any) -> object:
    """Its name, which outlasts a renumbering, or for a combination of flags, its value."""
    return member.name if type(member).__members__.get(member.name) is member else [member.value]


def _build_enum(kind: Any, state: Any) -> Any:
    return kind[state] if isinstance(state, str) else kind(*state)


def _model_state(model: Any) -> list[Any]:
    fields = {name: item for name, item in vars(model).items() if name in type(model).model_fields}
    unset = sorted(fields.keys() - model.model_fields_set)
    return [fields, unset, model.__pydantic_extra__, model.__pydantic_private__]


def _build_model(kind: Any, state: list[Any]) -> Any:
    """As pickle does it, without validators, which have run once and may not bear a second run."""
    stored, unset, extra, private = state
    if unknown := stored.keys() - kind.model_fields.keys():
        raise TypeError(f"{kind.__name__} has no field {min(unknown)!r}")
    fields = {}
    for name, field in kind.model_fields.items():
        if name not in stored and field.is_required():
            raise TypeError(f"the stored {kind.__name__} lacks the field {name!r}")
        fields[name] = (
            stored[name] if name in stored else field.get_default(call_default_factory=True)
        )
    model = kind.__new__(kind)
    object.__setattr__(model, "__dict__", fields)
    object.__setattr__(model, "__pydantic_fields_set__", {*stored, *(extra or ())} - set(unset))
    if not kind.__pydantic_root_model__ or private is not None:
        object.__setattr__(model, "__pydantic_extra__", extra)
        object.__setattr__(model, "__pydantic_private__", private)
    return model
