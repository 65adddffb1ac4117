"""What a value holds. The one rule: a type has a content only if we know all that it holds.

That is so for the types named here, in `tabular` and in the store's codec, and for a class that
is written in Python on top of one of them, which can add only attributes. A class or an importable
function stands for itself by name.
"""

from __future__ import annotations

import array
import datetime as dt
import enum
import functools
import itertools
import operator
import re
import sys
import types
import typing
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterable
from typing import Any

from dststore import Codec
from dststore.memoize import tabular
from dststore.memoize.plain import is_constant, of_record
from dststore.memoize.state import (
    MAIN,
    Content,
    Fields,
    adds_only_attributes,
    attributes_of,
    full_name,
    is_importable,
    pickle_of,
    slots_added,
    zone_extras,
)

_WELL_KNOWN = {*sys.stdlib_module_names, "numpy", "pandas", "dststore"}
_HOMES_OF_UFUNCS = ("numpy", "scipy.special")

_ITEMS: dict[type, Callable[[Any], Iterable[Any]]] = {
    OrderedDict: OrderedDict.items,
    **dict.fromkeys((dict, defaultdict), dict.items),
    **{base: base.__iter__ for base in (list, tuple, set, frozenset, deque)},
    **dict.fromkeys((range, slice), operator.attrgetter("start", "stop", "step")),
    array.array: lambda items: [items.typecode, array.array.tobytes(items)],
    re.Pattern: operator.attrgetter("pattern", "flags"),
    functools.partial: operator.attrgetter("func", "args", "keywords"),
    types.MethodType: operator.attrgetter("__func__", "__self__"),
    types.MappingProxyType: lambda proxy: [dict(proxy)],
    types.SimpleNamespace: lambda namespace: (),
    **dict.fromkeys((operator.attrgetter, operator.itemgetter), lambda get: get.__reduce__()[1]),
    **dict.fromkeys(
        (itertools.count, dt.timezone, types.EllipsisType, types.NotImplementedType),
        lambda value: [repr(value)],
    ),
}


class Contents:
    """Takes values apart. `home` is the module of the function that they are given to."""

    def __init__(self, codec: Codec, home: object) -> None:
        self._codec = codec
        self._home = MAIN if home in MAIN else (home,)
        self._declared: dict[type, tuple[str, list[str]]] = {}  # Their labels and fields.

    def of(self, value: Any) -> Content | None:
        kind = type(value)
        if kind is tuple or kind is list:
            return Content(kind.__name__, value, {})
        if kind is dict and len(value) > 1:
            return Content("ordered dict", list(value.items()), {})
        if kind is dict or kind is Fields:
            return Content("dict", list(value.items()), {}, has_order=False)
        if kind in self._declared:
            return self._of_declared(value)
        return (
            self._of_builtin(value)
            or self._of_registered(value)
            or tabular.content_of(value)
            or self._of_declared(value)
            or self._of_storable(value)
            or _of_named(value)
        )

    def quick_digest(self, value: Any) -> bytes | None:
        """The digest that `of` leads to, for a record that has only fields, all of them plain."""
        kind: type = type(value)
        label, names = self._declared.get(kind, ("", None))
        fields = getattr(value, "__dict__", None) if names else None
        if fields is None or list(fields) != names or slots_added(kind, object):
            return None
        return of_record(label, fields)

    def of_pickle(self, value: Any) -> Content | None:
        """With a codec that pickles, the user has said that a pickle is all of a value."""
        is_trusted = self._codec.pickle or isinstance(value, dt.tzinfo)
        pickled = pickle_of(value) if is_trusted and not callable(value) else None
        return None if pickled is None else Content(type(value).__qualname__, [pickled], {})

    def is_at_home(self, value: Any) -> bool:
        return value.__module__ in self._home

    def functions_at_home(self) -> list[tuple[str, Any]]:
        names = getattr(sys.modules.get(str(self._home[0])), "__dict__", {})
        return [pair for pair in list(names.items()) if type(pair[1]) is types.FunctionType]

    def _of_builtin(self, value: Any) -> Content | None:
        kind = type(value)
        base = next((base for base in kind.__mro__ if base in _ITEMS), None)
        is_struct = base is tuple and hasattr(kind, "n_sequence_fields")  # As `os.stat_result` is.
        if base is None or not (is_struct or adds_only_attributes(kind, base)):
            return None
        label, items = self._label(kind), list(_ITEMS[base](value))
        extras = {**attributes_of(value, base), **_shape_of(kind)}
        if kind is deque:
            label = full_name(kind)
        if base is deque and value.maxlen is not None:
            extras["maxlen"] = value.maxlen
        elif is_struct:
            extras.update(value.__reduce__()[1][1])
        elif base is defaultdict:
            extras["default_factory"] = value.default_factory
        elif base is dict and len(items) > 1:
            label = f"ordered {label}"
        return Content(label, items, extras, has_order=base not in (set, frozenset))

    def _of_registered(self, value: Any) -> Content | None:
        converted = (
            None if tabular.needs_own_content(value) else self._codec.registered_parts(value)
        )
        if converted is None:
            return None
        base, (name, state) = converted
        extras: dict[str, Any] = {}
        if base is not type(value) or Codec.field_names(base):
            extras = _beside_fields(value, base)
        return Content(type(value).__qualname__, [name, _with_fields(value, state)], extras)

    def _of_declared(self, value: Any) -> Content | None:
        """Of a class that says what its fields are."""
        kind = type(value)
        if isinstance(value, enum.Enum) and not isinstance(value, (int, float, str, bytes)):
            is_member = kind.__members__.get(value.name) is value
            return Content(
                full_name(kind), [value.name if is_member else [value.value]], _shape_of(kind)
            )
        if kind not in self._declared:
            is_namespace = kind is getattr(sys.modules.get("argparse"), "Namespace", None)
            is_declared = is_namespace or any(hasattr(kind, mark) for mark in _DECLARATIONS)
            if not is_declared or not adds_only_attributes(kind, object):
                return None
            self._declared[kind] = full_name(kind), Codec.field_names(kind)
        label, names = self._declared[kind]
        if hasattr(kind, "model_fields"):
            return Content(label, [_model_state(value)], _beside_fields(value, kind))
        extras = attributes_of(value)
        fields = Fields()
        for name in names:
            if name in extras or hasattr(value, name):
                fields[name] = extras.pop(name) if name in extras else getattr(value, name)
        return Content(label, [fields], extras)

    def _of_storable(self, value: Any) -> Content | None:
        kind = type(value)
        found = Codec.builtin_parts(value)
        if found is None:
            return None
        base, items = found
        is_pandas = kind.__module__.startswith("pandas")  # Whose times `tabular` has looked at.
        if not is_pandas and not adds_only_attributes(kind, base):
            return None
        extras = {} if is_pandas or kind is base else dict(attributes_of(value, base))
        if isinstance(value, (dt.datetime, dt.time)):
            extras.update(zone_extras(value.tzinfo))
        if is_pandas and value.unit != "us":
            extras["unit"] = value.unit
        if base is memoryview and (value.format, value.ndim) != ("B", 1):
            extras.update(format=value.format, shape=value.shape)
        return Content(self._label(kind), items, {**extras, **_shape_of(kind)})

    def _label(self, kind: type) -> str:
        is_clear = self.is_at_home(kind) or kind.__module__.partition(".")[0] in _WELL_KNOWN
        return kind.__qualname__ if is_clear else full_name(kind)


