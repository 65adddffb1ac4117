"""`Cache`, and the other names that libraries take from `diskcache.core`."""

from __future__ import annotations

from collections.abc import Container, Iterator
from typing import Any

from dststore import LockTimeout, SignatureError
from dststore.diskcache.base import BaseCache
from dststore.diskcache.constants import (
    DBNAME,
    DEFAULT_SETTINGS,
    ENOVAL,
    EVICTION_POLICY,
    METADATA,
    MODE_BINARY,
    MODE_NONE,
    MODE_PICKLE,
    MODE_RAW,
    MODE_TEXT,
    UNKNOWN,
    Constant,
    EmptyDirWarning,
    Timeout,
    UnknownFileWarning,
)
from dststore.diskcache.disk import Disk, JSONDisk
from dststore.diskcache.entries import FORM, KEY, PAYLOAD, PLACE, TAG, Entry, tick, ttl_of
from dststore.diskcache.memo import Decorator, args_to_key, cache_memoizer, full_name
from dststore.diskcache.packing import INLINE, LONGEST_KEY, PLAIN

__all__ = [
    "DBNAME",
    "DEFAULT_SETTINGS",
    "ENOVAL",
    "EVICTION_POLICY",
    "METADATA",
    "MODE_BINARY",
    "MODE_NONE",
    "MODE_PICKLE",
    "MODE_RAW",
    "MODE_TEXT",
    "UNKNOWN",
    "Cache",
    "Constant",
    "Disk",
    "EmptyDirWarning",
    "JSONDisk",
    "Timeout",
    "UnknownFileWarning",
    "args_to_key",
    "full_name",
]

_MISSING: Any = object()


