"""Locks, averages and decorators on a `Cache` or a `FanoutCache`.

All but `memoize_stampede` need their keys to stay, so give the cache `eviction_policy="none"`.
"""

from __future__ import annotations

import functools
import math
import os
import random
import threading
import time
from collections.abc import Callable, Container
from typing import Any

from dststore.diskcache.constants import ENOVAL
from dststore.diskcache.memo import Decorator, Function, full_name, key_maker

_PAUSE = 0.001


class _Recipe:
    def __init__(self, cache: Any, key: Any, expire: float | None = None, tag: Any = None) -> None:
        self._cache, self._key, self._expire, self._tag = cache, key, expire, tag

    def _read(self, default: Any) -> Any:
        return self._cache.get(self._key, default=default, retry=True)

    def _write(self, state: Any) -> None:
        self._cache.set(self._key, state, expire=self._expire, tag=self._tag, retry=True)


class Averager(_Recipe):
    """A running average."""

    def add(self, value: float) -> None:
        with self._cache.transact(retry=True):
            total, count = self._read((0.0, 0))
            self._write((total + value, count + 1))

    def get(self) -> float | None:
        """The average, or `None` if nothing was added."""
        total, count = self._read((0.0, 0))
        return total / count if count else None

    def pop(self) -> float | None:
        """As `get`, and start again."""
        total, count = self._cache.pop(self._key, default=(0.0, 0), retry=True)
        return total / count if count else None


class _Guard(_Recipe):
    def _try(self) -> bool:
        raise NotImplementedError

    def release(self) -> None:
        raise NotImplementedError

    def acquire(self) -> None:
        while True:
            with self._cache.transact(retry=True):
                if self._try():
                    return
            time.sleep(_PAUSE)

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *exception: object) -> None:
        self.release()


class Lock(_Guard):
    """A lock among threads and processes. If its holder dies, only `expire` frees it."""

    def _try(self) -> bool:
        return bool(self._cache.add(self._key, None, self._expire, tag=self._tag, retry=True))

    def release(self) -> None:
        self._cache.delete(self._key, retry=True)

    def locked(self) -> bool:
        return self._key in self._cache


class RLock(_Guard):
    """A lock that the thread which holds it may take again."""

    def _try(self) -> bool:
        holder, depth = self._read((None, 0))
        if depth and holder != _this_thread():
            return False
        self._write((_this_thread(), depth + 1))
        return True

    def release(self) -> None:
        with self._cache.transact(retry=True):
            holder, depth = self._read((None, 0))
            if not depth or holder != _this_thread():
                raise AssertionError("cannot release un-acquired lock")
            self._write((holder, depth - 1))


def _this_thread() -> str:
    return f"{os.getpid()}-{threading.get_ident()}"


class BoundedSemaphore(_Guard):
    """Lets in `value` holders at a time."""

    def __init__(
        self, cache: Any, key: Any, value: int = 1, expire: float | None = None, tag: Any = None
    ) -> None:
        super().__init__(cache, key, expire, tag)
        self._value = value

    def _try(self) -> bool:
        free = self._read(self._value)
        if free <= 0:
            return False
        self._write(free - 1)
        return True

    def release(self) -> None:
        with self._cache.transact(retry=True):
            free = self._read(self._value)
            if free >= self._value:
                raise AssertionError("cannot release un-acquired semaphore")
            self._write(free + 1)


def throttle(
    cache: Any,
    count: float,
    seconds: float,
    name: Any = None,
    expire: float | None = None,
    tag: Any = None,
    time_func: Callable[[], float] = time.time,
    sleep_func: Callable[[float], object] = time.sleep,
) -> Decorator:
    """A decorator that delays calls to `count` in so many `seconds`, after a burst of `count`."""
    rate = count / seconds

    def decorate(func: Function) -> Function:
        key = full_name(func) if name is None else name
        cache.add(key, (time_func(), count), expire, tag=tag, retry=True)

        def reserve() -> float:
            """Take a token, which may be one that is still to come, and say how long that is."""
            with cache.transact(retry=True):
                now = time_func()
                then, tokens = cache.get(key, (now, count), retry=True)
                tokens = min(tokens + max(now - then, 0) * rate, count) - 1
                cache.set(key, (now, tokens), expire, tag=tag, retry=True)
            return float(-tokens / rate)

        @functools.wraps(func)
        def throttled(*args: Any, **kwargs: Any) -> Any:
            if (delay := reserve()) > 0:
                sleep_func(delay)
            return func(*args, **kwargs)

        return throttled

    return decorate


def barrier(
    cache: Any,
    lock_factory: Callable[..., Any],
    name: Any = None,
    expire: float | None = None,
    tag: Any = None,
) -> Decorator:
    """A decorator that holds a `Lock`, an `RLock` or a `BoundedSemaphore` during each call."""

    def decorate(func: Function) -> Function:
        key = full_name(func) if name is None else name
        lock = lock_factory(cache, key, expire=expire, tag=tag)

        @functools.wraps(func)
        def guarded(*args: Any, **kwargs: Any) -> Any:
            with lock:
                return func(*args, **kwargs)

        return guarded

    return decorate


def memoize_stampede(
    cache: Any,
    expire: float | None,
    name: str | None = None,
    typed: bool = False,
    tag: Any = None,
    beta: float = 1,
    ignore: Container[int | str] = (),
) -> Decorator:
    """As `memoize`, but a hit may compute the result again, in a thread, before it expires.

    That is more likely the nearer the expiry, the slower the function, and the larger `beta`.
    """

    def decorate(func: Function) -> Function:
        key_of = key_maker(func, name, typed, ignore)

        def compute(key: Any, args: Any, kwargs: Any) -> Any:
            start = time.perf_counter()
            result = func(*args, **kwargs)
            cache.set(key, (result, time.perf_counter() - start), expire, tag=tag, retry=True)
            return result

        @functools.wraps(func)
        def memoized(*args: Any, **kwargs: Any) -> Any:
            key = key_of(*args, **kwargs)
            pair, expiry = cache.get(key, default=ENOVAL, expire_time=True, retry=True)
            if pair is ENOVAL:
                return compute(key, args, kwargs)
            result, cost = pair
            left = math.inf if expiry is None else expiry - time.time()
            is_due = cost * beta * random.expovariate(1) >= left
            # The mark keeps others from starting on the same result meanwhile.
            if is_due and cache.add((*key, "recomputing"), None, expire=cost, retry=True):
                threading.Thread(target=compute, args=(key, args, kwargs), daemon=True).start()
            return result

        vars(memoized)["__cache_key__"] = key_of
        return memoized

    return decorate
