"""Keeps a function's results in a table. A hit is what the function would return now.

In doubt the function runs: a miss costs time, but a wrong hit costs the user's trust. This
package uses only dststore's public interface.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection, Coroutine
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, overload

from dststore import Key, Table
from dststore.memoize.memo import Memo, Miss, Options, seconds_of
from dststore.memoize.results import Missing

if TYPE_CHECKING:
    from datetime import timedelta

    from dststore.memoize.protocols import Memoized

P = ParamSpec("P")
T = TypeVar("T")


@overload
def memoize(
    self: Table[Any, Any],
    ttl: float | timedelta | None = None,
    *,
    name: str | None = None,
    ignore: Collection[str] = (),
    version: Key | None = None,
    track_code: bool = False,
) -> Callable[[Callable[P, T]], Memoized[P, T]]: ...
@overload
def memoize(
    self: Table[Any, Any],
    ttl: Callable[P, T],
    *,
    name: str | None = None,
    ignore: Collection[str] = (),
    version: Key | None = None,
    track_code: bool = False,
) -> Memoized[P, T]: ...
def memoize(
    self: Table[Any, Any],
    ttl: Any = None,
    *,
    name: str | None = None,
    ignore: Collection[str] = (),
    version: Key | None = None,
    track_code: bool = False,
) -> Any:
    """This is `Table.memoize`."""
    function, ttl = (ttl, None) if callable(ttl) else (None, ttl)
    ignored = (ignore,) if isinstance(ignore, str) else tuple(ignore)
    options = Options(seconds_of(ttl), name, ignored, version, bool(track_code))

    def decorate(function: Any) -> Any:
        return _wrapper(Memo(self, function, options))

    return decorate if function is None else decorate(function)


def _wrapper(memo: Memo) -> Any:
    """The wrappers call the function themselves, so that a recursion takes two frames a level."""
    function = memo.function
    memo.keys  # noqa: B018 (it refuses wrong options now, and not at the first call)

    def memoized_call(*args: Any, **kwargs: Any) -> Any:
        call, look = memo.keys.digest(args, kwargs)
        if (result := memo.find(call, look)) is not Missing:
            return result
        miss = Miss(memo, call, look, args, kwargs)
        with miss.claim():
            if miss.result is not Missing:
                return miss.result
            with miss.running():
                result = function(*args, **kwargs)
            if inspect.iscoroutine(result):
                return _finish(miss.in_task(True), result)
            miss.store(result)
            return result

    async def memoized_async_call(*args: Any, **kwargs: Any) -> Any:
        call, look = memo.keys.digest(args, kwargs)
        if (result := memo.find(call, look, False)) is not Missing:
            return result
        miss = Miss(memo, call, look, args, kwargs).in_task(False)
        async with miss.claim():
            if miss.result is not Missing:
                return miss.result
            with miss.running():
                result = await function(*args, **kwargs)
            await miss.store_from_task(result)
            return result

    is_async = inspect.iscoroutinefunction(function)
    wrapper = functools.wraps(function)(memoized_async_call if is_async else memoized_call)
    for method in (memo.forget, memo.cache_clear, memo.cache_info):
        setattr(wrapper, method.__name__, method)
    return wrapper


async def _finish(miss: Miss, coroutine: Coroutine[Any, Any, Any]) -> Any:
    """Of a plain function that returns a coroutine, as a decorator of an `async def` may be."""
    try:
        async with miss.claim():
            if miss.result is not Missing:
                return miss.result
            with miss.running():
                result = await coroutine
            await miss.store_from_task(result)
            return result
    finally:
        coroutine.close()
