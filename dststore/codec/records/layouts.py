"""Where each kind of class keeps what its instances hold, reached without running its code.

An instance's *holdings* are one flat dict: its fields, its other attributes, and under `ITEMS`,
what it holds as a subclass of a built-in type.
"""

from __future__ import annotations

import functools
import inspect
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from types import BuiltinFunctionType, MemberDescriptorType
from typing import Any, cast

from dststore.codec import libraries

Holdings = dict[str, Any]
Notes = dict[str, Any]  # What a state says beside the fields. docs/format.md lists the entries.

ITEMS = "__items__"
NO_VALUE: Any = object()

_CACHED_HASH = "_attrs_cached_hash"

# How to copy the items out of a built-in base.
_ITEMS_OF: dict[type, Callable[[Any], Any]] = {
    dict: lambda value: dict(dict.items(value)),
    OrderedDict: lambda value: dict(OrderedDict.items(value)),
    list: list.copy,
    set: lambda value: set(set.__iter__(value)),
    frozenset: lambda value: frozenset(frozenset.__iter__(value)),
    tuple: lambda value: tuple(tuple.__iter__(value)),
    str: str.__str__,
    int: int.__index__,
    float: float.__float__,
    bytes: lambda value: bytes(memoryview(value)),
}
_FIXED_BASES = (frozenset, tuple, str, int, float, bytes)


def native_base(kind: type) -> Any:
    """The nearest base that is not written in Python, and so has state that no attribute shows."""
    for base in kind.__mro__:
        if base in (OrderedDict, defaultdict, deque):
            return base
        if isinstance(vars(base).get("__new__"), BuiltinFunctionType):
            return base
    return object


def is_special(name: object) -> bool:
    return isinstance(name, str) and name.startswith("__") and name.endswith("__")


@functools.lru_cache(512)
def layout_of(kind: type) -> Layout | None:
    if hasattr(kind, "__dataclass_fields__"):
        return DataclassLayout(kind)
    if hasattr(kind, "__attrs_attrs__"):
        return AttrsLayout(kind)
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return TupleLayout(kind)
    if hasattr(kind, "__pydantic_fields_set__") and hasattr(kind, "model_fields"):
        return cast(Layout, libraries.load("dststore.codec.records.models").ModelLayout(kind))
    return None


class Layout:
    """`declared` is the fields, and whatever else the state always has a place for."""

    def __init__(self, kind: Any, fields: list[str], is_frozen: bool) -> None:
        self.kind = kind
        self.fields = fields
        self.declared = dict.fromkeys(fields)
        self._public = frozenset(fields)
        self.is_frozen = is_frozen
        self.base = native_base(kind)
        self.is_fixed = self.base in _FIXED_BASES  # Its items must be known when it is made.
        self.is_whole = self.base in (object, *_ITEMS_OF) or issubclass(kind, BaseException)
        self.slots = {
            name: slot
            for owner in reversed(kind.__mro__)
            if "__slots__" in vars(owner)
            for name, slot in vars(owner).items()
            if isinstance(slot, MemberDescriptorType) and not is_special(name)
        }
        self.slots.pop(_CACHED_HASH, None)
        code = getattr(kind.__hash__, "__code__", None)
        self.caches_hash = _CACHED_HASH in getattr(code, "co_names", ())
        # The fields that a descriptor of the user's keeps somewhere else.
        self.managed = [
            name
            for name in fields
            if name not in self.slots and hasattr(type(self.in_class(name)), "__set__")
        ]

    def in_class(self, name: str) -> Any:
        return next((vars(c)[name] for c in self.kind.__mro__ if name in vars(c)), NO_VALUE)

    def holdings(self, instance: Any) -> Holdings:
        held = self._declared_of(instance)
        for name, item in _dict_of(instance).items():
            if name not in held and name != _CACHED_HASH and not is_special(name):
                held[name] = item
        for name, slot in self.slots.items():
            if name not in held:
                with suppress(AttributeError):
                    held[name] = slot.__get__(instance)
        if self.base is not object and ((items := self._items_of(instance)) or self.is_fixed):
            held.update({} if items is None else {ITEMS: items})
        return held

    def _declared_of(self, instance: Any) -> Holdings:
        held = {}
        for name in self.fields:
            if (item := self.get(instance, name)) is not NO_VALUE:
                held[name] = item
        return held

    def _items_of(self, instance: Any) -> Any:
        if isinstance(instance, BaseException):
            return instance.args
        return _ITEMS_OF[self.base](instance) if self.is_whole else None

    def get(self, instance: Any, name: str) -> Any:
        try:
            return object.__getattribute__(instance, name)
        except AttributeError:
            return NO_VALUE

    def blank(self, held: Holdings) -> Any:
        """An instance that holds only what cannot be put into it later."""
        items = [held[ITEMS]] if self.is_fixed and ITEMS in held else []
        instance = self.base.__new__(self.kind, *items)
        if self.caches_hash:
            object.__setattr__(instance, _CACHED_HASH, None)
        return instance

    def put(self, instance: Any, name: str, item: Any) -> None:
        if name == ITEMS:
            self._put_items(instance, item)
        elif name in self.slots or name in self.managed:
            object.__setattr__(instance, name, item)
        else:
            object.__getattribute__(instance, "__dict__")[name] = item

    def _put_items(self, instance: Any, items: Any) -> None:
        if isinstance(instance, BaseException):
            object.__setattr__(instance, "args", items)
        elif not self.is_fixed:
            self.base.clear(instance)
            if isinstance(instance, dict):
                for key in items:
                    self.base.__setitem__(instance, key, items[key])
            else:
                self.base.__init__(instance, items)

    def drop(self, instance: Any, name: str) -> None:
        if name == ITEMS:
            self._put_items(instance, ())
        elif name in self.slots:
            with suppress(AttributeError):
                self.slots[name].__delete__(instance)
        else:
            _dict_of(instance).pop(name, None)

    def default(self, name: str, instance: Any) -> Any:
        """What the constructor gives a field for which it has no argument, or `NO_VALUE`."""
        raise NotImplementedError

    def argument(self, name: str) -> str | None:
        """The constructor's name for a field, if it takes one."""
        return name

    def join(self, held: Holdings, notes: Notes) -> Any:
        """The state. No older reader can pass the key `None` to a constructor, and so misread."""
        state: dict[Any, Any] = {name: held[name] for name in self.fields if name in held}
        if beside := {name: held[name] for name in held if name not in self.declared}:
            notes = {"attributes": beside, **notes}
        return {**state, None: notes} if notes else state

    def split(self, state: Any) -> tuple[Holdings, Notes]:
        """The fields of a state, and its notes."""
        fields = dict(state.items())
        return fields, fields.pop(None, {})

    def bare_state(self, instance: Any) -> Any:
        return self._declared_of(instance)

    # Short cuts for a class that has no hooks. They give `None` unless the fields say everything.

    def quick_state(self, instance: Any) -> Any:
        fields = self._declared_of(instance)
        is_all = len(fields) == len(self.fields) and self._public.issuperset(_dict_of(instance))
        return fields if is_all else None

    def quick_build(self, state: Any) -> Any:
        if type(state) is not dict or state.keys() != self._public:
            return None
        instance = self.blank(state)
        if self.slots:
            for name, item in state.items():
                object.__setattr__(instance, name, item)
        elif state and not self.is_fixed:
            instance.__dict__.update(state)
        return instance


