"""Keeps a function's results in a table, under keys of the form ("memoize", name, digest)."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
from collections import OrderedDict
from collections.abc import Callable, Iterable
from typing import Any

from dststore.api.expiry import expiry_of
from dststore.api.table import Table
from dststore.codec.keys import MAX_NESTING
from dststore.codec.values import Values
from dststore.sharing import loops

_MISSING = object()
_PLAIN = (type(None), bool, int, float, str, bytes)


def memoizer(
    table: Table[Any, Any], values: Values, ttl: Any, name: str | None
) -> Callable[[Any], Any]:
    expiry_of(ttl, None)  # Refuse a bad ttl now, not after the first slow call.

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        key_of = _CallKeys(function, name, values)

        @functools.wraps(function)
        def memoized(*args: Any, **kwargs: Any) -> Any:
            key = key_of(args, kwargs)
            result = table.get(key, _MISSING)
            if result is _MISSING:
                result = function(*args, **kwargs)
                table.put(key, result, ttl=ttl)
            return result

        @functools.wraps(function)
        async def memoized_async(*args: Any, **kwargs: Any) -> Any:
            key = key_of(args, kwargs)
            result = table.get(key, _MISSING)
            if result is _MISSING:
                result = await function(*args, **kwargs)
                async with table.transaction() if loops.is_in_task() else contextlib.nullcontext():
                    table.put(key, result, ttl=ttl)
            return result

        return memoized_async if inspect.iscoroutinefunction(function) else memoized

    return decorate


class _CallKeys:
    """Gives equal calls the same key, in every run."""

    def __init__(self, function: Callable[..., Any], name: str | None, values: Values) -> None:
        self._name = _name_of(function) if name is None else name
        self._values = values
        try:
            self._signature = inspect.signature(function)
        except ValueError:  # Some builtins have none.
            self._signature = inspect.signature(lambda *args, **kwargs: None)

    def __call__(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[str, str, bytes]:
        call = self._signature.bind(*args, **kwargs)
        call.apply_defaults()
        digests = [self._argument(name, value) for name, value in call.arguments.items()]
        return "memoize", self._name, _hash("call", digests)

    def _argument(self, name: str, value: object) -> bytes:
        try:
            return self._digest(value, 0)
        except TypeError:
            if value is self._signature.parameters[name].default:
                return _hash("default", [])
            raise

    def _digest(self, value: Any, nesting: int) -> bytes:
        """Tells types apart, and ignores the order that a dict or set happens to have."""
        if nesting > 2 * MAX_NESTING:  # A dict's items are a level of their own here.
            raise ValueError(f"an argument may nest {MAX_NESTING} deep; this one may hold itself")
        kind = type(value)
        if kind in _PLAIN:
            packed = self._values.encode(value)
            return _hash(kind.__qualname__, packed if isinstance(packed, list) else [packed])
        if isinstance(value, dict):
            items = value.items()
        elif isinstance(value, (list, tuple, set, frozenset)):
            items = value  # type: ignore[assignment]
        else:
            items = self._values.parts_of(value)
        digests = []
        for item in items:
            digests.append(self._digest(item, nesting + 1))
        if isinstance(value, (dict, set, frozenset)) and not isinstance(value, OrderedDict):
            digests.sort()
        return _hash(kind.__qualname__, digests)


def _hash(label: str, parts: Iterable[bytes]) -> bytes:
    return hashlib.sha256(b"".join([label.encode(), b"\0", *parts])).digest()


def _name_of(function: Any) -> str:
    owner = getattr(function, "__self__", None)
    is_bound = owner is not None and not inspect.ismodule(owner)
    if not hasattr(function, "__qualname__") or (is_bound and not inspect.isclass(owner)):
        raise TypeError(f"{function!r} has no name of its own; give one, as memoize(name=...)")
    # A spawned worker knows its script by another name.
    module = getattr(function, "__module__", None)
    name = f"{'__main__' if module == '__mp_main__' else module}.{function.__qualname__}"
    if is_bound:
        name += f" of {owner.__qualname__}"  # type: ignore[union-attr]
    if function.__name__ == "<lambda>":
        name += _hash(_spelled(function.__code__), []).hex()[:16]
    return name


def _spelled(constant: Any) -> str:
    """A code object or one of its constants, as text that is the same in every run."""
    if inspect.iscode(constant):
        return _spelled((constant.co_code, constant.co_names, constant.co_consts))
    if isinstance(constant, tuple):
        return f"({','.join(map(_spelled, constant))})"
    if isinstance(constant, frozenset):
        return f"{{{','.join(sorted(map(_spelled, constant)))}}}"
    return ascii(constant)
