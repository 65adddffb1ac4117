"""Automatic compaction: when it starts, and how much of it each writer does.

It starts a little before the file reaches its limit, and is to be done when it does. In between,
each commit does a share in proportion to the garbage that it added. Under the store's lock it only
looks, takes the draft and installs it. The copying is a chore for after the lock is released.
"""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator

from dststore.engine.schedule import Schedule
from dststore.engine.view import View
from dststore.errors import Error, LockTimeout, warn
from dststore.storage import space, system
from dststore.storage.descriptor import Descriptor
from dststore.storage.draft import COMPACTION, draft_size, remove_forsaken_compaction
from dststore.storage.volume import Volume
from dststore.upkeep import compact
from dststore.upkeep.census import take_stock
from dststore.upkeep.compact import Compaction
from dststore.upkeep.pace import Pace
from dststore.upkeep.throttle import Throttle

_LOOK_EVERY = 1 << 20
_LEAST_MILLISECONDS_BETWEEN_LOOKS = 20
_SYNC_EVERY = 2 << 20
_WRITE_BEHIND_EVERY = 8 << 20
_FINISHED_AT_CLOSE = 16 << 20
_SECONDS_UNTIL_FORSAKEN = 600

# Installs a compaction if the store's lock is free and little is left, and says whether it did.
Installer = Callable[[Compaction], bool]


class Chore:
    """What a commit owes to compaction, to be done once it has released the store's lock."""

    def do(self, latest: Callable[[], View], install: Installer) -> None:
        """This one has nothing left to do."""

    def drop(self) -> None:
        """Give up what it holds. Harmless to repeat."""


class Compactor:
    """Owns one handle's part in the automatic compaction of one file. Callers hold its lock."""

    def __init__(self, descriptor: Descriptor, schedule: Schedule) -> None:
        self._descriptor = descriptor
        self._schedule = schedule
        self._throttle = Throttle(descriptor.path)
        self._draft_volume: Volume | None = None  # Kept mapped from one share to the next.
        self._has_draft = False
        self._has_looked = False
        self._written_until = 0
        self._failed_at_tail = self._failed_at_live_bytes = 0
        self._milliseconds = _LEAST_MILLISECONDS_BETWEEN_LOOKS

    def has_work(self, view: View) -> bool:
        """`view` is the last commit. If there is work, the schedule stays due until it is done."""
        started, tail = time.monotonic(), view.nodes.horizon
        try:
            draft = draft_size(self._descriptor.path, COMPACTION)
            self._estimate = take_stock(view, self._schedule.written)
            room = space.spare_bytes(self._descriptor) + view.volume.memory.size + (draft or 0)
        except (OSError, Error, MemoryError) as error:
            if not self._is_put_off(tail, None):
                self._put_off(tail, 0, error)
            self._schedule.look_again(tail, _LOOK_EVERY, 1000)
            return False
        self._pace = Pace(self._estimate, tail, room)
        self._has_draft = draft is not None
        # Looking may take a two-hundredth of the time.
        self._milliseconds = max(
            _LEAST_MILLISECONDS_BETWEEN_LOOKS, int((time.monotonic() - started) * 200_000)
        )
        with contextlib.suppress(OSError):  # Only a hint, and the commit has been made.
            self._write_behind(tail)
        is_put_off = self._is_put_off(tail, self._estimate.live_bytes)
        if not is_put_off and (self._has_draft or tail > self._pace.start):
            return True
        self._draft_volume = None
        until = _LOOK_EVERY if is_put_off else min(self._pace.start - tail, _LOOK_EVERY)
        self._schedule.look_again(tail, until, self._milliseconds)
        return False

    def must_give_way(self, view: View) -> bool:
        """For a handle that does not compact unasked, in place of `has_work`."""
        idle = _SECONDS_UNTIL_FORSAKEN if self._has_looked or not system.is_linux() else 0
        self._has_looked = True
        if remove_forsaken_compaction(self._descriptor.path, idle):
            return True
        self._schedule.look_again(view.nodes.horizon, _LOOK_EVERY, 1000)
        return False

    def give_way(self, view: View) -> Chore:
        chore = _Wait(self._throttle, self._schedule)
        self._schedule.look_again(view.nodes.horizon, compact.STEP, self._milliseconds)
        return chore

    def can_finish_at_close(self) -> bool:
        """Whether that is quick, so that a small store leaves no draft beside it."""
        return self._has_draft and self._estimate.live_bytes <= _FINISHED_AT_CLOSE

    def take_share(self, view: View, *, is_closing: bool) -> Chore:
        """Call after `has_work`."""
        pace, weight, written = self._pace, self._schedule.weight, self._schedule.written
        is_late = pace.lateness() >= 1
        chore = Chore()
        with self._putting_off_on_failure(pace.tail), contextlib.ExitStack() as stack:
            try:
                compaction = self._take_draft(view, stack)
            except LockTimeout:
                return self.give_way(view)
            # If long transactions keep the lock busy, the last of them is copied under it.
            if compaction and compaction.is_nearly_done(view, 6 * written * is_late):
                compaction.install(view)
            elif compaction:
                left = compaction.effort_left(view) - pace.rate * weight
                goal = 0 if is_closing else min(left, int(pace.effort * (1 - pace.lateness())))
                # A commit is held up only in proportion to its weight, however late this is.
                most = max(2 * pace.rate * weight, compact.LITTLE_EFFORT * (4 if is_late else 1))
                most += 64 << 20 if is_closing else 0
                chore = _Share(self, compaction, stack.pop_all(), goal, most)
        interval = 0 if is_late else compact.LITTLE_EFFORT // 2 // pace.rate
        self._schedule.look_again(pace.tail, interval, self._milliseconds)
        return chore

    def close(self) -> None:
        self._draft_volume = None

    def _take_draft(self, view: View, stack: contextlib.ExitStack) -> Compaction | None:
        last_used, self._draft_volume = self._draft_volume, None
        if self._has_draft:
            compaction = stack.enter_context(Compaction(self._descriptor, is_automatic=True))
            if compaction.resume(view, last_used) and not compaction.is_bloated(self._estimate):
                return compaction
            stack.close()
            self._has_draft = False
        if self._pace.lateness() <= 0:
            return None
        compact.refuse_obstacles(self._descriptor)
        compact.refuse_lack_of_room(self._descriptor, self._estimate)
        compaction = stack.enter_context(Compaction(self._descriptor, is_automatic=True))
        compaction.begin(view, {})
        return compaction

    def _write_behind(self, tail: int) -> None:
        """Left to itself the kernel writes in long bursts, for which the draft's syncs wait."""
        stop = tail - tail % _WRITE_BEHIND_EVERY
        if stop > self._written_until and self._pace.calls_for_writing_behind():
            start = max(self._written_until, stop - 2 * _WRITE_BEHIND_EVERY)
            if self._written_until:  # A process that makes one put is spared it.
                system.start_writing(self._descriptor.fd, start, stop)
            self._written_until = stop

    @contextlib.contextmanager
    def _putting_off_on_failure(self, tail: int) -> Iterator[None]:
        try:
            with compact.explaining_lack_of_room(self._descriptor, self._estimate):
                yield
        except (OSError, Error, MemoryError) as error:
            lacks_room = isinstance(error, OSError) and error.errno in space.NO_ROOM
            self._put_off(tail, self._estimate.live_bytes if lacks_room else 0, error)

    def _is_put_off(self, tail: int, live_bytes: int | None) -> bool:
        has_shrunk = live_bytes is not None and live_bytes < self._failed_at_live_bytes * 3 // 4
        return tail < self._failed_at_tail * 3 // 2 and not has_shrunk

    def _put_off(self, tail: int, live_bytes: int, error: BaseException) -> None:
        """Until the file has grown by half, or `live_bytes` have shrunk by a quarter."""
        self._failed_at_tail, self._failed_at_live_bytes = tail, live_bytes
        self._has_draft = False
        warn(f"{self._descriptor.path} was not compacted: {error}")


