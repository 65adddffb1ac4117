"""What keeps a table small: size limits, and the removal of expired keys."""

from __future__ import annotations

import contextlib
import operator
import time
import weakref
from collections.abc import Iterator
from functools import partial

from dststore.api.handle import Handle
from dststore.codec.libraries import Late, load
from dststore.engine.eviction import Hits, make_room
from dststore.engine.view import SETTINGS, TABLE_BYTES, View
from dststore.errors import Error, LockTimeout
from dststore.hints import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dststore.compaction import budget, throttle
    from dststore.sharing import single_flight
else:
    budget = Late("dststore.compaction.budget")
    throttle = Late("dststore.compaction.throttle")
    single_flight = Late("dststore.sharing.single_flight")

_LARGE_PUTS_A_COMPACTION = 48
_SECONDS_AFTER_A_FAILURE = 60
_ANY_SIZE = 1 << 62

# By file: the size under which a put needs no room made for it, and until when.
_spared: weakref.WeakKeyDictionary[object, tuple[int, float]] = weakref.WeakKeyDictionary()


class Limits(Handle):
    """The part of `Table` that bounds its size."""

    @property
    def size_limit(self) -> int | None:
        """The live bytes within which this handle's writes keep the table, if any."""
        return self._limit or None

    @property
    def stored_limit(self) -> int | None:
        """What `set_limit` has stored in the file."""
        return self._view().stored_limit(self._name) or None

    def set_limit(self, size: int | None = None) -> None:
        """Have every writer keep the table within `size` bytes, or with `None`, stop that.

        What is already past the limit is evicted at once.
        """
        limit = checked_size_limit(size, "size") or 0
        self._refuse_if_frozen()
        self._alter(partial(self._store_limit, limit, self._connection.hits_if_any(self._name)))
        self._heed_limits()

    def _store_limit(self, limit: int, hits: Hits | None, view: View) -> None:
        name, settings = self._name, load(SETTINGS)
        if limit and not view.index_code(name):
            view.reset(name, self._index_code)
        settings.store_settings(view, name, settings.settings_of(view, name)._replace(limit=limit))
        if limit:
            view.keep_age(name)
            make_room(view.writable(name), 0, hits, b"", len(name) + TABLE_BYTES)

    def delete_expired(self) -> int:
        """Remove the expired keys that later writes have not removed yet, and return how many."""
        count: int = self._alter(self._delete_expired)
        return count

    def _delete_expired(self, view: View) -> int:
        return view.writable(self._name).delete_expired() if view.index_code(self._name) else 0


@contextlib.contextmanager
def room_for(table: Handle, size: int) -> Iterator[None]:
    """Around a put to a bounded table. If it is large, it must not land on a file that is full.

    Such puts take turns, and each compacts first if need be, which costs a few times its size.
    """
    table._refuse_if_frozen()
    connection = table._connection
    may_compact = table._origin.auto_compact and not connection.is_in_transaction(table._block)
    with contextlib.ExitStack() as turn:
        if may_compact and not throttle.is_copying() and _is_large(table, size):
            connection.call_locked(bool)  # If the lock is stuck, one timeout is enough.
            deadline = time.monotonic() + connection.timeout / 2
            claim = single_flight.Claim(
                connection.path, b"a large put", lambda: time.monotonic() >= deadline
            )
            turn.enter_context(claim)
            _compact_for(table, size)
        yield


def _is_large(table: Handle, size: int) -> bool:
    """Finding out visits every table, so a no holds for a while."""
    view = table._view()
    spared, until = _spared.get(view.volume.medium, (0, 0.0))
    if size < spared and time.monotonic() < until:
        return False
    try:
        least = budget.room_left(view, {table._name: table._limit})[0] // _LARGE_PUTS_A_COMPACTION
    except Error:  # Another table is damaged.
        least = _ANY_SIZE
    _spared[view.volume.medium] = least, time.monotonic() + 1
    return size >= least


def _compact_for(table: Handle, size: int) -> None:
    view = table._view()
    try:
        allowed, left = budget.room_left(view, {table._name: table._limit})
        if left < min(size, allowed * 7 // 8):
            table._connection.compact(None, None, None)
    except LockTimeout:  # The next may have better luck.
        pass
    except (OSError, Error, MemoryError):  # Automatic compaction tells of the cause.
        _spared[view.volume.medium] = _ANY_SIZE, time.monotonic() + _SECONDS_AFTER_A_FAILURE


def checked_size_limit(size: Any, name: str = "size_limit") -> int | None:
    if size is None:
        return None
    if isinstance(size, float) and size.is_integer():  # As in 1e9.
        size = int(size)
    if isinstance(size, bool) or not hasattr(size, "__index__"):
        raise TypeError(f"{name} is a whole number of bytes, not {size!r}")
    if size <= 0:
        raise ValueError(f"{name} must be more than 0 bytes, or None, not {size}")
    return min(operator.index(size), 1 << 62)
