"""Copies values and compares them, to find out what a class's own code does to an instance."""

from __future__ import annotations

import copy
import copyreg
import gc
from collections.abc import Callable, Iterator
from enum import Enum
from types import FunctionType, GeneratorType, MappingProxyType, ModuleType
from typing import Any

from dststore.codec.records.layouts import NO_VALUE, Holdings, Layout, layout_of

SCALARS = frozenset({type(None), bool, int, float, str, bytes})

# How an instance of a subclass becomes one of the type that it is stored as.
_PLAIN: dict[Any, Callable[[Any], Any]] = {
    str: str.__str__,
    int: int.__index__,
    float: float.__float__,
    (bytes, bytearray, memoryview): bytes,
    dict: lambda value: dict(value.items()),
    **{kind: kind for kind in (list, tuple, set, frozenset)},
}
_CONTAINERS = (dict, list, tuple, set, frozenset)


def _plain(value: Any) -> Any:
    for base, convert in _PLAIN.items():
        if isinstance(value, base):
            return convert(value)
    return value


class Unknown:
    """Stands for an input that is lost. It spreads to all that is computed from it.

    Whatever needs an answer from it, such as a branch or a conversion, fails instead.
    """

    def _spread(self, *arguments: object, **more: object) -> Unknown:
        return self

    def _fail(self, *arguments: object) -> Any:
        raise ValueError("it depends on a value that was not stored")

    __getattr__ = __call__ = __getitem__ = __setitem__ = __neg__ = __abs__ = __round__ = _spread
    __bool__ = __len__ = __iter__ = __contains__ = __hash__ = __eq__ = __repr__ = _fail
    __class__ = property(_fail)


for _operator in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"):
    setattr(Unknown, f"__{_operator}__", Unknown._spread)
    setattr(Unknown, f"__r{_operator}__", Unknown._spread)


class Copier:
    """Makes deep copies, and shares what cannot be copied.

    With `keeps`, a type that it denies is copied as its base. The attributes by which parts refer
    to `owner` are left out, and `links` has each such part with its copy and the attribute's name.
    """

    def __init__(self, keeps: Callable[[Any], bool] | None = None, owner: Any = NO_VALUE) -> None:
        self._keeps = keeps
        self._owner = owner
        self._made: dict[int, Any] = {}
        self._alive: list[Any] = []
        self.links: list[tuple[Any, Any, str]] = []

    def copy(self, value: Any) -> Any:
        kind: Any = type(value)
        if kind in SCALARS:
            return value
        if id(value) in self._made:
            return self._made[id(value)]
        self._alive.append(value)
        if kind is list:
            items: list[Any] = self._made.setdefault(id(value), [])
            items.extend(map(self.copy, value))
            return items
        if kind is dict:
            pairs: dict[Any, Any] = self._made.setdefault(id(value), {})
            pairs.update(zip(map(self.copy, value), map(self.copy, value.values()), strict=True))
            return pairs
        if kind in _CONTAINERS:
            return self._made.setdefault(id(value), kind(map(self.copy, value)))
        if self._keeps and not self._keeps(value) and (plain := _plain(value)) is not value:
            return self.copy(plain)
        if (layout := _layout_for(value)) is not None:
            return self._copy_record(value, layout)
        count = len(self._made)
        try:
            return copy.deepcopy(value, self._made)
        except Exception:
            while len(self._made) > count:  # Those copies are half made.
                self._made.popitem()
            return value

    def _copy_record(self, value: Any, layout: Layout) -> Any:
        held = layout.holdings(value)
        links = [n for n in held if held[n] is self._owner and n not in layout.declared]
        held = {name: held[name] for name in held if name not in links}
        twin = self._made[id(value)] = layout.blank(self.copy(held) if layout.is_fixed else {})
        fill(layout, twin, self.copy(held))
        self.links += [(value, twin, name) for name in links]
        return twin


def fill(layout: Layout, instance: Any, held: Holdings) -> None:
    """A descriptor may convert what it is given, so it is asked only as a last resort."""
    for name, item in held.items():
        if name not in layout.managed:
            layout.put(instance, name, item)
    for name in layout.managed:
        if name in held and not Comparison().same(held[name], layout.get(instance, name)):
            layout.put(instance, name, held[name])


