"""Automatic compaction: when it starts, and how much of it each writer does.

It starts a little before the file reaches its limit, and is to be done when it does. In between,
each commit does a share in proportion to the garbage that it added.
"""

from __future__ import annotations

import contextlib
import time

from dststore.engine.estimate import Estimate
from dststore.engine.keyspace import clock
from dststore.engine.schedule import Schedule
from dststore.engine.view import View
from dststore.errors import Error, LockTimeout, warn
from dststore.storage import space, system
from dststore.storage.descriptor import Descriptor
from dststore.storage.draft import COMPACTION, draft_size, remove_unless_parked
from dststore.storage.volume import Volume
from dststore.upkeep import compact
from dststore.upkeep.compact import Compaction

# With the space allocated ahead, the file stays under 3 times its live size plus 8 MiB.
_SLACK = 4 << 20
_LEAST_GARBAGE = 32 << 10

_LOOK_EVERY = 1 << 20
_LEAST_MILLISECONDS_BETWEEN_LOOKS = 20
_SYNC_EVERY = 2 << 20
_WRITE_BEHIND_EVERY = 8 << 20
_SECONDS_AN_EFFORT = 2e-9
_FINISHED_AT_CLOSE = 16 << 20


class Pace:
    """The lengths of log at which compaction starts and must be done, and the work in between."""

    def __init__(self, estimate: Estimate, room: int) -> None:
        """`room` is what the file and its draft may take together."""
        live, needed = estimate.live_bytes, estimate.compacted_bytes
        self._live, self._needed = live, needed
        garbage = live * 3 // 2 + _SLACK
        spare = room - live - needed
        if spare > 0:  # Otherwise no copy fits, however early it starts.
            least = needed - live + max(live // 16, _LEAST_GARBAGE)
            garbage = min(garbage, max(spare * 2 // 3, least))
        self.limit = live + garbage
        self.start = max(
            self.limit - garbage // 6, min(needed * 9 // 8, self.limit - garbage // 24)
        )
        self.effort = estimate.effort
        self.rate = self.effort // max(self.limit - self.start, 1) + 3  # For each byte written.

    def lateness(self, tail: int) -> float:
        """0 at the start, and 1 at the limit."""
        return (tail - self.start) / max(self.limit - self.start, 1)

    def calls_for_writing_behind(self, tail: int) -> bool:
        """Whether garbage is piling up, to more than the kernel would leave unwritten."""
        garbage = self.limit - self._live
        return tail > self._needed + garbage // 16 and garbage > system.memory_limit() // 16


class Compactor:
    """Owns one handle's part in the automatic compaction of one file. Callers hold its lock."""

    def __init__(self, descriptor: Descriptor, schedule: Schedule) -> None:
        self._descriptor = descriptor
        self._schedule = schedule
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
            self._estimate = view.estimate(clock())
            room = space.spare_bytes(self._descriptor) + view.volume.memory.size + (draft or 0)
        except (OSError, Error, MemoryError) as error:
            if not self._is_put_off(tail, None):
                self._put_off(tail, 0, error)
            self._schedule.look_again(tail, _LOOK_EVERY, 1000)
            return False
        self._pace = Pace(self._estimate, room)
        self._has_draft = draft is not None
        # Looking may take a two-hundredth of the time.
        self._milliseconds = max(
            _LEAST_MILLISECONDS_BETWEEN_LOOKS, int((time.monotonic() - started) * 200_000)
        )
        with contextlib.suppress(OSError):  # Only a hint, and the commit has been made.
            self._write_behind(tail)
        if not self._is_put_off(tail, self._estimate.live_bytes):
            if self._has_draft or tail > self._pace.start:
                return True
            until = min(self._pace.start - tail, _LOOK_EVERY)
        else:
            until = _LOOK_EVERY
        self._draft_volume = None
        self._schedule.look_again(tail, until, self._milliseconds)
        return False

    def can_finish_at_close(self) -> bool:
        """Whether that is quick, so that a small store leaves no draft beside it."""
        return self._has_draft and self._estimate.live_bytes <= _FINISHED_AT_CLOSE

    def work(self, view: View, *, is_closing: bool) -> bool:
        """Call after `has_work`. Returns whether the file has been replaced."""
        tail, pace, weight = view.nodes.horizon, self._pace, self._schedule.weight
        is_late = pace.lateness(tail) >= 1
        interval = 0 if is_late else compact.LITTLE_EFFORT // 2 // pace.rate
        self._schedule.look_again(tail, interval, self._milliseconds)
        # A commit is held up only in proportion to its weight, however late the compaction is.
        most = max(2 * pace.rate * weight, compact.LITTLE_EFFORT * (4 if is_late else 1))
        try:
            with compact.explaining_lack_of_room(self._descriptor, view):
                return self._do_share(
                    view, weight, most + (64 << 20 if is_closing else 0), is_closing
                )
        except LockTimeout:  # Somebody's `compact` is at work, and must not be outrun.
            time.sleep(weight * _SECONDS_AN_EFFORT * (pace.rate if tail > pace.start else 2))
        except (OSError, Error, MemoryError) as error:
            lacks_room = isinstance(error, OSError) and error.errno in space.NO_ROOM
            self._put_off(tail, self._estimate.live_bytes if lacks_room else 0, error)
        return False

    def leave_to_others(self, view: View) -> None:
        """For a handle that does not compact unasked, in place of `has_work`."""
        weight = self._schedule.weight
        is_held = remove_unless_parked(self._descriptor.path)
        self._schedule.look_again(view.nodes.horizon, _LOOK_EVERY, 1000)
        if is_held:
            time.sleep(weight * _SECONDS_AN_EFFORT * 2)

    def close(self) -> None:
        self._draft_volume = None

    def _write_behind(self, tail: int) -> None:
        """Left to itself the kernel writes in long bursts, for which the draft's syncs wait."""
        stop = tail - tail % _WRITE_BEHIND_EVERY
        if stop > self._written_until and self._pace.calls_for_writing_behind(tail):
            start = max(self._written_until, stop - 2 * _WRITE_BEHIND_EVERY)
            if self._written_until:  # A process that makes one put is spared it.
                system.start_writing(self._descriptor.fd, start, stop)
            self._written_until = stop

    def _do_share(self, view: View, weight: int, most: int, is_closing: bool) -> bool:
        pace, tail = self._pace, view.nodes.horizon
        last_used, self._draft_volume = self._draft_volume, None
        if self._has_draft:
            with Compaction(self._descriptor, 0, is_automatic=True) as compaction:
                if compaction.resume(view, last_used) and not self._is_bloated(compaction):
                    left = 0 if is_closing else compaction.effort_left(view)
                    return self._carry_on(compaction, view, left - pace.rate * weight, most)
            self._has_draft = False
        if tail <= pace.start:
            return False
        compact.refuse_obstacles(self._descriptor)
        compact.refuse_lack_of_room(self._descriptor, view)
        with Compaction(self._descriptor, 0, is_automatic=True) as compaction:
            compaction.begin(view, {})
            return self._carry_on(compaction, view, 0 if is_closing else pace.effort, most)

    def _carry_on(self, compaction: Compaction, view: View, goal: int, most: int) -> bool:
        """Work until the effort left is down to `goal` and on time, or `most` is spent."""
        goal = min(goal, int(self._pace.effort * (1 - self._pace.lateness(view.nodes.horizon))))
        spent = 0
        while not compaction.is_nearly_done(view):
            if spent >= most or (spent and compaction.effort_left(view) <= goal):
                tail = compaction.volume.log.tail
                compaction.volume.sync_log(tail - tail % _SYNC_EVERY)
                compaction.park(view)
                self._draft_volume, self._has_draft = compaction.volume, True
                return False
            spent += compaction.advance(view)
        compaction.install(view)
        return True

    def _is_bloated(self, compaction: Compaction) -> bool:
        """Whether much of what it has copied was deleted since."""
        return compaction.volume.log.tail > 2 * self._estimate.compacted_bytes + _SLACK // 2

    def _is_put_off(self, tail: int, live_bytes: int | None) -> bool:
        has_shrunk = live_bytes is not None and live_bytes < self._failed_at_live_bytes * 3 // 4
        return tail < self._failed_at_tail * 3 // 2 and not has_shrunk

    def _put_off(self, tail: int, live_bytes: int, error: BaseException) -> None:
        """Until the file has grown by half, or `live_bytes` have shrunk by a quarter."""
        self._failed_at_tail, self._failed_at_live_bytes = tail, live_bytes
        self._has_draft = False
        warn(f"{self._descriptor.path} was not compacted: {error}")
