"""One watcher's place in a store, which it keeps from one file to the next."""

from __future__ import annotations

import _thread
import itertools
import time
import types
from collections.abc import Iterator

from dststore.engine import changes
from dststore.engine.changes import Event
from dststore.engine.view import View
from dststore.errors import Error
from dststore.sharing import async_writes
from dststore.sharing.connection import Connection
from dststore.sharing.watching.listener import SHORTEST_PAUSE, Listener
from dststore.sharing.writer import refuse_if_lost
from dststore.storage.layout import COMMITTED
from dststore.system.descriptor import size_at

_LONGEST_PAUSE = 0.02
_BETWEEN_CHECKS = 0.2


class Feed:
    """Owns the view up to which it has read, and a listener to that view's file."""

    def __init__(self, connection: Connection, view: View, name: bytes, prefix: bytes) -> None:
        self._connection = connection
        self._view = view
        self._name = name
        self._prefix = prefix
        self._events: Iterator[Event] = iter(())
        self._event: Event | None = None
        self._is_reading = False
        self._listener: Listener | None = None
        self._word = 0  # What `COMMITTED` held just before the last look.
        self._stirred_at = self._checked_at = time.monotonic()

    def peek(self) -> Event | None:
        """The same until `advance`. `None` once it has given all that `catch_up` found."""
        self._connection.refuse_if_closed()
        if self._is_reading:
            raise Error(
                f"this watcher of {self._connection.path} lost its place, since an earlier call "
                "failed; watch again from a new snapshot"
            )
        if self._event is None:
            self._is_reading = True  # A generator that an exception has ended would look finished.
            self._event = next(self._events, None)
            self._is_reading = False
        return self._event

    def advance(self) -> None:
        self._event = None

    def catch_up(self) -> None:
        """Call when `peek` has given `None`."""
        self._word = self._view.volume.memory.load(COMMITTED)
        old, new = self._view, self._connection.latest()
        if new.volume is not old.volume:
            last = changes.last_commit_beside(old)
            new = self._connection.latest()  # Again, so that it is not before `last`.
            arrival = changes.arrival_from(last, new)
            events: Iterator[Event] = itertools.chain(
                changes.in_log(old, last, self._name, self._prefix),
                changes.by_comparing(last, new, self._name, self._prefix)
                if arrival is None
                else changes.in_log(arrival, new, self._name, self._prefix),
            )
            self._listener = None
        elif new.nodes.horizon > old.nodes.horizon:
            events = changes.in_log(old, new, self._name, self._prefix)
        elif new.nodes.horizon < old.nodes.horizon:
            raise Error(f"{self._connection.path} was overwritten while open; open it again")
        else:
            self._check_now_and_then()
            return
        self._view, self._events, self._stirred_at = new, events, time.monotonic()
        if self._listener is not None:
            self._listener.note_commit()

    def _check_now_and_then(self) -> None:
        if time.monotonic() - self._checked_at > _BETWEEN_CHECKS:
            self._checked_at = time.monotonic()
            try:
                self._refuse_if_lost()
            except OSError:
                self._connection.refuse_if_closed()  # By another thread, which is then the cause.
                raise

    def _refuse_if_lost(self) -> None:
        file = self._connection.current_file()
        if file.writer is not None:
            refuse_if_lost(file.descriptor, file.latest().volume)
        elif file.descriptor.is_nameless() and size_at(self._connection.path) is None:
            # A handle that only reads would follow another file, but there is none.
            raise Error(f"{self._connection.path} was deleted, so it will not change any more")

    # Waiting: until a commit since `catch_up`, and for at most `seconds`. It may end sooner.

    def wait(self, seconds: float) -> None:
        if (listener := self._listening()) is not None:
            listener.wait(self._word, seconds)
        else:
            time.sleep(min(self._pause(), seconds))

    async def wait_async(self, seconds: float) -> None:
        listener = self._listening()
        if listener is None or not await listener.wait_async(self._word, seconds):
            await async_writes.sleep(min(self._pause(), seconds))

    def _listening(self) -> Listener | None:
        """`None` if the caller has to poll."""
        if _is_green():
            return None
        if self._listener is None or self._listener.is_closed:
            self._listener = Listener(self._view.volume.medium)
            self._connection.current_file().add_listener(self._listener)
        return self._listener if self._listener.can_hear() else None

    def _pause(self) -> float:
        """How long to sleep without a bell. It grows while the store is idle."""
        idle = time.monotonic() - self._stirred_at
        return min(max(idle / 8, SHORTEST_PAUSE), _LONGEST_PAUSE)

    def close(self) -> None:
        """End a wait in another thread or task."""
        if (listener := self._listener) is not None:
            listener.close()


def _is_green() -> bool:
    """As under gevent, where a sleep on the bell would stop every greenlet."""
    calls = time.sleep, _thread.start_new_thread
    return not all(isinstance(call, types.BuiltinFunctionType) for call in calls)
