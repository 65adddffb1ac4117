"""The code that a class runs on a new instance, and what that code could add to it."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from types import CodeType, FunctionType
from typing import Any

from dststore.codec import libraries
from dststore.codec.records.layouts import NO_VALUE, DataclassLayout, Holdings, Layout
from dststore.codec.records.likeness import Comparison, Unknown

_ONLY_SHUFFLE = ("EXTENDED_ARG", "COPY", "DUP_TOP", "NOP")


class Hooks:
    """`__post_init__` and its like, or the constructor if it is the user's own.

    They are read before they are run, so that one which can add nothing need not run at all.
    `assigned` has the attributes beside the fields that they plainly set, and `mentioned` the
    fields that they use. `is_open` says that they may do more than that. `early` has the
    attributes that they set before they assign a field, and `rewritten` those fields.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.assigned: set[str] = set()
        self.mentioned: set[str] = set()
        self.early: set[str] = set()
        self.rewritten: set[str] = set()
        self.is_open = False
        self._seen: set[CodeType] = set()
        kind = layout.kind
        own = _own_constructors(layout)
        self.is_constructor = bool(own)
        self._makes_instance = "__new__" in own or bool(own) and layout.is_fixed
        parameters = inspect.signature(kind.__init__).parameters if "__init__" in own else {}
        self.optional = {name for name, it in parameters.items() if it.default is not it.empty}
        self._functions = [] if own else _after_init(kind)
        self._init_vars = [] if own else _init_vars(kind)
        self.lacks_input = bool(self._init_vars)
        self._adapters = _adapters(layout)
        for function in [getattr(kind, name) for name in own] + self._functions:
            self._read(function)
        self.is_open |= bool(own or self._adapters)

    def run(self, instance: Any, stored: Holdings, *, knows_input: bool = True) -> Any:
        """Returns the instance, or another if only the class can make one."""
        kind = self._layout.kind
        if self._makes_instance:
            return kind(**self.arguments(stored))
        if self.is_constructor:
            kind.__init__(instance, **self.arguments(stored))
        for name, adapter in self._adapters.items():
            with suppress(Exception):  # Its validators need not accept their own results.
                typed = adapter.validate_python(stored[name])
                if Comparison(loosely=True).same(stored[name], typed):
                    self._layout.put(instance, name, typed)
        for function in self._functions:
            if function is getattr(kind, "__post_init__", None):
                inputs = [i if knows_input else NO_VALUE for i in self._init_vars]
                function(instance, *[Unknown() if i is NO_VALUE else i for i in inputs])
            else:  # pydantic may pass a context too.
                function(instance, *[None] * (len(inspect.signature(function).parameters) - 1))
        return instance

    def arguments(self, stored: Holdings) -> Holdings:
        names = {name: self._layout.argument(name) for name in stored}
        return {argument: stored[name] for name, argument in names.items() if argument}

    def _read(self, function: Any) -> None:
        if isinstance(function, FunctionType) and function.__code__.co_argcount:
            self._read_code(function.__code__, function.__code__.co_varnames[0])
        else:
            self.is_open = True
        if hasattr(function, "__wrapped__"):
            self._read(function.__wrapped__)

    def _read_code(self, code: CodeType, me: str) -> None:
        """Any use of the instance that is not known to be harmless sets `is_open`."""
        if code in self._seen:
            return
        self._seen.add(code)
        texts = {text for text in code.co_consts if isinstance(text, str) and text.isidentifier()}
        self.mentioned |= texts.union(code.co_names) & self._layout.declared.keys()
        if {"super", "locals"}.intersection(code.co_names):
            self.is_open = True
            for base in self._layout.kind.__mro__:
                if isinstance(inherited := vars(base).get(code.co_name), FunctionType):
                    self._read(inherited)
        for inner in code.co_consts:
            if isinstance(inner, CodeType):
                self._read_code(inner, me)
        steps = [step for step in dis.get_instructions(code) if step.opname not in _ONLY_SHUFFLE]
        for step, following in pairwise(steps):
            if "LOAD_FAST" in step.opname or step.opname == "LOAD_DEREF":
                *under, top = step.argval if isinstance(step.argval, tuple) else [step.argval]
                self.is_open |= me in under or top != me and following.opname == "STORE_ATTR"
                if top == me:
                    self._read_use(following.opname, following.argval)
        if {"__dict__", "vars", "super"}.intersection(code.co_names):
            self.assigned |= texts - self._layout.declared.keys()

    def _read_use(self, operation: str, name: Any) -> None:
        layout = self._layout
        is_named = operation == "LOAD_CONST" and isinstance(name, str)  # As for `setattr`.
        self.is_open |= is_named
        if (is_named or operation == "STORE_ATTR") and name not in layout.declared:
            self.assigned.add(name)
            self.is_open |= isinstance(layout.in_class(name), property)
        elif is_named or operation == "STORE_ATTR":
            self.early |= self.assigned
            self.rewritten |= {name} if self.assigned else set()
            # It may give an unregistered subclass its type again.
            self.is_open |= isinstance(layout, DataclassLayout) and bool(layout.argument(name))
        elif operation not in ("LOAD_ATTR", "LOAD_METHOD"):
            self.is_open = True
        elif name not in layout.declared and name not in self.assigned:
            member = layout.in_class(name)
            if member is NO_VALUE or hasattr(member, "__get__"):
                self._read(member.fget if isinstance(member, property) else member)


