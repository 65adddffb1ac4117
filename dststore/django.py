"""A cache backend for Django, written on the public interface."""

from __future__ import annotations

import contextlib
import logging
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

from asgiref.sync import sync_to_async
from django.conf import settings
from django.core.cache.backends.base import DEFAULT_TIMEOUT, BaseCache
from django.core.exceptions import ImproperlyConfigured
from django.utils.encoding import force_bytes

import dststore
from dststore import Codec, Error, SignatureError, Store, Table

__all__ = ["Cache"]

_FILE_NAME = "django-cache.db"
_DEFAULT_SIZE_LIMIT = 1 << 30
_LEAST_SIZE_LIMIT = 1 << 20
# A store and its draft stay within so many times the stored limit, plus so many bytes.
_GROWTH, _OVERHEAD = 2.75, 256 << 10
_FOREVER = 10**11  # Seconds. A store takes no expiry after the year 9999.
_MISSING: Any = object()


class Backend(BaseCache):  # type: ignore[misc]
    """Makes each async call as atomic as its twin. Django's own are made of several calls."""

    async def aincr(self, key: Any, delta: Any = 1, version: int | None = None) -> Any:
        return await sync_to_async(self.incr)(key, delta, version)

    async def aincr_version(self, key: Any, delta: int = 1, version: int | None = None) -> Any:
        return await sync_to_async(self.incr_version)(key, delta, version)

    async def aget_many(self, keys: Iterable[Any], version: int | None = None) -> Any:
        return await sync_to_async(self.get_many)(keys, version)

    async def aset_many(
        self, data: Mapping[Any, Any], timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> Any:
        return await sync_to_async(self.set_many)(data, timeout, version)

    async def adelete_many(self, keys: Iterable[Any], version: int | None = None) -> None:
        await sync_to_async(self.delete_many)(keys, version)


class Cache(Backend):
    """Keeps its entries in a store in the folder LOCATION, and signs pickles with SECRET_KEY."""

    def __init__(self, location: str | os.PathLike[str], params: dict[str, Any]) -> None:
        super().__init__(params)
        if not location:
            raise ImproperlyConfigured("dststore.django.Cache needs a folder as its LOCATION")
        path = os.path.join(os.path.abspath(os.path.expanduser(location)), _FILE_NAME)
        place = (path, _size_limit_in(params.get("OPTIONS", {})))
        self._file = _files.setdefault(place, _File(*place))
        secrets = [settings.SECRET_KEY, *settings.SECRET_KEY_FALLBACKS]
        self._codec, *self._fallbacks = (
            Codec(pickle=True, secret=force_bytes(secret)) for secret in secrets if secret
        )

    def get(self, key: Any, default: Any = None, version: int | None = None) -> Any:
        value = self._read(self._table(), self.make_and_validate_key(key, version))
        return default if value is _MISSING else value

    def get_many(self, keys: Iterable[Any], version: int | None = None) -> dict[Any, Any]:
        with self._table().snapshot() as table:
            found = {k: self._read(table, self.make_and_validate_key(k, version)) for k in keys}
        return {key: value for key, value in found.items() if value is not _MISSING}

    def has_key(self, key: Any, version: int | None = None) -> bool:
        return self._holds(self._table(), self.make_and_validate_key(key, version))

    def set(
        self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> None:
        _write(self._table(), self.make_and_validate_key(key, version), value, self._ttl(timeout))

    def set_many(
        self, data: Mapping[Any, Any], timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> list[Any]:
        items = [(self.make_and_validate_key(key, version), value) for key, value in data.items()]
        with self._table().transaction() as table:
            for key, value in items:
                _write(table, key, value, self._ttl(timeout))
        return []

    def add(
        self, key: Any, value: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> bool:
        key = self.make_and_validate_key(key, version)
        with self._table().transaction() as table:
            if self._holds(table, key):
                return False
            _write(table, key, value, self._ttl(timeout))
        return True

    def touch(self, key: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None) -> bool:
        key, ttl = self.make_and_validate_key(key, version), self._ttl(timeout)
        with self._table().transaction() as table:
            if not self._holds(table, key):
                return False
            return _remove(table, key) if ttl <= 0 else table.touch(key, ttl)

    def incr(self, key: Any, delta: Any = 1, version: int | None = None) -> Any:
        stored_key = self.make_and_validate_key(key, version)
        with self._table().transaction() as table:
            try:
                expires = table.expiry(stored_key)
            except KeyError:
                value = _MISSING
            else:
                value = self._read(table, stored_key)
            if value is _MISSING:
                raise ValueError(f"Key '{key}' not found")
            value = value + delta
            table.put(stored_key, value, expires=expires)
        return value

    def incr_version(self, key: Any, delta: int = 1, version: int | None = None) -> Any:
        with self._table().transaction():
            return super().incr_version(key, delta, version)

    def delete(self, key: Any, version: int | None = None) -> bool:
        return _remove(self._table(), self.make_and_validate_key(key, version))

    def delete_many(self, keys: Iterable[Any], version: int | None = None) -> None:
        stored_keys = [self.make_and_validate_key(key, version) for key in keys]
        with self._table().transaction() as table:
            for key in stored_keys:
                _remove(table, key)

    def clear(self) -> None:
        self._table().clear()

    def _table(self) -> Table[str, Any]:
        return self._file.store().with_codec(self._codec)

    def _ttl(self, timeout: Any) -> float:
        seconds = self.default_timeout if timeout is DEFAULT_TIMEOUT else timeout
        return math.inf if seconds is None or seconds > _FOREVER else seconds

    def _read(self, table: Table[str, Any], key: str) -> Any:
        try:
            return table.get(key, _MISSING)
        except SignatureError as error:
            for codec in self._fallbacks:
                with contextlib.suppress(SignatureError):
                    return table.with_codec(codec).get(key, _MISSING)
            self._file.warn_once(f"{error}; such entries are misses, as after a new SECRET_KEY")
            return _MISSING

    def _holds(self, table: Table[str, Any], key: str) -> bool:
        """Only reading an entry tells whether its signature makes it a miss."""
        try:
            return self._read(table, key) is not _MISSING
        except Error as error:
            if type(error) is not Error:
                raise
            return True  # Its class has changed, which only `get` has to care about.


class _File:
    """One open store for a whole process, as Django makes a backend for each thread or request."""

    def __init__(self, path: str, size_limit: int) -> None:
        self._path = path
        self._limit = int((size_limit - _OVERHEAD) / _GROWTH)
        self._opened: tuple[Store[str, Any], int | None] | None = None  # With its file's inode.
        self._has_warned = False

    def store(self) -> Store[str, Any]:
        """People empty a cache by deleting its folder, and no worker may keep the old entries."""
        inode, opened = inode_of(self._path), self._opened
        if opened is None or inode is None or inode != opened[1]:
            is_compacted = opened is not None and _is_at_its_path(opened[0])
            opened = self._opened = (opened[0] if opened and is_compacted else self._open(), inode)
        return opened[0]

    def _open(self) -> Store[str, Any]:
        os.makedirs(os.path.dirname(self._path), 0o700, exist_ok=True)
        store = dststore.open(self._path)
        if store.stored_limit != self._limit:
            store.set_limit(self._limit)
        return store

    def warn_once(self, message: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            logging.getLogger("dststore").warning("%s", message)


_files: dict[tuple[str, int], _File] = {}


def inode_of(path: str) -> int | None:
    try:
        return os.stat(path).st_ino
    except FileNotFoundError:
        return None


def _is_at_its_path(store: Store[str, Any]) -> bool:
    try:
        store.sync()
    except Error:
        return False
    return True


def _size_limit_in(options: Mapping[str, Any]) -> int:
    if others := sorted(options.keys() - {"SIZE_LIMIT"}):
        raise ImproperlyConfigured(
            f"dststore.django.Cache has no option {others[0]}; its only one is SIZE_LIMIT, the "
            "bytes that it may take on disk"
        )
    limit = options.get("SIZE_LIMIT", _DEFAULT_SIZE_LIMIT)
    if not isinstance(limit, (int, float)) or not _LEAST_SIZE_LIMIT <= limit < math.inf:
        raise ImproperlyConfigured(
            f"SIZE_LIMIT is a number of bytes from {_LEAST_SIZE_LIMIT:,} up, not {limit!r}"
        )
    return int(limit)


def _write(table: Table[str, Any], key: str, value: Any, ttl: float) -> None:
    if ttl <= 0:
        _remove(table, key)
    else:
        table.put(key, value, ttl=ttl)


def _remove(table: Table[str, Any], key: str) -> bool:
    try:
        del table[key]
    except KeyError:
        return False
    return True
