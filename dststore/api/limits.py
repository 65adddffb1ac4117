"""What keeps a table small: size limits, and the removal of expired keys."""

from __future__ import annotations

import contextlib
import operator
import time
from collections.abc import Iterator
from functools import partial

from dststore.api.handle import Handle
from dststore.codec.libraries import load
from dststore.engine.eviction import Hits, make_room
from dststore.engine.view import SETTINGS, TABLE_BYTES, View
from dststore.errors import Error
from dststore.hints import Any

_LARGE_PUTS_A_COMPACTION = 48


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
    from dststore.compaction.budget import room_left
    from dststore.sharing.single_flight import Claim

    table._refuse_if_frozen()
    connection = table._connection
    limits = {table._name: table._limit}
    may_compact = table._origin.auto_compact and not connection.is_in_transaction(table._block)
    if not may_compact or size * _LARGE_PUTS_A_COMPACTION < room_left(table._view(), limits)[0]:
        yield
        return
    deadline = time.monotonic() + connection.timeout / 2
    with Claim(connection.path, b"a large put", lambda: time.monotonic() >= deadline):
        allowed, left = room_left(table._view(), limits)
        if left < min(size, allowed * 7 // 8):
            with contextlib.suppress(OSError, Error):  # Automatic compaction tells of the cause.
                connection.compact(None, {}, None)
        yield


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
