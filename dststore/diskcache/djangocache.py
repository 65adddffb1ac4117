"""diskcache's backend for Django, with its tags, files and statistics."""

from __future__ import annotations

import os
from collections.abc import Container
from typing import Any

from django.core.cache.backends.base import DEFAULT_TIMEOUT

from dststore.diskcache.constants import STORE_NAME
from dststore.diskcache.fanout import FanoutCache
from dststore.diskcache.home import full_directory
from dststore.diskcache.memo import Decorator, memoizer
from dststore.django import Backend, inode_of

# By the path of its store: a cache, and the arguments and the inode that it was opened with.
_opened: dict[str, tuple[FanoutCache, tuple[Any, ...]]] = {}


class DjangoCache(Backend):
    """A `FanoutCache` in the folder LOCATION, whose settings are OPTIONS."""

    def __init__(self, directory: str | os.PathLike[str], params: dict[str, Any]) -> None:
        super().__init__(params)
        shards, timeout = params.get("SHARDS", 8), params.get("DATABASE_TIMEOUT", 0.010)
        self._cache = _shared(directory, shards, timeout, dict(params.get("OPTIONS", {})))

    @property
    def directory(self) -> Any:
        return self._cache.directory

    def get_backend_timeout(self, timeout: Any = DEFAULT_TIMEOUT) -> Any:
        """The seconds until an entry expires. Django's own gives a Unix time."""
        seconds = self.default_timeout if timeout is DEFAULT_TIMEOUT else timeout
        return -1 if seconds == 0 else seconds

    # One key

    def get(
        self,
        key: Any,
        default: Any = None,
        version: int | None = None,
        read: bool = False,
        expire_time: bool = False,
        tag: bool = False,
        retry: bool = False,
    ) -> Any:
        return self._cache.get(self.make_key(key, version), default, read, expire_time, tag, retry)

    def read(self, key: Any, version: int | None = None) -> Any:
        """The value as a file that is open for reading."""
        return self._cache.read(self.make_key(key, version))

    def has_key(self, key: Any, version: int | None = None) -> bool:
        return self.make_key(key, version) in self._cache

    def set(
        self,
        key: Any,
        value: Any,
        timeout: Any = DEFAULT_TIMEOUT,
        version: int | None = None,
        read: bool = False,
        tag: Any = None,
        retry: bool = True,
    ) -> Any:
        expire = self.get_backend_timeout(timeout)
        return self._cache.set(self.make_key(key, version), value, expire, read, tag, retry)

    def add(
        self,
        key: Any,
        value: Any,
        timeout: Any = DEFAULT_TIMEOUT,
        version: int | None = None,
        read: bool = False,
        tag: Any = None,
        retry: bool = True,
    ) -> Any:
        expire = self.get_backend_timeout(timeout)
        return self._cache.add(self.make_key(key, version), value, expire, read, tag, retry)

    def touch(
        self,
        key: Any,
        timeout: Any = DEFAULT_TIMEOUT,
        version: int | None = None,
        retry: bool = True,
    ) -> Any:
        expire = self.get_backend_timeout(timeout)
        return self._cache.touch(self.make_key(key, version), expire, retry)

    def incr(
        self,
        key: Any,
        delta: Any = 1,
        version: int | None = None,
        default: Any = None,
        retry: bool = True,
    ) -> Any:
        """A missing key starts at `default`, or without one, raises `ValueError`."""
        key = self.make_key(key, version)
        try:
            return self._cache.incr(key, delta, default, retry)
        except KeyError:
            raise ValueError(f"Key '{key}' not found") from None

    def decr(
        self,
        key: Any,
        delta: Any = 1,
        version: int | None = None,
        default: Any = None,
        retry: bool = True,
    ) -> Any:
        return self.incr(key, -delta, version, default, retry)

    def pop(
        self,
        key: Any,
        default: Any = None,
        version: int | None = None,
        expire_time: bool = False,
        tag: bool = False,
        retry: bool = True,
    ) -> Any:
        """As `get`, and remove the key."""
        return self._cache.pop(self.make_key(key, version), default, expire_time, tag, retry)

    def delete(self, key: Any, version: int | None = None, retry: bool = True) -> Any:
        return self._cache.delete(self.make_key(key, version), retry)

    def memoize(
        self,
        name: str | None = None,
        timeout: Any = DEFAULT_TIMEOUT,
        version: int | None = None,
        typed: bool = False,
        tag: Any = None,
        ignore: Container[int | str] = (),
    ) -> Decorator:
        """A decorator that keeps a function's results here. `__cache_key__` gives a call's key."""

        def find(key: Any, default: Any) -> Any:
            return self.get(key, default, version, retry=True)

        def keep(key: Any, result: Any) -> None:
            if timeout is DEFAULT_TIMEOUT or timeout is None or timeout > 0:
                self.set(key, result, timeout, version, tag=tag)

        return memoizer(find, keep, name, typed, ignore)

    # As on a `FanoutCache`

    def clear(self) -> int:
        return self._cache.clear()

    def cull(self) -> int:
        return self._cache.cull()

    def evict(self, tag: Any) -> int:
        return self._cache.evict(tag)

    def expire(self) -> int:
        return self._cache.expire()

    def stats(self, enable: bool = True, reset: bool = False) -> Any:
        return self._cache.stats(enable, reset)

    def create_tag_index(self) -> None:
        self._cache.create_tag_index()

    def drop_tag_index(self) -> None:
        self._cache.drop_tag_index()

    def cache(self, name: str) -> Any:
        return self._cache.cache(name)

    def deque(self, name: str, maxlen: int | None = None) -> Any:
        return self._cache.deque(name, maxlen)

    def index(self, name: str) -> Any:
        return self._cache.index(name)


def _shared(
    directory: str | os.PathLike[str], shards: int, timeout: float, options: dict[str, Any]
) -> FanoutCache:
    """Under ASGI each request has its own backend, and must not open and sync a store."""
    directory = full_directory(directory)
    path = os.path.abspath(os.path.join(directory, STORE_NAME))
    cache, known = _opened.get(path, (None, ()))
    if cache is None or known != (shards, timeout, options, inode_of(path)):
        cache = FanoutCache(directory, shards, timeout, **options)
        _opened[path] = cache, (shards, timeout, options, inode_of(path))
    return cache
