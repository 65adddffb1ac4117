"""The `memoize` of caches and indexes, with diskcache's keys."""

from __future__ import annotations

import functools
from collections.abc import Callable, Container
from typing import Any

from dststore.diskcache.constants import ENOVAL

Function = Callable[..., Any]
Decorator = Callable[[Function], Any]


def full_name(func: Any) -> str:
    """The function's module and qualified name."""
    return f"{func.__module__}.{func.__qualname__}"


def args_to_key(
    base: tuple[Any, ...],
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
    typed: bool,
    ignore: Container[int | str],
) -> tuple[Any, ...]:
    """The key of a call. `ignore` holds the positions and names of arguments to leave out."""
    positional = [value for position, value in enumerate(args) if position not in ignore]
    names = sorted(name for name in kwargs if name not in ignore)
    key = [*base, *positional, None]
    for name in names:
        key += name, kwargs[name]
    if typed:
        key += map(type, [*positional, *(kwargs[name] for name in names)])
    return tuple(key)


def key_maker(func: Function, name: Any, typed: bool, ignore: Container[int | str]) -> Function:
    base = (full_name(func) if name is None else name,)
    return lambda *args, **kwargs: args_to_key(base, args, kwargs, typed, ignore)


def cache_memoizer(
    cache: Any, name: Any, typed: bool, expire: float | None, tag: Any, ignore: Container[int | str]
) -> Decorator:
    def keep(key: Any, result: Any) -> None:
        if expire is None or expire > 0:
            cache.set(key, result, expire, tag=tag, retry=True)

    return memoizer(functools.partial(cache.get, retry=True), keep, name, typed, ignore)


def memoizer(
    find: Function, keep: Function, name: Any, typed: bool, ignore: Container[int | str]
) -> Decorator:
    if callable(name):
        raise TypeError("name cannot be callable")

    def decorate(func: Function) -> Function:
        key_of = key_maker(func, name, typed, ignore)

        @functools.wraps(func)
        def memoized(*args: Any, **kwargs: Any) -> Any:
            key = key_of(*args, **kwargs)
            result = find(key, ENOVAL)
            if result is ENOVAL:
                result = func(*args, **kwargs)
                keep(key, result)
            return result

        vars(memoized)["__cache_key__"] = key_of
        return memoized

    return decorate
