"""What `Table.watch` returns, and the changes that it yields."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Iterator

from dststore.api.dictionary import K, V
from dststore.api.expiry import checked_timeout
from dststore.api.handle import Handle
from dststore.codec.keys import decode_key, encode_prefix
from dststore.codec.values import Values, memory_of
from dststore.engine.changes import END_OF_COMMIT, PAUSE
from dststore.engine.cursor import plain_value
from dststore.errors import Error
from dststore.hints import Any, Generic
from dststore.primitives.process import Latch
from dststore.sharing import async_writes
from dststore.sharing.watching.feed import Feed
from dststore.storage.layout import COMMITTED
from dststore.storage.log import Record

_CHANGES_BETWEEN_YIELDS = 256  # To the event loop.


class Change(Generic[K, V]):
    """A key that was stored or deleted. The changes of one commit share their `commit`."""

    def __init__(self, key: bytes, record: Record | None, commit: int, values: Values) -> None:
        self.key: K = decode_key(memory_of(key), 0, len(key))
        self.deleted = record is None
        self.expires = record.expiry / 1e6 if record is not None and record.expiry else None
        self.commit = commit
        self._packed = None if record is None else plain_value(record)
        self._values = values

    @functools.cached_property
    def value(self) -> V | None:
        """It is decoded at its first use, so one that cannot be does not stop its watcher."""
        return None if self._packed is None else self._values.decode_bytes(self._packed)

    def __repr__(self) -> str:
        what = "deleted" if self.deleted else "stored"
        return f"<dststore.Change: {self.key!r} {what} in commit {self.commit}>"


class Watcher(Generic[K, V]):
    """An iterator, for `for` and `async for`, over a table's committed changes."""

    def __init__(self, table: Handle, prefix: object, timeout: float | None) -> None:
        encoded = b"" if prefix is None else encode_prefix(prefix)
        self.timeout = timeout
        # Not the table itself: a snapshot would keep its file after the watcher has left it.
        self._connection, self._values = table._connection, table._values
        self._block = table._block if table._moment is None else None
        if table._moment is None:
            self._refuse_inside_transaction()
        view = table._view()
        volume, horizon = view.volume, view.nodes.horizon
        is_shared = not view.is_private
        if is_shared and (
            volume.fingerprint(horizon) < 0 or horizon > volume.header.get(COMMITTED)
        ):
            raise Error("a snapshot from inside a transaction cannot be watched; take one outside")
        self._feed: Feed | None = Feed(self._connection, view, table._name, encoded)
        self._commit, self._has_changed, self._calls = 1, False, 0
        self._latch = Latch()

    @property
    def timeout(self) -> float | None:
        """The seconds without a change after which iteration ends, or `None` for never."""
        return self._timeout

    @timeout.setter
    def timeout(self, seconds: float | None) -> None:
        self._timeout = None if seconds is None else checked_timeout(seconds)

    def close(self) -> None:
        """End the iteration for good, also in another thread, and let go of the file."""
        feed, self._feed = self._feed, None
        if feed is not None:
            feed.close()

    def __enter__(self) -> Watcher[K, V]:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    async def __aenter__(self) -> Watcher[K, V]:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Watcher[K, V]:
        return self

    def __next__(self) -> Change[K, V]:
        waits = self._waits()
        try:
            self._enter(waits)
            for feed, seconds in waits:
                if seconds is None:
                    return self._take(feed)
                if seconds:
                    feed.wait(seconds)
        finally:
            self._leave(waits)
        raise StopIteration

    def __aiter__(self) -> Watcher[K, V]:
        return self

    async def __anext__(self) -> Change[K, V]:
        """It awaits nothing after it has taken a change, so a cancellation loses none."""
        self._calls += 1
        if self._calls % _CHANGES_BETWEEN_YIELDS == 0:  # There may always be another change.
            await async_writes.sleep(0)
        waits = self._waits()
        try:
            self._enter(waits)
            for feed, seconds in waits:
                if seconds is None:
                    return self._take(feed)
                await (feed.wait_async(seconds) if seconds else async_writes.sleep(0))
        finally:
            self._leave(waits)
        raise StopAsyncIteration

    def _enter(self, call: object) -> None:
        """Two callers at once could lose or repeat changes."""
        if not self._latch.take(call):
            raise Error("another thread or task is iterating over this watcher; give each its own")

    def _leave(self, call: object) -> None:
        if self._latch.is_held_by(call):
            self._latch.release()

    def _waits(self) -> Iterator[tuple[Feed, float | None]]:
        """How long to wait at most, each time that there is no change, and then `None`."""
        deadline = math.inf if self._timeout is None else time.monotonic() + self._timeout
        has_looked = False  # Once for each wait, or a busy writer could keep it past its deadline.
        while (feed := self._feed) is not None:
            event = feed.peek()
            if event == END_OF_COMMIT:
                self._commit, self._has_changed = self._commit + self._has_changed, False
                feed.advance()
            elif event == PAUSE:
                feed.advance()
                yield feed, 0
            elif event is not None:
                yield feed, None
            elif not has_looked:
                feed.catch_up()
                has_looked = True
            elif (left := deadline - time.monotonic()) > 0:
                self._refuse_inside_transaction()
                yield feed, left
                has_looked = False
            else:
                return

    def _take(self, feed: Feed) -> Change[Any, Any]:
        """If this is interrupted, the change stays in the feed."""
        key, record = feed.peek() or END_OF_COMMIT
        change: Change[Any, Any] = Change(key, record, self._commit, self._values)
        self._has_changed = True
        feed.advance()
        return change

    def _refuse_inside_transaction(self) -> None:
        if self._connection.is_in_transaction(self._block):
            raise Error("nobody can commit while this transaction is open, so it cannot watch")
