"""Keeps a function's results in a table. A hit is what the function would return now.

In doubt the function runs: a miss costs time, but a wrong hit costs the user's trust.
"""

from __future__ import annotations

import functools
import inspect
import time
from collections.abc import Callable, Collection, Coroutine
from typing import Any

from dststore.api.table import Table
from dststore.memoize.memo import Memo, Miss, Options, seconds_of
from dststore.memoize.results import Missing
from dststore.sharing import async_writes


def decorator(
    table: Table[Any, Any],
    ttl: Any,
    name: str | None,
    ignore: Collection[str],
    version: object,
    track_code: bool,
) -> Callable[[Any], Any]:
    ignored = (ignore,) if isinstance(ignore, str) else tuple(ignore)
    options = Options(seconds_of(ttl), name, ignored, version, bool(track_code))
    return lambda function: _wrapper(Memo(table, function, options))


def _wrapper(memo: Memo) -> Any:
    """The wrappers call the function themselves, so that a recursion takes two frames a level."""
    function = memo.function
    memo.keys  # noqa: B018 (it refuses wrong options now, and not at the first call)

    def memoized_call(*args: Any, **kwargs: Any) -> Any:
        call, look = memo.keys.digest(args, kwargs)
        if (result := memo.find(call, look)) is not Missing:
            return result
        with Miss(memo, call, look, args, kwargs) as miss:
            while pause := miss.pause():
                time.sleep(pause)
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
        with Miss(memo, call, look, args, kwargs).in_task(False) as miss:
            while pause := miss.pause():
                await async_writes.sleep(pause)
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
        with miss:
            while pause := miss.pause():
                await async_writes.sleep(pause)
            if miss.result is not Missing:
                return miss.result
            with miss.running():
                result = await coroutine
            await miss.store_from_task(result)
            return result
    finally:
        coroutine.close()
