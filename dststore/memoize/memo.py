"""The state of one memoized function, and of one of its calls that has missed."""

from __future__ import annotations

import contextlib
import functools
import inspect
import math
import os
import sys
import warnings
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from dststore import SignatureError, Table
from dststore.memoize.contents import Contents
from dststore.memoize.keys import CallKeys, name_of
from dststore.memoize.ledger import PYTHON, Maker
from dststore.memoize.parameters import layers_of
from dststore.memoize.results import Missing, Results, is_other_code
from dststore.memoize.state import full_name
from dststore.memoize.variables import Look

# No other process can hit a result that counts an object's identity, so it is not kept for ever.
_TTL_OF_ONE_PROCESS = 24 * 3600.0
_OWN_FRAMES = ("dststore.", "contextlib")

_warned: set[tuple[object, ...]] = set()  # A nested function is decorated anew at each call.


class CacheInfo(NamedTuple):
    """In this process. A call that waited for another caller's result is a hit."""

    hits: int
    misses: int


class Options(NamedTuple):
    ttl: float
    name: str | None
    ignore: Collection[str]
    version: object
    track_code: bool


class Memo:
    """Owns one function's keys, results and counts. It is pickled as the way to make it again."""

    def __init__(self, table: Table[Any, Any], function: Any, options: Options) -> None:
        self.table = table
        self.function = function
        self.options = options
        folder = os.path.dirname(table.path)
        self.name = name_of(function, folder) if options.name is None else options.name
        self.hits = self.misses = 0

    def __getstate__(self) -> dict[str, Any]:
        made = {name: vars(self)[name] for name in ("table", "function", "options", "name")}
        return {**made, "hits": 0, "misses": 0}

    @functools.cached_property
    def keys(self) -> CallKeys:
        """Made late, since a function that is being unpickled may still lack its closure."""
        function, options = self.function, self.options
        home = getattr(layers_of(function)[-1], "__module__", None)
        return CallKeys(
            function,
            self.name,
            Contents(self.table.codec, home),
            ignored=options.ignore,
            has_closure=options.name is None,
            version=options.version,
            track_code=options.track_code,
        )

    @functools.cached_property
    def results(self) -> Results:
        return Results(self.table, self.name, self.function)

    @functools.cached_property
    def code(self) -> bytes:
        return self.keys.code[:8]

    def find(self, call: bytes, look: Look | None, is_awaited: bool | None = None) -> Any:
        """The result or `Missing`. A coroutine's is given as one, unless `is_awaited` is given."""
        if look is not None and look.unknown:
            self._warn_of_identities(look.unknown)
        try:
            result, maker = self.results.find(call, self.options.ttl)
        except SignatureError as error:
            self.warn_once("signature", f"{self.name} computes a result again, since {error}")
            return Missing
        if result is Missing:
            return Missing
        was_awaited = maker is not None and maker.is_awaited
        if is_awaited not in (None, was_awaited):
            return Missing
        if maker is not None and maker.code != self.code:
            if was_awaited or self._may_return_a_coroutine():
                return Missing
            self._warn_of_other_code(maker)
        self.hits += 1
        return _ready(result) if was_awaited and is_awaited is None else result

    def _may_return_a_coroutine(self) -> bool:
        is_async = [inspect.iscoroutinefunction(layer) for layer in layers_of(self.function)]
        return any(is_async) and not is_async[0]

    def forget(self, /, *args: Any, **kwargs: Any) -> bool:
        """Drop the result of this call, and return whether there was one."""
        return self.results.forget(self.keys.digest(args, kwargs)[0])

    def cache_clear(self) -> None:
        """Drop all results of the function, and reset its counts."""
        self.results.clear()
        self.hits = self.misses = 0

    def cache_info(self) -> CacheInfo:
        return CacheInfo(self.hits, self.misses)

    def warn_once(self, subject: object, message: str) -> None:
        place = (self.table.path, self.table.name, self.name, subject)
        if place not in _warned:
            _warn(message)
            _warned.add(place)

    def _warn_of_other_code(self, maker: Maker) -> None:
        is_managed = self.options.version is not None or self.options.track_code
        if is_other_code(maker, self.code) and not is_managed:
            self.warn_once(
                self.code,
                f"{self.name} has changed since this cached result was computed; to compute "
                "its results again, pass a new version=... or track_code=True to memoize",
            )

    def _warn_of_identities(self, unknown: dict[str, type]) -> None:
        for name, kind in unknown.items():
            self.warn_once(
                ("identity", name),
                f"{self.name} sees an object of type {full_name(kind)} through {name!r}, whose "
                "content is not known, so it counts by its identity, in this process alone; "
                + self._remedies_for(name),
            )

    def _remedies_for(self, name: str) -> str:
        if name in self.options.ignore:
            return "pass it by keyword, since a decorator hides which parameter it goes to"
        ignoring = f"if nothing in {name!r} affects the result, pass ignore=[{name!r}] to memoize"
        if name not in self.keys.variables:
            return f"{ignoring}, or else register converters for it with the store's dststore.Codec"
        naming = "pass name=... to memoize, with a name that stands for the whole closure"
        return naming if name in self.keys.parameters else f"{ignoring}, or else {naming}"


