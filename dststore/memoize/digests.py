"""A digest of a value's type and content that is the same in every run.

An argument must have a content. Whatever else a call can see is hashed *loosely*: a function by
its code and its own variables, and an object of unknown content by its identity.
"""

from __future__ import annotations

import enum
import functools
import sys
import types
from collections.abc import Callable
from typing import Any

from dststore import Snapshot, Table
from dststore.memoize import bytecode
from dststore.memoize.contents import Contents
from dststore.memoize.identity import token_of
from dststore.memoize.plain import PLAIN, at_once, combined, of_tree
from dststore.memoize.state import MAIN, Content, attributes_of, full_name

_MAX_NESTING = 256  # As deep as a stored value.
_MIXINS = (int, float, str, bytes, tuple)  # Members of such enums are hashed as their values.

# What a function can use without its result depending on which one it is.
_TOOLS = {
    "logging": ("Logger", "LoggerAdapter"),
    "_thread": ("LockType", "RLock"),
    "threading": ("Condition", "Semaphore"),
    "multiprocessing.synchronize": ("SemLock", "Condition"),
    "asyncio": ("Lock", "Condition", "Semaphore"),
    "trio": ("Lock", "Condition", "Semaphore", "CapacityLimiter"),
    "anyio": ("Lock", "Condition", "Semaphore", "CapacityLimiter"),
    "gevent.lock": ("RLock", "Semaphore"),
}


class UnknownContent(TypeError):
    pass


def is_tool(value: object) -> bool:
    """Whether it is a store, a table, a logger or a lock."""
    kinds = tuple(
        kind
        for module, names in _TOOLS.items()
        if module in sys.modules
        for name in names
        if isinstance(kind := getattr(sys.modules[module], name, None), type)
    )
    return issubclass(type(value), (Table, *kinds)) and not issubclass(type(value), Snapshot)


def uncached(value: Any) -> Any:
    """The function inside a cache, which changes neither its arguments nor its results."""
    while type(value) is functools._lru_cache_wrapper or (
        type(value) is types.FunctionType
        and value.__code__.co_name in ("memoized_call", "memoized_async_call")
    ):
        value = vars(value)["__wrapped__"]
    return value


class Hasher:
    """Hashes the values of one call, at one moment.

    `variables_of` gives the digests of a function's closure and defaults.
    """

    def __init__(
        self, contents: Contents, variables_of: Callable[[types.FunctionType], list[bytes]]
    ) -> None:
        self.unknown: list[type] = []  # Of the objects that have counted by their identity.
        self.names: frozenset[str] = frozenset()  # The attributes that the code can be asking for.
        self._contents = contents
        self._variables_of = variables_of
        self._seen: dict[int, tuple[object, bytes, int]] = {}

    def of(self, value: Any, is_loose: bool, nesting: int = 0) -> bytes:
        """Takes one frame a level. Unless `is_loose`, it may raise `UnknownContent`."""
        if type(value) in PLAIN:
            return of_tree(value) or b""
        if type(value) is dict and len(value) > 1 and (whole := at_once(value)):
            return whole
        if is_loose and (seen := self._seen.get(id(value))) is not None:
            self.unknown += self.unknown[-1:] * bool(seen[2])
            return seen[1]
        if nesting > 2 * _MAX_NESTING:  # A dict's items are a level of their own here.
            raise ValueError(f"an argument may nest {_MAX_NESTING} deep; this one may hold itself")
        unknown_before = len(self.unknown)
        if is_loose:
            self._seen[id(value)] = value, combined(f"cycle {nesting}", []), 0
        if type(value) is types.FunctionType:
            self.names |= bytecode.names_in(value.__code__)
        content = self._contents.of(value) or self._stand_in(value, is_loose)
        if content.label == "local class":
            content.extras.update(self._named_members(value))
        if (
            isinstance(value, enum.Enum)
            and "value" in self.names
            and not isinstance(value, _MIXINS)
        ):
            content.extras["value"] = value.value
        parts = []
        for item in content.items:
            parts.append(self.of(item, is_loose, nesting + 1))
        if not content.has_order:
            parts.sort()
        for name in sorted(content.extras, key=str):
            parts.append(self.of((name, content.extras[name]), True, nesting + 1))
        digest = combined(content.label, parts)
        if is_loose:
            self._seen[id(value)] = value, digest, len(self.unknown) - unknown_before
        return digest

    def identity_of(self, value: object) -> bytes:
        self.unknown.append(type(value))
        return token_of(value)

    def _stand_in(self, value: Any, is_loose: bool) -> Content:
        """For a value that has no content."""
        if is_loose and is_tool(value):
            return Content("left out", [], {})
        if (inner := uncached(value)) is not value:
            return self._contents.of(inner) or self._stand_in(inner, is_loose)
        if type(value) is types.FunctionType and (is_loose or _is_of_the_script(value)):
            code = bytecode.digest_of(value.__code__)
            items = [full_name(value), code, *self._variables_of(value)]
            return Content("code", items, self._named_attributes(value))
        if content := self._contents.of_pickle(value):
            return content
        if not is_loose:
            raise UnknownContent(f"the content of a {full_name(type(value))} is not known")
        self._add_names_in_methods(type(value))
        return Content("identity", [self.identity_of(value)], self._named_attributes(value))

    def _named_attributes(self, value: object) -> dict[str, Any]:
        """All of them could lead to most of the program, and take as long as the function."""
        return {name: item for name, item in attributes_of(value).items() if name in self.names}

    def _named_members(self, kind: type) -> dict[str, Any]:
        """A class that a function makes can hold that function's arguments."""
        self._add_names_in_methods(kind)
        members = {name: _function_in(item) for name, item in vars(kind).items()}
        return {
            name: item
            for name, item in members.items()
            if name in self.names
            and not name.startswith("__")
            and (type(item) is types.FunctionType or not hasattr(type(item), "__get__"))
        }

    def _add_names_in_methods(self, kind: type) -> None:
        own = [each for each in kind.__mro__ if self._contents.is_at_home(each)]
        members = [(name, item) for each in own for name, item in vars(each).items()]
        members += self._contents.functions_at_home()  # The object may be passed to one.
        count = 0
        while count != (count := len(self.names)):
            for name, member in members:
                if name in self.names or (name.startswith("__") and name != "__init__"):
                    code = getattr(_function_in(member), "__code__", None)
                    self.names |= bytecode.names_in(code) if code else frozenset()


def _function_in(member: Any) -> Any:
    if isinstance(member, (staticmethod, classmethod)):
        return member.__func__
    if isinstance(member, functools.cached_property):
        return member.func
    return member.fget if isinstance(member, property) else member


def _is_of_the_script(function: types.FunctionType) -> bool:
    """Its name is not enough, since a notebook can define it again."""
    return function.__module__ in MAIN and "<" not in function.__qualname__