class DataclassLayout(Layout):
    def __init__(self, kind: Any) -> None:
        self._fields = {field.name: field for field in libraries.load("dataclasses").fields(kind)}
        super().__init__(kind, list(self._fields), kind.__dataclass_params__.frozen)

    def default(self, name: str, instance: Any) -> Any:
        if (info := getattr(self.kind, "__pydantic_fields__", {}).get(name)) is not None:
            return pydantic_default(info, self._declared_of(instance))
        field, missing = self._fields[name], libraries.load("dataclasses").MISSING
        if field.default_factory is not missing:
            return field.default_factory()
        return NO_VALUE if field.default is missing else field.default

    def argument(self, name: str) -> str | None:
        return name if name not in self._fields or self._fields[name].init else None


class AttrsLayout(Layout):
    def __init__(self, kind: Any) -> None:
        self._fields = {field.name: field for field in kind.__attrs_attrs__}
        is_frozen = kind.__setattr__.__name__ == "_frozen_setattrs"
        super().__init__(kind, list(self._fields), is_frozen)

    def default(self, name: str, instance: Any) -> Any:
        attr, field = libraries.load("attr"), self._fields[name]
        item, convert = field.default, field.converter
        if item is attr.NOTHING:
            return NO_VALUE
        if isinstance(item, attr.Factory):
            item = item.factory(instance) if item.takes_self else item.factory()
        if hasattr(convert, "takes_field"):  # An `attrs.Converter`.
            more = [instance] * convert.takes_self + [field] * convert.takes_field
            return convert.converter(item, *more)
        return item if convert is None else convert(item)

    def argument(self, name: str) -> str | None:
        field = self._fields.get(name)
        if field is not None and not field.init:
            return None
        return getattr(field, "alias", name.lstrip("_"))


class TupleLayout(Layout):
    def __init__(self, kind: Any) -> None:
        super().__init__(kind, list(kind._fields), True)
        self.managed = []

    def _declared_of(self, instance: Any) -> Holdings:
        return dict(zip(self.fields, tuple.__iter__(instance), strict=True))

    def _items_of(self, instance: Any) -> None:
        return None

    def blank(self, held: Holdings) -> Any:
        items = [held[name] if name in held else self.default(name, None) for name in self.fields]
        return tuple.__new__(self.kind, items)

    def put(self, instance: Any, name: str, item: Any) -> None:
        if name not in self.declared:
            super().put(instance, name, item)

    def default(self, name: str, instance: Any) -> Any:
        parameter = inspect.signature(self.kind.__new__).parameters.get(name)
        if parameter is not None and parameter.default is not parameter.empty:
            return parameter.default
        return getattr(self.kind, "_field_defaults", {}).get(name, NO_VALUE)


def pydantic_default(info: Any, earlier: Holdings) -> Any:
    if getattr(info, "default_factory_takes_validated_data", False):
        return info.default_factory(earlier)
    if info.default_factory is not None:
        return info.default_factory()
    is_undefined = info.default is libraries.load("pydantic_core").PydanticUndefined
    return NO_VALUE if is_undefined else info.get_default()


def _dict_of(instance: Any) -> dict[str, Any]:
    try:
        found: dict[str, Any] = object.__getattribute__(instance, "__dict__")
    except AttributeError:
        return {}
    return found
