"""The keys of a memoized function's results, which have the form ("memoize", name, digest)."""

from __future__ import annotations

import contextlib
import dis
import inspect
import os
import sys
import weakref
from collections import deque
from collections.abc import Callable, Collection, Iterator
from typing import Any

from dststore.codec.digests import Digests, combined
from dststore.errors import warn_caller

_DEFAULT = combined("default", [])
_NOTHING: Any = object()
_MUTABLE = (list, dict, set, bytearray, deque)

# For each function's code, the mutable containers that its closures had when they were decorated.
_closures_seen: weakref.WeakKeyDictionary[Any, dict[Any, Any]] = weakref.WeakKeyDictionary()


class CallKeys:
    """Gives equal calls the same key, in every run."""

    def __init__(
        self,
        function: Callable[..., Any],
        name: str | None,
        ignored: Collection[str],
        digests: Digests,
        folder: str,
    ) -> None:
        """`folder` is the store's. A script is known by its path from there."""
        self.name = _name_of(function, folder) if name is None else name
        self._digests = digests
        self._ignored = frozenset(ignored)
        try:
            self._signature = inspect.signature(function)
        except ValueError:  # Some builtins have none.
            self._signature = inspect.signature(lambda *args, **kwargs: None)
        parameters = self._signature.parameters
        kinds = {parameter.kind for parameter in parameters.values()}
        unknown = self._ignored - parameters.keys()
        if unknown and inspect.Parameter.VAR_KEYWORD not in kinds:
            raise ValueError(
                f"ignore= names {min(unknown)!r}, which is no parameter of {self.name}"
            )
        is_simple = kinds <= {inspect.Parameter.POSITIONAL_OR_KEYWORD}
        self._positional = list(parameters) if is_simple else None
        closure = _Closure(inspect.unwrap(function), digests) if name is None else None
        self._closure = closure if closure is not None and closure.cells else None
        if self._closure is not None:
            self._closure.warn_of_a_twin(self.name, folder)

    def __call__(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[str, str, bytes]:
        if self._positional is not None and not kwargs and len(args) == len(self._positional):
            arguments: Any = zip(self._positional, args, strict=False)
        else:
            arguments = self._bound(args, kwargs)
        parts = [
            self._argument(name, value) for name, value in arguments if name not in self._ignored
        ]
        if self._closure is not None:
            parts += self._closure.digests()
        return "memoize", self.name, combined("call", parts)

    def _bound(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        call = self._signature.bind(*args, **kwargs)
        call.apply_defaults()
        for name, value in call.arguments.items():
            if self._signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD:
                value = {key: item for key, item in value.items() if key not in self._ignored}
            yield name, value

    def _argument(self, name: str, value: object) -> bytes:
        try:
            return self._digests.of(value)
        except TypeError as error:
            if value is not self._signature.parameters[name].default:
                raise TypeError(
                    f"the argument {name!r} of {self.name} cannot be part of a key, as {error}; "
                    f"if it does not change the result, pass ignore=[{name!r}] to memoize"
                ) from None
        if inspect.isfunction(value) and "<" in value.__qualname__:
            return _Closure(value, self._digests).identity(0)
        return _DEFAULT


class _Closure:
    """The variables that a function takes from its factory, as far as they configure it.

    Left out are those that it assigns to, mutable containers, which are its logs and counters as
    often as not, and objects whose content is not known, such as handles.
    """

    def __init__(self, function: Any, digests: Digests) -> None:
        self._function = function
        self._digests = digests
        self.cells: dict[str, Any] = {}
        self._last: dict[str, tuple[object, bytes | None]] = {}
        if getattr(function, "__closure__", None):
            assigned = {"__class__", *_assigned_variables(function.__code__)}
            cells = zip(function.__code__.co_freevars, function.__closure__, strict=True)
            self.cells = {name: cell for name, cell in cells if name not in assigned}

    def digests(self, depth: int = 0) -> list[bytes]:
        """An object is hashed once, and again when its variable is bound to another."""
        found = []
        for name, value in self._values():
            last, digest = self._last.get(name, (_NOTHING, None))
            if last is not value:
                digest = self._digest(name, value, depth)
                self._last[name] = (value, digest)
            if digest is not None:
                found.append(digest)
        return found

    def identity(self, depth: int) -> bytes:
        label = self._function.__qualname__ + _spelled(self._function.__code__)
        return combined(label, self.digests(depth + 1) if depth < 4 else [])

    def _values(self) -> Iterator[tuple[str, Any]]:
        for name, cell in self.cells.items():
            with contextlib.suppress(ValueError):  # It is not bound yet.
                yield name, cell.cell_contents

    def _digest(self, name: str, value: Any, depth: int) -> bytes | None:
        if isinstance(value, _MUTABLE):
            return None
        if inspect.isfunction(value):
            inner = inspect.unwrap(value)
            if inner is self._function or not inspect.isfunction(inner):
                return None
            return combined(name, [_Closure(inner, self._digests).identity(depth)])
        if inspect.isclass(value) or inspect.isbuiltin(value) or type(value).__name__ == "ufunc":
            return combined(name, [getattr(value, "__qualname__", value.__name__).encode()])
        return self._content(name, value)

    def _content(self, name: str, value: Any) -> bytes | None:
        try:
            return combined(name, [self._digests.of(value)])
        except (TypeError, ValueError):
            return None

    def warn_of_a_twin(self, name: str, folder: str) -> None:
        """Two closures that differ only in a mutable container would share their results."""
        seen = _closures_seen.setdefault(self._function.__code__, {})
        alike = (folder, *_Closure(self._function, self._digests).digests())
        for variable, value in self._values():
            if isinstance(value, _MUTABLE):
                state = (id(value), self._content(variable, value))
                first = seen.setdefault((alike, variable), state)
                if first[0] != state[0] and first[1] != state[1]:
                    warn_caller(
                        f"two closures {name} share their results, though their {variable!r} "
                        "differ; make it a tuple, or give each a name, as memoize(name=...)"
                    )


def _assigned_variables(code: Any) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("STORE_DEREF", "DELETE_DEREF"):
            yield instruction.argval
    for constant in filter(inspect.iscode, code.co_consts):
        yield from set(_assigned_variables(constant)) & set(constant.co_freevars)


def _name_of(function: Any, folder: str) -> str:
    owner = getattr(function, "__self__", None)
    is_bound = owner is not None and not inspect.ismodule(owner)
    if not hasattr(function, "__qualname__") or (is_bound and not inspect.isclass(owner)):
        raise TypeError(f"{function!r} has no name of its own; give one, as memoize(name=...)")
    module = getattr(function, "__module__", None)
    if module in ("__main__", "__mp_main__"):  # A spawned worker knows its script by the second.
        module = _script_of(inspect.unwrap(function), module, folder)
    name = f"{module}.{function.__qualname__}"
    if is_bound:
        name += f" of {owner.__qualname__}"  # type: ignore[union-attr]
    if function.__name__ == "<lambda>":
        name += _code_name(function)
    return name


def _script_of(function: Any, module: str, folder: str) -> str:
    """With no file, as in a notebook, only its code tells a function from its namesakes."""
    names = getattr(function, "__globals__", None) or vars(sys.modules[module])
    script = names.get("__file__")
    if isinstance(script, str) and os.path.isfile(script):
        return os.path.relpath(os.path.realpath(script), folder)
    return "__main__:" + (_code_name(function) if hasattr(function, "__code__") else "")


def _code_name(function: Any) -> str:
    return combined(_spelled(function.__code__), []).hex()[:16]


def _spelled(constant: Any) -> str:
    """A code object or one of its constants, as text that is the same in every run."""
    if inspect.iscode(constant):
        return _spelled((constant.co_code, constant.co_names, constant.co_consts))
    if isinstance(constant, tuple):
        return f"({','.join(map(_spelled, constant))})"
    if isinstance(constant, frozenset):
        return f"{{{','.join(sorted(map(_spelled, constant)))}}}"
    return ascii(constant)
