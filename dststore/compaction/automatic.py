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
from dststore.compaction.budget import budget_of
from dststore.compaction.census import take_stock
from dststore.compaction.host import Host, Source, is_same_file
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
_MOST_EFFORT_AT_CLOSE = 64 << 20
_TRIES_AT_CLOSE = 10
_SECONDS_UNTIL_FORSAKEN = 600


class Chore:
    """What a commit owes to compaction, to be done once it has released the store's lock."""

    def do(self, host: Host) -> None:
        """This one has nothing left to do."""

    def drop(self) -> None:
        """Give up what it holds. Harmless to repeat."""


class Bystander:
    """Stands in for the `Compactor` of a handle that does not compact unasked."""

    def __init__(self, descriptor: Descriptor, schedule: Schedule) -> None:
        self._path = descriptor.path
        self._schedule = schedule
        self._throttle = Throttle(descriptor.path)
        self._idle_seconds = 0 if system.HAS_BYTE_LOCKS else _SECONDS_UNTIL_FORSAKEN

    def has_work(self, view: View) -> bool:
        """Whether somebody else is copying, and must not be outrun."""
        idle, self._idle_seconds = self._idle_seconds, _SECONDS_UNTIL_FORSAKEN
        if remove_forsaken_compaction(self._path, idle):
            return True
        self._schedule.look_again(view.nodes.horizon, _LOOK_EVERY, 1000)
        return False

    def take_chore(self, file: Source) -> Chore:
        tail = file.latest().nodes.horizon
        chore = _Wait(partial(self._throttle.wait, tail, self._schedule.written, False))
        self._schedule.look_again(tail, job.STEP, _LEAST_MILLISECONDS_BETWEEN_LOOKS)
        return chore

    def finish_at_close(self, host: Host) -> None:
        pass

    def close(self) -> None:
        pass


class Compactor:
    """Owns one handle's part in the automatic compaction of one file. Callers hold its lock."""

    def __init__(self, descriptor: Descriptor, schedule: Schedule) -> None:
        self._descriptor = descriptor
        self._schedule = schedule
        self._throttle = Throttle(descriptor.path)
        self._draft_volume: Volume | None = None  # Kept mapped from one share to the next.
        self._has_draft = False
        self._written_until = 0
        self._failed_at_tail = self._failed_at_live_bytes = 0
        self._milliseconds = _LEAST_MILLISECONDS_BETWEEN_LOOKS

    def has_work(self, view: View) -> bool:
        """`view` is the last commit. If there is work, the schedule stays due until it is done."""
        started, tail = time.monotonic(), view.nodes.horizon
        try:
            draft = draft_size(self._descriptor.path, COMPACTION)
            self._estimate = take_stock(view, self._schedule.written)
            room = space.spare_bytes(self._descriptor) + self._descriptor.size() + (draft or 0)
            budget = budget_of(view, self._schedule.limits)
        except (OSError, Error, MemoryError) as error:
            if not self._is_put_off(tail, None):
                self._put_off(tail, 0, error)
            self._schedule.look_again(tail, _LOOK_EVERY, 1000)
            return False
        view.volume.medium.is_frugal |= budget > 0
        self._pace = Pace(self._estimate, tail, room, budget)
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

    def finish_at_close(self, host: Host) -> None:
        """Where that is quick, so that a small store leaves no draft beside it. Takes the lock."""

        def take_last(file: Source) -> Chore:
            is_due = file.descriptor is self._descriptor and self.has_work(file.latest())
            return self.take_chore(file, _MOST_EFFORT_AT_CLOSE) if is_due else Chore()

        is_quick = self._has_draft and self._estimate.live_bytes <= _FINISHED_AT_CLOSE
        for _ in range(_TRIES_AT_CLOSE if is_quick else 0):
            if (chore := host.call_locked(take_last, waits=False)) is not None:
                try:
                    return chore.do(host)
                finally:
                    chore.drop()
            time.sleep(0.002)

    def take_chore(self, file: Source, more_effort: int = 0) -> Chore:
        """Call after `has_work`."""
        view, pace, written = file.latest(), self._pace, self._schedule.written
        is_late = pace.lateness() >= 1
        share = _Share(self, file, pace, self._schedule, more_effort)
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
        job.refuse_if_unreplaceable(self._descriptor)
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
        self, compactor: Compactor, file: Source, pace: Pace, schedule: Schedule, more_effort: int
    ) -> None:
        self._compactor = compactor
        self._file = file
        self._pace = pace
        self._weight, self._written = schedule.weight, schedule.written
        self._more_effort = more_effort
        self._compaction: Compaction | None = None
        self._holding = contextlib.ExitStack()

    def hold(self, compaction: Compaction, holding: contextlib.ExitStack) -> None:
        self._compaction, self._holding = compaction, holding

    def do(self, host: Host) -> None:
        with self._compactor.putting_off_on_failure(self._pace.tail), self._holding:
            compaction = self._compaction or self._wait_for_draft()
            if compaction is not None:
                self._copy(compaction)
                # It does not wait for the lock, since whoever has that can install the draft.
                install = partial(self._install, compaction)
                is_near = compaction.is_nearly_done(self._file.latest())
                if not (is_near and host.call_locked(install, waits=False)):
                    self._compactor.park(compaction, self._file.latest())

    def _wait_for_draft(self) -> Compaction | None:
        while self._compactor.wait_for_draft(self._pace, self._written):
            with contextlib.suppress(LockTimeout):
                return self._compactor.resume(self._file.latest, self._holding)
        return None

    def _copy(self, compaction: Compaction) -> None:
        pace, latest, little = self._pace, self._file.latest, job.LITTLE_EFFORT
        left = compaction.effort_left(latest())
        due = pace.share(left, compaction.began_at(), self._weight, self._written, little)
        due, spent = max(due, little // 2) + self._more_effort, 0
        while spent < due and not compaction.is_nearly_done(view := latest()):
            if spent > _LONG_SHARE * little:  # Others wait out a short one.
                compaction.let_writers_on(view, pace.deadline)
            spent += compaction.advance(view)
            compaction.sync_log(_SYNC_EVERY)

    def _install(self, compaction: Compaction, locked: Source) -> bool:
        """Returns whether the draft is done with, as it also is if the file has been replaced."""
        if is_same_file(locked, self._file):
            if not compaction.is_nearly_done(locked.latest(), job.LITTLE_EFFORT):
                return False
            compaction.install(locked.latest())
        return True

    def drop(self) -> None:
        self._holding.close()


class _Wait(Chore):
    def __init__(self, wait: Callable[[], object]) -> None:
        self._wait = wait

    def do(self, host: Host) -> None:
        self._wait()