class Cache(BaseCache):
    """A cache in a directory, which threads and processes can share.

    A write that waits longer than `timeout` raises `Timeout`, or with `retry`, goes on waiting.
    A pickle that was not signed with this user's secret is never run, and counts as missing.
    """

    # Writing

    def set(
        self,
        key: Any,
        value: Any,
        expire: float | None = None,
        read: bool = False,
        tag: Any = None,
        retry: bool = False,
    ) -> bool:
        """Store a value for `expire` seconds. With `read`, store the bytes of the file `value`."""
        packer = self._packer
        is_short = type(key) is str and len(key) <= LONGEST_KEY and packer.is_standard
        if not is_short or tag is not None or read or self.entries.is_ordered:
            slot = packer.slot(key)
            entry = self.entries.new(key, slot, value, read, tag)
            return self.entries.set(slot, entry, expire, retry)
        # The usual case, with as few calls as can be.
        if type(value) is bytes or type(value) is str:
            entry = [0, PLAIN, value, None, None]
        else:
            form, payload = packer.pack(value, False, key)
            entry = [0, form, payload, None, None]
        store = self._home.store
        old = store.get(key)
        entry[PLACE] = old[PLACE] if type(old) is list else tick()
        try:
            store.put(key, entry, ttl=None if expire is None else ttl_of(expire))
        except LockTimeout as error:
            if not retry:
                raise Timeout(str(error)) from None
        except ValueError:
            pass  # It is too large, which the general way deals with.
        else:
            return True
        return self.entries.set(key, entry, expire, retry)

    def __setitem__(self, key: Any, value: Any) -> None:
        self.set(key, value, retry=True)

    def add(
        self,
        key: Any,
        value: Any,
        expire: float | None = None,
        read: bool = False,
        tag: Any = None,
        retry: bool = False,
    ) -> bool:
        """As `set`, but only if the key is missing. Returns whether it was."""
        slot = self._packer.slot(key)
        entry = self.entries.new(key, slot, value, read, tag)
        if self.entries.add(slot, entry, expire, retry):
            return True
        with self._home.transaction(retry):
            return self._trusted(slot) is None and self.entries.put(slot, entry, expire)

    def touch(self, key: Any, expire: float | None = None, retry: bool = False) -> bool:
        """Give the key a new expiry, and return whether it is there."""
        slot = self._packer.slot(key)
        with self._home.transaction(retry) as store:
            return self._trusted(slot) is not None and store.touch(slot, ttl_of(expire))

    def incr(self, key: Any, delta: Any = 1, default: Any = 0, retry: bool = False) -> Any:
        """Add to the value, and return the sum. A missing one is `default`, or a `KeyError`."""
        slot = self._packer.slot(key)
        with self._home.transaction(retry) as store:
            expiry = self.entries.expiry(slot)  # First, in case the key expires just now.
            entry = self._trusted(slot)
            if entry is None:
                if default is None:
                    raise KeyError(key)
                total = default + delta
                self.entries.put(slot, self.entries.new(key, slot, total, False, None), None)
            else:
                total = self.entries.value(entry) + delta
                entry[FORM], entry[PAYLOAD] = self._packer.pack(total, False, key)
                store.put(slot, entry, expires=expiry)
        return total

    def decr(self, key: Any, delta: Any = 1, default: Any = 0, retry: bool = False) -> Any:
        return self.incr(key, -delta, default, retry)

    def delete(self, key: Any, retry: bool = False) -> bool:
        """Remove the key, and return whether it was there."""
        slot = self._packer.slot(key)
        return self._home.attempt(retry, lambda: self.entries.discard(slot))

    def __delitem__(self, key: Any, retry: bool = True) -> None:
        if not self.delete(key, retry):
            raise KeyError(key)

    def pop(
        self,
        key: Any,
        default: Any = None,
        expire_time: bool = False,
        tag: bool = False,
        retry: bool = False,
    ) -> Any:
        """As `get`, and remove the key."""
        slot = self._packer.slot(key)
        with self._home.transaction(retry):
            value = self._value(entry := self.entries.find(slot))
            if value is _MISSING:
                return with_details(default, expire_time, tag)
            result = self._detailed(value, slot, entry, expire_time, tag)
            self.entries.discard(slot)
        return result

    # Reading

    def get(
        self,
        key: Any,
        default: Any = None,
        read: bool = False,
        expire_time: bool = False,
        tag: bool = False,
        retry: bool = False,
    ) -> Any:
        """The value or `default`, or a tuple of that, the expiry and the tag if those are asked.

        With `read`, a value that was stored from a file comes as a file.
        """
        packer = self._packer
        if read or expire_time or tag or self.statistics or not packer.is_standard:
            return self._get(key, default, read, expire_time, tag, retry)
        is_short = type(key) is str and len(key) <= LONGEST_KEY
        entry = self._home.store.get(key if is_short else packer.slot(key))
        if type(entry) is not list:
            return default if entry is None else self._get(key, default, False, False, False, retry)
        form = entry[FORM]
        if form == PLAIN or form == INLINE:  # noqa: SIM109
            return entry[PAYLOAD]
        try:
            return packer.unpack(form, entry[PAYLOAD])
        except SignatureError as error:
            self._warn_of(error)
            return default

    def _get(
        self, key: Any, default: Any, read: bool, expire_time: bool, tag: bool, retry: bool
    ) -> Any:
        slot, entries = self._packer.slot(key), self.entries
        entry, expiry = (
            entries.find_with_expiry(slot) if expire_time else (entries.find(slot), None)
        )
        value = self._value(entry, read)
        if self.statistics:
            outcome = "misses" if value is _MISSING else "hits"
            self._home.attempt(retry, lambda: self._home.counts.incr(outcome))
        if entry is None or value is _MISSING:
            return with_details(default, expire_time, tag)
        return with_details(value, expire_time, tag, expiry, entry[TAG])

    def __getitem__(self, key: Any) -> Any:
        value = self.get(key, _MISSING, retry=True)
        if value is _MISSING:
            raise KeyError(key)
        return value

    def read(self, key: Any, retry: bool = False) -> Any:
        """The value as a file that is open for reading."""
        file = self.get(key, ENOVAL, read=True, retry=retry)
        if file is ENOVAL:
            raise KeyError(key)
        return file

    def __contains__(self, key: Any) -> bool:
        return self._trusted(self._packer.slot(key)) is not None

    def _trusted(self, slot: Any) -> Entry | None:
        entry = self.entries.find(slot)
        try:
            if entry is not None:
                self._packer.verify(entry[FORM], entry[PAYLOAD])
        except SignatureError as error:
            self._warn_of(error)
            return None
        return entry

    def _value(self, entry: Entry | None, read: bool = False) -> Any:
        try:
            return _MISSING if entry is None else self.entries.value(entry, read)
        except SignatureError as error:
            self._warn_of(error)
            return _MISSING

    def _detailed(self, result: Any, slot: Any, entry: Any, expire_time: bool, tag: bool) -> Any:
        expiry = self.entries.expiry(slot) if expire_time else None
        return with_details(result, expire_time, tag, expiry, entry[TAG])

    # Order

    def __iter__(self) -> Iterator[Any]:
        """The keys in order of insertion."""
        return (key for key, _, _ in self._keyed(self.entries.in_order(False)))

    def __reversed__(self) -> Iterator[Any]:
        return (key for key, _, _ in self._keyed(self.entries.in_order(True)))

    def iterkeys(self, reverse: bool = False) -> Iterator[Any]:
        """The keys in sorted order: numbers, texts, and then the rest."""
        keys = (key for key, _, _ in self._keyed(self.entries.by_slot()))
        yield from sorted(keys, key=self._packer.rank, reverse=reverse)

    def peekitem(
        self, last: bool = True, expire_time: bool = False, tag: bool = False, retry: bool = False
    ) -> Any:
        """The last or the first key in order of insertion, and its value."""
        self.entries.keep_order(retry)
        with self._home.transaction(retry):
            for key, slot, entry in self._keyed(self.entries.in_order(last)):
                return self._detailed((key, self._value(entry)), slot, entry, expire_time, tag)
        raise KeyError("dictionary is empty")

    def _keyed(self, pairs: Iterator[tuple[Any, Entry]]) -> Iterator[tuple[Any, Any, Entry]]:
        for slot, entry in pairs:
            try:
                self._packer.verify(entry[FORM], entry[PAYLOAD])
                key = self._packer.unpack_key(slot, entry[KEY])
            except SignatureError as error:
                self._warn_of(error)
            else:
                yield key, slot, entry

    # Queues

    def push(
        self,
        value: Any,
        prefix: str | None = None,
        side: str = "back",
        expire: float | None = None,
        read: bool = False,
        tag: Any = None,
        retry: bool = False,
    ) -> Any:
        """Add to a side of the queue of this prefix, and return the key that the value got."""
        return self.entries.push(
            self.entries.unkeyed(value, read, tag), prefix, side, expire, retry
        )

    def peek(
        self,
        prefix: str | None = None,
        default: Any = (None, None),
        side: str = "front",
        expire_time: bool = False,
        tag: bool = False,
        retry: bool = False,
    ) -> Any:
        """The key and value at a side of the queue, or `default`."""
        with self._home.transaction(retry):
            return self._end(prefix, default, side, expire_time, tag)[1]

    def pull(
        self,
        prefix: str | None = None,
        default: Any = (None, None),
        side: str = "front",
        expire_time: bool = False,
        tag: bool = False,
        retry: bool = False,
    ) -> Any:
        """As `peek`, and remove the entry."""
        with self._home.transaction(retry):
            slot, result = self._end(prefix, default, side, expire_time, tag)
            if slot is not None:
                self.entries.discard(slot)
        return result

    def _end(
        self, prefix: str | None, default: Any, side: str, expire_time: bool, tag: bool
    ) -> tuple[Any, Any]:
        for slot in self.entries.queued(prefix, side):
            value = self._value(entry := self.entries.find(slot))
            if value is not _MISSING:
                return slot, self._detailed((slot, value), slot, entry, expire_time, tag)
        return None, with_details(default, expire_time, tag)

    def memoize(
        self,
        name: str | None = None,
        typed: bool = False,
        expire: float | None = None,
        tag: Any = None,
        ignore: Container[int | str] = (),
    ) -> Decorator:
        """A decorator that keeps a function's results here. `__cache_key__` gives a call's key."""
        return cache_memoizer(self, name, typed, expire, tag, ignore)


def with_details(
    result: Any, wants_expiry: bool, wants_tag: bool, expiry: float | None = None, tag: Any = None
) -> Any:
    if wants_expiry:
        return (result, expiry, tag) if wants_tag else (result, expiry)
    return (result, tag) if wants_tag else result
