"""One watcher's place in a store, which it keeps from one file to the next."""

from __future__ import annotations

import contextlib
import itertools
import os
import time
import types
from collections.abc import Iterator

from dststore import system
from dststore.engine import changes
from dststore.engine.changes import Event
from dststore.engine.view import View
from dststore.errors import Error
from dststore.sharing.connection import Connection
from dststore.sharing.writer import refuse_if_lost
from dststore.storage.layout import COMMITTED
from dststore.system.descriptor import Descriptor

_SHORTEST_PAUSE = 0.0003
_LONGEST_PAUSE = 0.02
_LONGEST_WAIT_FOR_A_RING = 0.05
_UNRUNG = 0.02  # A writer rings only after a rest, which it times with a coarse clock.


class Feed:
    """Owns the view up to which it has read, and the bell of that view's file."""

    def __init__(self, connection: Connection, view: View, name: bytes, prefix: bytes) -> None:
        self._connection = connection
        self._view = view
        self._name = name
        self._prefix = prefix
        self._events: Iterator[Event] = iter(())
        self._event: Event | None = None
        self._is_reading = False
        self._bell: system.Doorbell | None = None
        self._descriptor: Descriptor | None = None  # Its lock tells writers to ring.
        self._stirred_at = self._checked_at = time.monotonic()

    def peek(self) -> Event | None:
        """The same until `advance`. `None` once it has given all that `catch_up` found."""
        self._connection.refuse_if_closed()
        if self._is_reading:
            raise Error(
                f"this watcher of {self._connection.path} lost its place, since an earlier call "
                "failed or another thread is using it; watch again from a new snapshot"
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
            self._bell = self._descriptor = None
        elif new.nodes.horizon > old.nodes.horizon:
            events = changes.in_log(old, new, self._name, self._prefix)
        else:
            self._refuse_if_lost()
            return
        self._view, self._events, self._stirred_at = new, events, time.monotonic()

    def _refuse_if_lost(self) -> None:
        if time.monotonic() - self._checked_at > 0.25:
            self._checked_at = time.monotonic()
            file = self._connection.current_file()
            if file.writer is not None:
                refuse_if_lost(file.descriptor, file.latest().volume)
            elif file.descriptor.is_nameless() and not os.path.exists(self._connection.path):
                # A handle that only reads would follow another file, but there is none.
                raise Error(f"{self._connection.path} was deleted, so it will not change any more")

    def pause(self) -> float:
        """How long to sleep without a bell. It grows while the store is idle."""
        idle = time.monotonic() - self._stirred_at
        return min(max(idle / 8, _SHORTEST_PAUSE), _LONGEST_PAUSE)

    def wait(self, most: float) -> None:
        """Until the next commit, and no longer than `most` seconds. It may return sooner."""
        is_green = not isinstance(time.sleep, types.BuiltinFunctionType)  # As under gevent.
        if self._descriptor is None and not is_green:
            self._listen()
        if self._bell is None:
            time.sleep(min(self.pause(), most))
            return
        header = self._view.volume.header
        word = header.memory.load(COMMITTED)
        if header.get(COMMITTED) == self._view.nodes.horizon or self._view.is_private:
            may_miss = time.monotonic() - self._stirred_at < _UNRUNG
            seconds = _SHORTEST_PAUSE if may_miss else _LONGEST_WAIT_FOR_A_RING
            self._bell.wait(COMMITTED, word, min(seconds, most))

    def _listen(self) -> None:
        with contextlib.suppress(OSError, Error):
            self._descriptor = descriptor = Descriptor(self._connection.path, os.O_RDONLY)
            if self._view.volume.medium.is_file(descriptor):
                system.listen(descriptor.fd)
                self._bell = system.doorbell_of(descriptor.fd)
                self._stirred_at = time.monotonic()  # A writer may have looked just before.

    def wake(self) -> None:
        """End a `wait` in another thread."""
        if (bell := self._bell) is not None:
            bell.ring(COMMITTED)
