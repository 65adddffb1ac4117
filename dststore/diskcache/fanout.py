"""`FanoutCache`. One store does the work of all its shards."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Container, Iterator
from typing import TYPE_CHECKING, Any

from dststore.diskcache.core import DEFAULT_SETTINGS, ENOVAL, Cache, Disk, Timeout, with_details
from dststore.diskcache.memo import Decorator, cache_memoizer
from dststore.diskcache.persistent import Deque, Index

if TYPE_CHECKING:
    from typing_extensions import Self


class FanoutCache:
    """A cache whose calls give up in silence after a short wait, unless they are to `retry`."""

    def __init__(
        self,
        directory: str | os.PathLike[str] | None = None,
        shards: int = 8,
        timeout: float = 0.010,
        disk: type[Disk] = Disk,
        **settings: Any,
    ) -> None:
        if shards < 1:
            raise ValueError(f"shards must be 1 or more, not {shards}")
        # The writers of all shards meet at one lock, so each waits as long as all would together.
        self.__setstate__((Cache(directory, timeout * shards, disk, **settings), shards, timeout))

    def __getstate__(self) -> tuple[Cache, int, float]:
        return self._cache, self._count, self.timeout

    def __setstate__(self, state: tuple[Cache, int, float]) -> None:
        self._cache, self._count, self.timeout = state
        self._named: dict[tuple[str, str], Any] = {}

    def __getattr__(self, name: str) -> Any:
        if name not in DEFAULT_SETTINGS and name not in ("directory", "disk"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        value = getattr(self._cache, name)
        return value / self._count if name == "size_limit" else value

    def reset(self, key: str, value: Any = ENOVAL) -> Any:
        """As on a `Cache`. Here, and as an attribute, `size_limit` is that of one shard."""
        if key != "size_limit":
            return self._cache.reset(key, value)
        self._cache.reset(key, value if value is ENOVAL else value * self._count)
        return self.size_limit

    def close(self) -> None:
        self._cache.close()
        self._named.clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def transact(self, retry: bool = True) -> contextlib.AbstractContextManager[None]:
        if not retry:
            raise AssertionError("retry must be True in FanoutCache")
        return self._cache.transact(retry=True)

    # One key

    def set(
        self,
        key: Any,
        value: Any,
        expire: float | None = None,
        read: bool = False,
        tag: Any = None,
        retry: bool = False,
    ) -> bool:
        try:
            return self._cache.set(key, value, expire, read, tag, retry)
        except Timeout:
            return False

    def get(
        self,
        key: Any,
        default: Any = None,
        read: bool = False,
        expire_time: bool = False,
        tag: bool = False,
        retry: bool = False,
    ) -> Any:
        try:
            return self._cache.get(key, default, read, expire_time, tag, retry)
        except Timeout:
            return with_details(default, expire_time, tag)

    def add(
        self,
        key: Any,
        value: Any,
        expire: float | None = None,
        read: bool = False,
        tag: Any = None,
        retry: bool = False,
    ) -> Any:
        return _or_else(False, self._cache.add, key, value, expire, read, tag, retry)

    def pop(
        self,
        key: Any,
        default: Any = None,
        expire_time: bool = False,
        tag: bool = False,
        retry: bool = False,
    ) -> Any:
        missing = with_details(default, expire_time, tag)
        return _or_else(missing, self._cache.pop, key, default, expire_time, tag, retry)

    def touch(self, key: Any, expire: float | None = None, retry: bool = False) -> Any:
        return _or_else(False, self._cache.touch, key, expire, retry)

    def incr(self, key: Any, delta: Any = 1, default: Any = 0, retry: bool = False) -> Any:
        return _or_else(None, self._cache.incr, key, delta, default, retry)

    def decr(self, key: Any, delta: Any = 1, default: Any = 0, retry: bool = False) -> Any:
        return _or_else(None, self._cache.decr, key, delta, default, retry)

    def delete(self, key: Any, retry: bool = False) -> Any:
        return _or_else(False, self._cache.delete, key, retry)

    def read(self, key: Any) -> Any:
        return self._cache.read(key, retry=True)

    def __getitem__(self, key: Any) -> Any:
        return self._cache[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        self._cache[key] = value

    def __delitem__(self, key: Any) -> None:
        del self._cache[key]

    def __contains__(self, key: Any) -> bool:
        return key in self._cache

    def memoize(
        self,
        name: str | None = None,
        typed: bool = False,
        expire: float | None = None,
        tag: Any = None,
        ignore: Container[int | str] = (),
    ) -> Decorator:
        return cache_memoizer(self, name, typed, expire, tag, ignore)

    # All keys. These removals wait for as long as it takes.

    def __len__(self) -> int:
        return len(self._cache)

    def __iter__(self) -> Iterator[Any]:
        """The keys of each of diskcache's shards in turn, in order of insertion."""
        return iter(sorted(self._cache, key=lambda key: self.disk.hash(key) % self._count))

    def __reversed__(self) -> Iterator[Any]:
        return iter([*self][::-1])

    def clear(self, retry: bool = False) -> int:
        return self._cache.clear(retry=True)

    def cull(self, retry: bool = False) -> int:
        return self._cache.cull(retry=True)

    def evict(self, tag: Any, retry: bool = False) -> int:
        return self._cache.evict(tag, retry=True)

    def expire(self, retry: bool = False) -> int:
        return self._cache.expire(retry=True)

    def check(self, fix: bool = False, retry: bool = False) -> list[Any]:
        return self._cache.check(fix, retry)

    def stats(self, enable: bool = True, reset: bool = False) -> tuple[int, int]:
        return self._cache.stats(enable, reset)

    def volume(self) -> int:
        return self._cache.volume()

    def create_tag_index(self) -> None:
        self._cache.create_tag_index()

    def drop_tag_index(self) -> None:
        self._cache.drop_tag_index()

    # Others in folders of its own

    def cache(
        self, name: str, timeout: float = 60, disk: type[Disk] | None = None, **settings: Any
    ) -> Any:
        """The `Cache` in the folder `cache/NAME`."""
        return self._inner("cache", name, lambda cache: cache, timeout, disk, settings)

    def deque(self, name: str, maxlen: int | None = None) -> Any:
        """The `Deque` in the folder `deque/NAME`."""
        return self._inner("deque", name, lambda cache: Deque.fromcache(cache, maxlen=maxlen))

    def index(self, name: str) -> Any:
        """The `Index` in the folder `index/NAME`."""
        return self._inner("index", name, Index.fromcache)

    def _inner(
        self,
        kind: str,
        name: str,
        wrap: Callable[[Cache], Any],
        timeout: float = 60,
        disk: type[Disk] | None = None,
        settings: dict[str, Any] | None = None,
    ) -> Any:
        if (kind, name) not in self._named:
            directory = os.path.join(self.directory, kind, *name.split("/"))
            options = {**self._cache.entries.packer.signer.arguments(), **(settings or {})}
            cache = Cache(directory, timeout, disk or type(self.disk), **options)
            self._named.setdefault((kind, name), wrap(cache))
        return self._named[kind, name]


def _or_else(fallback: Any, call: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return call(*arguments)
    except Timeout:
        return fallback