class Miss:
    """One call that has found no result."""

    def __init__(
        self, memo: Memo, call: bytes, look: Look | None, args: Any, kwargs: dict[str, Any]
    ) -> None:
        self.result: Any = Missing
        self._memo = memo
        self._results = memo.results
        self._call = call
        self._look = look
        self._arguments = (args, kwargs)
        self._is_task = False
        self._is_awaited: bool | None = None
        self._forgettings: list[int] | None = None
        self._doubtful: list[str] = []

    def in_task(self, is_awaited: bool) -> Miss:
        """`is_awaited` is for the coroutine that a plain function has returned."""
        self._is_task, self._is_awaited = True, is_awaited
        return self

    def claim(self) -> Any:
        """For `with`, or in a task `async with`. Inside, `result` has come or must be computed.

        A caller in a transaction does not wait: the one ahead would be waiting for its lock.
        """
        memo = self._memo
        table = memo.table
        if table.read_only or table.in_transaction or (self._is_task and not _is_in_task()):
            self._look_for_result()
            return contextlib.nullcontext()
        return table.claim(("memoize", memo.name, self._call), until=self._look_for_result)

    def _look_for_result(self) -> bool:
        self.result = self._memo.find(self._call, None, self._is_awaited)
        if self.result is not Missing:
            self._memo.misses -= self._forgettings is not None  # Its coroutine will not run.
        return self.result is not Missing

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        memo, look = self._memo, self._look
        if self._forgettings is None:
            self._forgettings = self._results.forgettings(self._call)
            memo.misses += 1
        if look is None or not look.seen:
            yield
            return
        look.begin_run()
        later = look
        try:
            yield
        finally:
            with contextlib.suppress(Exception):
                later = memo.keys.look_again(*self._arguments)
            self._doubtful += look.end_run(later, self._is_task)

    def store(self, result: object) -> None:
        with self._storing(), self._results.transaction():
            self._put(result)

    async def store_from_task(self, result: object) -> None:
        if not _is_in_task():
            return self.store(result)
        with self._storing():
            async with self._results.transaction():
                self._put(result)

    def _put(self, result: object) -> None:
        memo = self._memo
        ttl = memo.options.ttl
        if self._look is not None and self._look.unknown:
            ttl = min(ttl, _TTL_OF_ONE_PROCESS)
        if not self._doubtful:
            maker = Maker(memo.code, PYTHON, ttl, bool(self._is_awaited))
            self._results.store(self._call, result, maker, self._forgettings or [])

    @contextlib.contextmanager
    def _storing(self) -> Iterator[None]:
        memo = self._memo
        try:
            yield
        except Exception as error:
            _warn(f"a result of {memo.name} was not cached: {error}")
        for name in self._doubtful:
            memo.warn_once(
                ("doubt", name),
                f"a result of {memo.name} was not cached, since {name!r} changed while it ran; "
                f"if that is a log or a counter, pass ignore=[{name!r}] to memoize",
            )
        if self._results.changed_type is not None:
            kind, base = map(full_name, self._results.changed_type)
            memo.warn_once(
                "type",
                f"{memo.name} returned a {kind}, which will come back from the cache as a plain "
                f"{base}; name the class in the function's return annotation, register it with "
                "the store's dststore.Codec, or use Codec(pickle=True)",
            )


def _is_in_task() -> bool:
    """Anything else that drives a coroutine cannot wait for a store."""
    for name in ("asyncio", "trio.lowlevel"):
        with contextlib.suppress(RuntimeError):  # Its loop is not running.
            if name in sys.modules and sys.modules[name].current_task() is not None:
                return True
    return False


def _warn(message: str) -> None:
    """At the line of the user's program that led here."""
    level, frame = 1, sys._getframe()
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith(_OWN_FRAMES):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RuntimeWarning, level)


async def _ready(result: object) -> object:
    return result


def seconds_of(ttl: Any) -> float:
    if ttl is None:
        return math.inf
    return float(ttl.total_seconds() if hasattr(ttl, "total_seconds") else ttl)
