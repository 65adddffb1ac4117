"""Keeps a function's results in a table."""

from __future__ import annotations

import contextlib
import functools
import inspect
import os
import time
import typing
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from dststore.api.call_keys import CallKeys
from dststore.api.handle import MISSING
from dststore.api.table import Table
from dststore.codec import classes
from dststore.codec.digests import Digests
from dststore.codec.extensions import Extensions
from dststore.codec.keys import encode_key
from dststore.codec.limits import type_name
from dststore.errors import Error, warn_caller
from dststore.sharing import loops
from dststore.sharing.flights import Flight


class CacheInfo(NamedTuple):
    """In this process. A call that waited for another caller's result is a hit."""

    hits: int
    misses: int


class Results:
    """Owns one function's stored results and its counts.

    `with_codec` gives the table with other converters, and `can_share` whether a result that is
    stored now would soon be seen by other callers.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        table: Table[Any, Any],
        codec: Extensions,
        with_codec: Callable[[Extensions], Table[Any, Any]],
        can_share: Callable[[], bool],
        ttl: Any,
        name: str | None,
        ignore: Collection[str],
    ) -> None:
        ignored = [ignore] if isinstance(ignore, str) else ignore
        self.key_of = CallKeys(function, name, ignored, Digests(codec), os.path.dirname(table.path))
        self._function = function
        self._plain_table = table
        self._codec = codec
        self._with_codec = with_codec
        self._can_share = can_share
        self._ttl = ttl
        self._hits = self._misses = 0
        self._has_warned = False
        self._changed_type: tuple[type, type] | None = None

    @functools.cached_property
    def _annotation(self) -> Any:
        """Read at the first call, when the names in it have been defined."""
        function = inspect.unwrap(self._function)
        hint = getattr(function, "__annotations__", {}).get("return")
        holder: Any = type("Holder", (), {"__annotations__": {"result": hint}})
        try:
            local = inspect.getclosurevars(function).nonlocals
        except (TypeError, ValueError):
            local = {}
        try:
            return typing.get_type_hints(holder, getattr(function, "__globals__", {}), local)[
                "result"
            ]
        except Exception:  # An annotation can be any expression.
            return None

    @functools.cached_property
    def _table(self) -> Table[Any, Any]:
        named = classes.classes_in([self._annotation])
        return self._with_codec(self._codec.knowing(named, self._note_change_of_type))

    def find(self, key: Any) -> Any:
        try:
            result = self._table.get(key, MISSING)
        except Error as error:
            if type(error) is not Error:
                raise
            return MISSING  # Its class has changed, or is no longer known.
        if result is not MISSING:
            self._hits += 1
            if type(result) is not self._annotation and isinstance(self._annotation, type):
                return classes.restored(self._annotation, result)
        return result

    def flight(self, key: Any, is_task: bool) -> Flight | None:
        """`None` inside a transaction, whose lock the caller that is ahead would be waiting for."""
        if not self._can_share():
            return None
        return Flight(self._table.path, encode_key((self._table.name or "", *key)), is_task)

    def claim_or_find(self, flight: Flight | None, key: Any) -> tuple[bool, Any]:
        """Whether the wait is over, and the result if it has come meanwhile."""
        is_claimed = flight is None or flight.try_claim()
        result = self.find(key)
        self._misses += is_claimed and result is MISSING
        return is_claimed or result is not MISSING, result

    def store(self, key: Any, result: object) -> None:
        try:
            self._table.put(key, result, ttl=self._ttl)
        except Exception as error:
            self._warn_of(error)
        self._warn_of_change_of_type()

    async def store_from_task(self, key: Any, result: object) -> None:
        try:
            async with (
                self._table.transaction() if loops.is_in_task() else contextlib.nullcontext()
            ):
                self._table.put(key, result, ttl=self._ttl)
        except Exception as error:
            self._warn_of(error)
        self._warn_of_change_of_type()

    def _warn_of(self, error: Exception) -> None:
        warn_caller(f"a result of {self.key_of.name} was not cached: {error}", RuntimeWarning)

    def _note_change_of_type(self, kind: type, base: type) -> None:
        self._changed_type = (kind, base)

    def _warn_of_change_of_type(self) -> None:
        if self._changed_type is not None and not self._has_warned:
            self._has_warned = True
            kind, base = map(type_name, self._changed_type)
            warn_caller(
                f"{self.key_of.name} returned a {kind}, which will come back from the cache as a "
                f"plain {base}; name the class in the function's return annotation, register it "
                "with the store's dststore.Codec, or use Codec(pickle=True)",
                RuntimeWarning,
            )

    def forget(self, /, *args: Any, **kwargs: Any) -> bool:
        """Drop the result of this call, and return whether there was one."""
        try:
            del self._plain_table[self.key_of(args, kwargs)]
        except KeyError:
            return False
        return True

    def cache_clear(self) -> None:
        """Drop all results of the function, and reset its counts."""
        with self._plain_table.transaction() as table:
            for key in table.scan_keys(prefix=("memoize", self.key_of.name)):
                with contextlib.suppress(KeyError):
                    del table[key]
        self._hits = self._misses = 0

    def cache_info(self) -> CacheInfo:
        return CacheInfo(self._hits, self._misses)


def memoized(function: Callable[..., Any], results: Results) -> Any:
    """The wrappers call `function` themselves, so that a recursion takes two frames a level."""

    def call(*args: Any, **kwargs: Any) -> Any:
        key = results.key_of(args, kwargs)
        if (result := results.find(key)) is not MISSING:
            return result
        flight = results.flight(key, False)
        try:
            while not (outcome := results.claim_or_find(flight, key))[0] and flight:
                time.sleep(flight.next_pause())
            if (result := outcome[1]) is MISSING:
                result = function(*args, **kwargs)
                results.store(key, result)
            return result
        finally:
            if flight:
                flight.end()

    async def call_async(*args: Any, **kwargs: Any) -> Any:
        key = results.key_of(args, kwargs)
        if (result := results.find(key)) is not MISSING:
            return result
        flight = results.flight(key, True) if loops.is_in_task() else None
        try:
            while not (outcome := results.claim_or_find(flight, key))[0] and flight:
                await loops.sleep(flight.next_pause())
            if (result := outcome[1]) is MISSING:
                result = await function(*args, **kwargs)
                await results.store_from_task(key, result)
            return result
        finally:
            if flight:
                flight.end()

    wrapper = functools.wraps(function)(
        call_async if inspect.iscoroutinefunction(function) else call
    )
    for method in (results.forget, results.cache_clear, results.cache_info):
        setattr(wrapper, method.__name__, method)
    return wrapper