class _Share(Chore):
    """Copies until the effort left is down to `goal`, or `most` is spent. It holds the draft."""

    def __init__(
        self,
        compactor: Compactor,
        compaction: Compaction,
        holding: contextlib.ExitStack,
        goal: int,
        most: int,
    ) -> None:
        self._compactor = compactor
        self._compaction = compaction
        self._holding = holding
        self._goal = goal
        self._most = most
        self._pace = compactor._pace

    def do(self, latest: Callable[[], View], install: Installer) -> None:
        compactor, compaction = self._compactor, self._compaction
        with compactor._putting_off_on_failure(self._pace.tail), self._holding:
            self._copy(latest)
            tail = compaction.volume.log.tail
            compaction.volume.sync_log(tail - tail % _SYNC_EVERY)
            if not (compaction.is_nearly_done(latest()) and install(compaction)):
                compaction.park(latest())
                compactor._draft_volume, compactor._has_draft = compaction.volume, True

    def _copy(self, latest: Callable[[], View]) -> None:
        compaction, spent = self._compaction, 0
        while spent < self._most and not compaction.is_nearly_done(view := latest()):
            if spent and self._goal > 1 and compaction.effort_left(view) <= self._goal:
                return
            # Other writers wait out a short share, and then do their own.
            if spent > 8 * compact.LITTLE_EFFORT:
                compaction.deadline = self._pace.deadline
            spent += compaction.advance(view)

    def drop(self) -> None:
        self._holding.close()


class _Wait(Chore):
    """For a compaction that somebody else is doing."""

    def __init__(self, throttle: Throttle, schedule: Schedule) -> None:
        self._throttle = throttle
        self._schedule = schedule
        self._weight, self._written = schedule.weight, schedule.written

    def do(self, latest: Callable[[], View], install: Installer) -> None:
        if not self._throttle.wait(self._written):
            self._schedule.carry_over(self._weight)