_DECLARATIONS = ("__dataclass_fields__", "__attrs_attrs__", "__pydantic_fields_set__")


def _beside_fields(value: Any, kind: type) -> dict[str, Any]:
    fields = set(Codec.field_names(kind))
    base = object if fields else kind
    return {
        name: item
        for name, item in attributes_of(value, base).items()
        if name not in fields and not name.startswith("__pydantic")
    }


def _model_state(model: Any) -> list[Any]:
    fields = {name: item for name, item in vars(model).items() if name in type(model).model_fields}
    unset = sorted(fields.keys() - model.model_fields_set)
    state = [fields, unset, model.__pydantic_extra__, model.__pydantic_private__]
    return [_with_fields(model, part) for part in state]


def _with_fields(value: Any, state: Any) -> Any:
    """The state, in which a dict of the value's attributes has no order."""
    if type(state) is list and hasattr(type(value), "model_fields"):
        return [_with_fields(value, part) for part in state]
    names = {*attributes_of(value), *Codec.field_names(type(value))}
    return Fields(state) if type(state) is dict and state.keys() <= names else state


def _shape_of(kind: Any) -> dict[str, Any]:
    """Classes that are made as the program runs often share a name, as rows of queries do."""
    is_enum = issubclass(kind, enum.Enum)
    if not (is_enum or hasattr(kind, "_fields")) or _has_own_name(kind):
        return {}
    return {"__shape__": _constants_of(kind)}


def _has_own_name(value: Any) -> bool:
    return is_importable(value, value.__module__, value.__qualname__)


def _constants_of(kind: Any) -> Fields:
    members = getattr(kind, "__members__", {})
    found = {name: getattr(kind, name, None) for name in [*vars(kind), "_fields"]}
    found.update((name, member.value) for name, member in members.items())
    return Fields(
        (name, item)
        for name, item in found.items()
        if not name.startswith("__") and item is not None and is_constant(item)
    )


def _of_named(value: Any) -> Content | None:
    """Of a module, a class or a function, whose state counts as global."""
    if isinstance(value, types.ModuleType):
        return Content("module", [value.__name__], {})
    if (origin := typing.get_origin(value)) is not None:
        return Content("generic", [origin, typing.get_args(value)], {})
    if type(value).__module__ == "contextlib" and hasattr(value, "kwds"):
        return Content("decorator", [value.func, value.args, value.kwds], {})  # `contextmanager`.
    if isinstance(value, type):
        if not _has_own_name(value) and value.__module__ != "builtins":
            return Content("local class", [full_name(value)], _constants_of(value))
        is_of_script = value.__module__ in MAIN  # A notebook can define it again.
        return Content("class", [full_name(value)], _constants_of(value) if is_of_script else {})
    if isinstance(value, (types.MethodDescriptorType, types.WrapperDescriptorType)):
        return Content("method", [value.__objclass__, value.__name__], {})
    owner = value.__self__ if isinstance(value, _BUILTIN_METHODS) else None
    if owner is not None and not isinstance(owner, types.ModuleType):
        return Content("method", [owner, value.__name__], {})
    if not callable(value):
        return None
    is_ufunc = type(value).__name__ == "ufunc"
    name = getattr(value, "__name__" if is_ufunc else "__qualname__", None)
    for module in _HOMES_OF_UFUNCS if is_ufunc else [getattr(value, "__module__", None)]:
        if module not in MAIN and is_importable(value, module, name):
            return Content("function", [module, name], {})
    return None


_BUILTIN_METHODS = (types.BuiltinMethodType, types.MethodWrapperType)