class Comparison:
    """Tells types apart, and looks at all that an object holds, whatever its `==` says.

    With `loosely`, a part of the second value may be of a subclass that is stored as the first.
    With an `owner`, it may also have gained attributes, and refer to the owner by any of them.
    """

    def __init__(self, *, loosely: bool = False, owner: Any = NO_VALUE) -> None:
        self._loosely = loosely
        self._owner = owner
        self._assumed: dict[tuple[int, int], Any] = {}

    def assuming(self, first: Any, second: Any) -> Comparison:
        self._assumed[id(first), id(second)] = (first, second)
        return self

    def same(self, first: Any, second: Any) -> bool:
        kind: Any = type(first)
        if kind is Unknown or type(second) is Unknown:
            return False
        if first is second or (id(first), id(second)) in self._assumed:
            return True
        if kind is not type(second):
            return self._loosely and self._is_stored_form(first, second)
        if kind in SCALARS:
            return repr(first) == repr(second) if kind is float else bool(first == second)
        count = len(self._assumed)
        if self.assuming(first, second)._same_parts(first, second):
            return True
        while len(self._assumed) > count:
            self._assumed.popitem()
        return False

    def _is_stored_form(self, first: Any, second: Any) -> bool:
        if type(first) in SCALARS or type(first) in _CONTAINERS:
            plain = second if type(second) is bool else _plain(second)
            return type(plain) is type(first) and self.same(first, plain)
        return isinstance(second, type(first)) and (first == second) is True

    def _same_parts(self, first: Any, second: Any) -> bool:
        kind: Any = type(first)
        if kind is list or kind is tuple:
            return len(first) == len(second) and all(map(self.same, first, second))
        if kind is dict:
            return self.same([*first, *first.values()], [*second, *second.values()])
        if kind is set or kind is frozenset:
            equals = {item: item for item in second}
            return len(first) == len(second) and all(
                self.same(item, equals[item])
                if item in equals
                else any(self.same(item, other) for other in second)
                for item in first
            )
        if (layout := _layout_for(first)) is not None:
            return self._same_holdings(layout, layout.holdings(first), layout.holdings(second))
        if kind is FunctionType:
            return first.__code__ is second.__code__ and self.same(_bound(first), _bound(second))
        if isinstance(first, (type, ModuleType, GeneratorType)):
            return False
        # What even pickle cannot look into, such as a lock, is a resource: any one will do.
        return self.same(_reduced(first), _reduced(second))

    def _same_holdings(self, layout: Layout, first: Holdings, second: Holdings) -> bool:
        if self._owner is not NO_VALUE:
            gained = {n for n in second if n not in first or second[n] is self._owner}
            gained -= layout.declared.keys()
            first = {name: first[name] for name in first.keys() - gained}
            second = {name: second[name] for name in second.keys() - gained}
        return first.keys() == second.keys() and all(self.same(first[n], second[n]) for n in first)


def _layout_for(value: Any) -> Layout | None:
    kind: Any = type(value)
    layout = None if isinstance(value, Enum) else layout_of(kind)
    return layout if layout is not None and layout.is_whole else None


def _bound(function: Any) -> list[Any]:
    cells = [gc.get_referents(cell) for cell in function.__closure__ or ()]
    return [cells, function.__defaults__, function.__kwdefaults__]


def _reduced(value: Any) -> Any:
    if type(value) is memoryview:
        return value.tobytes()
    if type(value) is MappingProxyType:
        return dict(value)
    reduce = copyreg.dispatch_table.get(type(value))
    try:
        parts: Any = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:
        return None
    if isinstance(parts, str):
        return parts
    is_items = [at in (3, 4) and isinstance(part, Iterator) for at, part in enumerate(parts)]
    return [list(part) if flag else part for part, flag in zip(parts, is_items, strict=True)]


def leads_to(start: Any, target: Any) -> bool:
    """Whether `target` is `start` or a part of it."""
    seen: set[int] = set()
    pending = [start]
    while pending:
        part = pending.pop()
        if part is target:
            return True
        if gc.is_tracked(part) and id(part) not in seen:
            seen.add(id(part))
            if not isinstance(part, (type, ModuleType, FunctionType, Enum)):
                pending += gc.get_referents(part)
    return False