def _own_constructors(layout: Layout) -> list[str]:
    """The methods that the user wrote, and through which each instance passes as it is made."""
    kind = layout.kind
    if hasattr(kind, "__pydantic_validator__"):
        return []
    if hasattr(kind, "_fields") and issubclass(kind, tuple) and not kind.__dictoffset__:
        return []
    names = ["__new__", "__init__", "__attrs_pre_init__"]
    names += ["__setattr__"] if isinstance(layout, DataclassLayout) else []
    return [name for name in names if _is_handwritten(getattr(kind, name, None))]


def _is_handwritten(function: Any) -> bool:
    if not isinstance(function, FunctionType) or function.__module__ == "typing":
        return False
    code = function.__code__
    if code.co_filename != "<string>":
        return not code.co_filename.startswith("<attrs generated")
    if str(function.__module__).startswith("namedtuple_"):
        return False
    # `dataclasses` makes its methods inside this function. Before Python 3.11 code has no path.
    guess = "__create_fn__" if code.co_flags & inspect.CO_NESTED else ""
    return not getattr(code, "co_qualname", guess).startswith("__create_fn__")


def _after_init(kind: Any) -> list[Callable[..., object]]:
    names = ("__post_init__", "__attrs_post_init__")
    functions = [getattr(kind, name) for name in names if hasattr(kind, name)]
    if hasattr(kind, "__pydantic_fields_set__"):
        function = inspect.unwrap(kind.model_post_init)
        functions = [] if function.__module__.startswith("pydantic.") else [function]
    validators = getattr(getattr(kind, "__pydantic_decorators__", None), "model_validators", {})
    return functions + [each.func for each in validators.values() if each.info.mode == "after"]


def _init_vars(kind: Any) -> list[Any]:
    """The default of each `InitVar`, or `NO_VALUE`."""
    if not hasattr(kind, "__dataclass_fields__"):
        return []
    dataclasses = libraries.load("dataclasses")
    return [
        NO_VALUE if field.default is dataclasses.MISSING else field.default
        for field in kind.__dataclass_fields__.values()
        if field._field_type is dataclasses._FIELD_INITVAR
    ]


def _adapters(layout: Layout) -> dict[str, Any]:
    """For the fields of a pydantic dataclass whose types are stored as their bases."""
    adapters = {}
    classes = libraries.load("dststore.codec.classes")
    bases = (str, int, float, bytes, tuple, dict, list, set, frozenset)
    is_dataclass = isinstance(layout, DataclassLayout)
    for name, info in getattr(layout.kind, "__pydantic_fields__", {}).items():
        named = classes.classes_in([info.annotation]) if is_dataclass else []
        if any(issubclass(kind, bases) and kind not in (bool, *bases) for kind in named):
            with suppress(Exception):  # Not every annotation stands alone.
                adapters[name] = libraries.load("pydantic").TypeAdapter(info.annotation)
    return adapters
