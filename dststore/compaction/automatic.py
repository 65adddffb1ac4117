"""Automatic compaction: when it starts, and how much of it each writer does.

It starts a little before the file reaches its limit, and is to be done when it does. In between,
each commit does a share in proportion to the garbage that it added. Under the store's lock it only
looks, takes the draft and installs it. The copying is a chore for after the lock is released.
"""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator
from functools import partial

from dststore import system
from dststore.compaction import job
from dststore.compaction.census import take_stock
from dststore.compaction.job import Compaction
from dststore.compaction.pace import Pace
from dststore.compaction.schedule import Schedule
from dststore.compaction.throttle import Throttle
from dststore.engine.view import View
from dststore.errors import ClosedError, Error, LockTimeout, warn
from dststore.storage.draft import COMPACTION, NoDraft, draft_size, remove_forsaken_compaction
from dststore.storage.volume import Volume
from dststore.system import space
from dststore.system.descriptor import Descriptor

_LOOK_EVERY = 1 << 20
_LEAST_MILLISECONDS_BETWEEN_LOOKS = 20
_SYNC_EVERY = 2 << 20
_WRITE_BEHIND_EVERY = 8 << 20
_LONG_SHARE = 32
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
        wait = partial(self._throttle.wait, view.nodes.horizon, self._schedule.written, False)
        self._schedule.look_again(view.nodes.horizon, job.STEP, self._milliseconds)
        return _Wait(wait)

    def can_finish_at_close(self) -> bool:
        """Whether that is quick, so that a small store leaves no draft beside it."""
        return self._has_draft and self._estimate.live_bytes <= _FINISHED_AT_CLOSE

    def take_share(self, view: View, *, is_closing: bool) -> Chore:
        """Call after `has_work`."""
        pace, written = self._pace, self._schedule.written
        is_late = pace.lateness() >= 1
        share = _Share(self, pace, self._schedule.weight, written, is_closing)
        interval = 0 if is_late else job.LITTLE_EFFORT // 3 // pace.rate
        self._schedule.look_again(pace.tail, interval, self._milliseconds)
        with self.putting_off_on_failure(pace.tail), contextlib.ExitStack() as holding:
            try:
                compaction = self.resume(lambda: view, holding) if self._has_draft else None
                compaction = compaction or self._begin(view, holding)
            except LockTimeout:
                return share
            # If long transactions keep the lock busy, the last of them is copied under it.
            if compaction and compaction.is_nearly_done(view, 6 * written * is_late):
                compaction.install(view)
            elif compaction:
                share.hold(compaction, holding.pop_all())
                return share
        return Chore()

    def resume(
        self, latest: Callable[[], View], holding: contextlib.ExitStack
    ) -> Compaction | None:
        """Needs no lock on the store. Raises `LockTimeout` if somebody else has the draft."""
        try:
            compaction = Compaction(self._descriptor, is_automatic=True, resumes=True)
        except NoDraft:
            return None
        holding.enter_context(compaction)
        last_used, self._draft_volume = self._draft_volume, None
        # Only a view from after the draft was taken is sure to cover its last share.
        if compaction.resume(latest(), last_used) and not compaction.is_bloated(self._estimate):
            return compaction
        holding.close()
        return None

    def park(self, compaction: Compaction, view: View) -> None:
        compaction.park(view)
        self._draft_volume = compaction.volume

    def wait_for_draft(self, pace: Pace, written: int) -> bool:
        """Returns whether it has been parked before it had made up for this writer."""
        return not self._throttle.wait(pace.tail, written, pace.lateness() > 0)

    def close(self) -> None:
        self._draft_volume = None

    def _begin(self, view: View, holding: contextlib.ExitStack) -> Compaction | None:
        if self._pace.lateness() <= 0:
            return None
        job.refuse_obstacles(self._descriptor)
        job.refuse_lack_of_room(self._descriptor, self._estimate)
        compaction = holding.enter_context(Compaction(self._descriptor, is_automatic=True))
        compaction.begin(view, {})
        self._has_draft = True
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
    def putting_off_on_failure(self, tail: int) -> Iterator[None]:
        try:
            with job.explaining_lack_of_room(self._descriptor, self._estimate):
                yield
        except ClosedError:
            pass
        except (OSError, Error, MemoryError) as error:
            lacks_room = isinstance(error, OSError) and error.errno in space.NO_ROOM
            self._put_off(tail, self._estimate.live_bytes if lacks_room else 0, error)

    def _is_put_off(self, tail: int, live_bytes: int | None) -> bool:
        has_shrunk = live_bytes is not None and live_bytes < self._failed_at_live_bytes * 3 // 4
        return tail < self._failed_at_tail * 3 // 2 and not has_shrunk

    def _put_off(self, tail: int, live_bytes: int, error: BaseException) -> None:
        """Until the file has grown by half, or `live_bytes` have shrunk by a quarter."""
        self._failed_at_tail, self._failed_at_live_bytes = tail, live_bytes
        warn(f"{self._descriptor.path} was not compacted: {error}")


class _Share(Chore):
    """The copying that one commit owes. If somebody else has the draft, it waits for that first."""

    def __init__(
        self, compactor: Compactor, pace: Pace, weight: int, written: int, is_closing: bool
    ) -> None:
        self._compactor = compactor
        self._pace = pace
        self._weight = weight
        self._written = written
        self._is_closing = is_closing
        self._compaction: Compaction | None = None
        self._holding = contextlib.ExitStack()

    def hold(self, compaction: Compaction, holding: contextlib.ExitStack) -> None:
        self._compaction, self._holding = compaction, holding

    def do(self, latest: Callable[[], View], install: Installer) -> None:
        compactor = self._compactor
        with compactor.putting_off_on_failure(self._pace.tail), self._holding:
            compaction = self._compaction
            while compaction is None:
                if not compactor.wait_for_draft(self._pace, self._written):
                    return
                with contextlib.suppress(LockTimeout):
                    if (compaction := compactor.resume(latest, self._holding)) is None:
                        return
            self._copy(compaction, latest)
            if not (compaction.is_nearly_done(latest()) and install(compaction)):
                compactor.park(compaction, latest())

    def _copy(self, compaction: Compaction, latest: Callable[[], View]) -> None:
        pace, spent = self._pace, 0
        left = compaction.effort_left(latest())
        due = pace.share(
            left, compaction.began_at(), self._weight, self._written, job.LITTLE_EFFORT
        )
        due = max(due, job.LITTLE_EFFORT // 2) + (64 << 20 if self._is_closing else 0)
        while spent < due and not compaction.is_nearly_done(view := latest()):
            if spent > _LONG_SHARE * job.LITTLE_EFFORT:  # Others wait out a short one.
                compaction.let_writers_on(view, pace.deadline)
            spent += compaction.advance(view)
            tail = compaction.volume.log.tail
            compaction.volume.sync_log(tail - tail % _SYNC_EVERY)

    def drop(self) -> None:
        self._holding.close()


class _Wait(Chore):
    def __init__(self, wait: Callable[[], object]) -> None:
        self._wait = wait

    def do(self, latest: Callable[[], View], install: Installer) -> None:
        self._wait()
