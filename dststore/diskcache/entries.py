"""A cache's entries: their order, their expiry and the queues among them.

An entry is one value of the table, so that an eviction leaves nothing of it behind. It is a list of
its place in the order of insertion, its value's form and payload, its tag, and its packed key.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

import dststore
from dststore.diskcache.constants import UNKNOWN, warn
from dststore.diskcache.home import Home
from dststore.diskcache.packing import LONGEST_KEY, SIGNED, Packer, pack_tag

PLACE, FORM, PAYLOAD, TAG, KEY = range(5)
Entry = list[Any]

_BY_PLACE, _BY_TAG = dststore.field()[PLACE], dststore.field()[TAG]
_FIRST_NUMBER, _NUMBER_LIMIT = 500_000_000_000_000, 999_999_999_999_999
_IS_BACK = {"front": False, "back": True}
_FOREVER = 2e11  # Seconds that lead nearly to the last expiry that a store takes.

_last_tick = 0


def tick() -> int:
    """The place of a new key. Within a process it rises, whatever the clock does."""
    global _last_tick
    now = time.time_ns()
    _last_tick = now = now if now > _last_tick else _last_tick + 1
    return now


def ttl_of(expire: float | None) -> float | None:
    if expire is None or not expire < _FOREVER:
        return None
    return expire if expire > 0 else 0


def _checked(stored: Any) -> Entry:
    """Whatever was planted in place of an entry reads as one whose signature is wrong."""
    return stored if type(stored) is list else [0, SIGNED, None, None, None]


class Entries:
    """A pickle that is not to be run raises `SignatureError` here. `Cache` makes that a miss."""

    def __init__(self, home: Home, packer: Packer) -> None:
        self.home, self.packer = home, packer
        self.is_ordered = self._has_index(PLACE)

    def _has_index(self, field: int) -> bool:
        return any(index.fields == ((field,),) for index in self.home.store.indexes())

    def keep_order(self, retry: bool) -> None:
        """Index the places. The ends are then quick to find, and the clock has no say."""
        if not self.is_ordered:
            self.home.attempt(retry, lambda: self.home.store.create_index(_BY_PLACE))
            self.is_ordered = True

    def index_tags(self, is_wanted: bool) -> None:
        if self._has_index(TAG) != is_wanted:
            with self.home.transaction(True) as store:
                if is_wanted:
                    store.create_index(_BY_TAG)
                elif self._has_index(TAG):
                    store.drop_index(_BY_TAG)

    # Writing

    def new(self, key: Any, slot: Any, value: Any, read: bool, tag: Any) -> Entry:
        """An entry that has no place yet."""
        tag = None if tag is None else pack_tag(tag)
        return [0, *self.packer.pack(value, read, key), tag, self.packer.pack_key(key, slot)]

    def set(self, slot: Any, entry: Entry, expire: float | None, retry: bool) -> bool:
        if self.is_ordered:
            with self.home.transaction(retry):
                return self.put(slot, entry, expire)
        return self.home.attempt(retry, lambda: self.put(slot, entry, expire))

    def add(self, slot: Any, entry: Entry, expire: float | None, retry: bool) -> bool:
        """Tries without a transaction, in which the store could not make room for a large value."""
        entry[PLACE], ttl = tick(), ttl_of(expire)
        try:
            return not self.is_ordered and self.home.attempt(
                retry, lambda: self.home.store.add(slot, entry, ttl=ttl)
            )
        except ValueError:  # It is too large, which `put` deals with.
            return False

    def put(self, slot: Any, entry: Entry, expire: float | None) -> bool:
        """An overwrite keeps the place, and the key as it was first given."""
        store = self.home.store
        old = self.find(slot)
        if old is None:
            entry[PLACE] = self._next_place()
        else:
            entry[PLACE] = old[PLACE]
            if not isinstance(slot, tuple):
                entry[KEY] = old[KEY]
        ttl = ttl_of(expire)
        try:
            store.put(slot, entry, ttl=ttl)
        except ValueError as error:
            if store.stored_limit is None:
                raise
            store.pop(slot, None)  # The older value must not pass for this one.
            share = "whose entries get about 45% of its size_limit"
            warn(f"a value is too large for the cache in {self.home.directory}, {share}: {error}")
            return False
        return True

    def _next_place(self) -> int:
        if not self.is_ordered:
            return tick()
        last = next(self.in_order(True, 1), None)
        return 0 if last is None else int(last[1][PLACE]) + 1

    def discard(self, slot: Any) -> bool:
        try:
            del self.home.store[slot]
        except KeyError:
            return False
        return True

    def evict(self, tag: Any) -> int:
        return 0 if tag is None else self.home.store.find(pack_tag(tag) == _BY_TAG).delete()

    # Reading

    def find(self, slot: Any) -> Entry | None:
        stored = self.home.store.get(slot)
        return None if stored is None else _checked(stored)

    def find_with_expiry(self, slot: Any) -> tuple[Entry | None, float | None]:
        """Both of one moment."""
        with self.home.store.snapshot() as moment:
            return (_checked(moment[slot]), moment.expiry(slot)) if slot in moment else (None, None)

    def value(self, entry: Entry, read: bool = False) -> Any:
        return self.packer.unpack(entry[FORM], entry[PAYLOAD], read)

    def key(self, slot: Any, entry: Entry) -> Any:
        return self.packer.unpack_key(slot, entry[KEY])

    def in_order(self, reverse: bool, limit: int | None = None) -> Iterator[tuple[Any, Entry]]:
        selection = self.home.store.find().order_by(_BY_PLACE, reverse)
        pairs = selection if limit is None else selection.limit(limit)
        return ((slot, _checked(stored)) for slot, stored in pairs)

    def by_slot(self, reverse: bool = False) -> Iterator[tuple[Any, Entry]]:
        return ((slot, _checked(stored)) for slot, stored in self.home.store.scan(reverse=reverse))

    def expiry(self, slot: Any) -> float | None:
        """Of a key that was there a moment ago, in this transaction."""
        try:
            return self.home.store.expiry(slot)
        except KeyError:
            return time.time()

    # Queues

    def queued(self, prefix: str | None, side: str) -> Iterator[Any]:
        """The keys of a queue, from one side."""
        bounds: tuple[Any, Any] = (1, _NUMBER_LIMIT)
        if prefix is not None:
            bounds = (prefix + "-" + "0" * 15 + "\0", prefix + "-" + "9" * 15)
        return self.home.store.scan_keys(*bounds, reverse=_IS_BACK[side])

    def push(
        self, entry: Entry, prefix: str | None, side: str, expire: float | None, retry: bool
    ) -> Any:
        if prefix is not None and len(prefix) > LONGEST_KEY - 16:
            raise ValueError(f"a queue's prefix may have {LONGEST_KEY - 16} characters at most")
        with self.home.transaction(retry) as store:
            number, end = _FIRST_NUMBER, next(self.queued(prefix, side), None)
            if end is not None:
                number = end if prefix is None else int(end.rpartition("-")[2])
                number += 1 if _IS_BACK[side] else -1
            slot = number if prefix is None else f"{prefix}-{number:015d}"
            entry[PLACE] = self._next_place()
            if not 0 < number < _NUMBER_LIMIT or not store.add(slot, entry, ttl=ttl_of(expire)):
                raise ValueError(f"the queue has no room at its {side}, beside the key {end!r}")
        return slot

    def unkeyed(self, value: Any, read: bool = False, tag: Any = None) -> Entry:
        """An entry for `push`."""
        return self.new(UNKNOWN, UNKNOWN, value, read, tag)
