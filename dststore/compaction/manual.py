"""Compaction beside the writers. It takes a turn only to start and to finish."""

from __future__ import annotations

import time
from functools import partial
from typing import TYPE_CHECKING

from dststore.compaction import job, throttle
from dststore.compaction.estimate import Estimate, exact_estimate
from dststore.compaction.job import Compaction
from dststore.compaction.pace import Pace
from dststore.engine.keyspace import clock
from dststore.engine.view import View
from dststore.errors import Error, LockTimeout, forget_frames
from dststore.sharing.file import StoreFile
from dststore.sharing.steps import Call, Step
from dststore.sharing.turns import Block
from dststore.storage import layout
from dststore.storage.draft import report_on_compaction
from dststore.system import space
from dststore.upkeep.progress import Meter, Progress

if TYPE_CHECKING:
    from dststore.sharing.connection import Connection

# A writer that does not slow down, or whose every commit is large, leaves as much to copy at each
# turn as at the one before. After this many such turns, writers wait for whatever is left.
_MOST_VAIN_TURNS = 4
_MOST_STARTS = 8
_MOST_BYTES_SHARED = 1 << 20
_PAUSE = 0.002
_TRIES_AT_CLOSE = 10


# Shares


def do_chore(connection: Connection, step: Step) -> None:
    file, chore = step.chore
    with connection.holding_off_close():
        chore.do(file.latest, partial(_try_to_install, connection, file))
    connection.let_go_of_replaced_file()


def finish_at_close(connection: Connection) -> None:
    step = Call(lambda file: (file, file.take_last_chore()))
    for _ in range(_TRIES_AT_CLOSE):
        if connection.attempt(None, step):
            break
        time.sleep(_PAUSE)
    if step.result is not None and step.result[1] is not None:
        step.chore = step.result
        try:
            do_chore(connection, step)
        finally:
            step.result[1].drop()


def _try_to_install(connection: Connection, file: StoreFile, compaction: Compaction) -> bool:
    """It does not wait for a turn, since whoever has the turn can install the draft."""

    def install(locked: StoreFile) -> bool:
        if locked.is_same_file(file):
            if not compaction.is_nearly_done(locked.latest(), job.LITTLE_EFFORT):
                return False
            compaction.install(locked.latest())
        return True

    step = Call(install)
    return connection.attempt(None, step) and bool(step.result)


# `compact()`


def compact(
    connection: Connection, bound: Block | None, conversions: dict[bytes, int], progress: Progress
) -> None:
    if connection.is_in_transaction(bound):
        raise Error(f"{connection.path} cannot be compacted inside a transaction; end it first")
    try:
        with connection.holding_off_close():
            _Request(connection, conversions, progress).fulfil()
    except OSError as error:
        forget_frames(error)
        connection.refuse_if_closed()  # By another thread, which is then the cause.
        raise
    connection.let_go_of_replaced_file()
    Meter(progress, 1).finish()


class _Request:
    """One call of `compact()`. If another is at work, that one's result may serve for both."""

    def __init__(
        self, connection: Connection, conversions: dict[bytes, int], progress: Progress
    ) -> None:
        self._connection = connection
        self._conversions = conversions
        self._progress = progress
        self._fraction = -1.0
        self._starts = 0

    def fulfil(self) -> None:
        before: StoreFile = self._connection.current_file()
        asked: View | None = before.latest()
        while self._starts < _MOST_STARTS:
            turn = Call(StoreFile.ready_to_compact)
            self._connection.write(None, turn)
            file: StoreFile = turn.result
            if not file.is_same_file(before):
                if self._is_served_by(file.latest(), asked):
                    return
                before, asked = file, None
            if self._compact(file):
                return
        if self._conversions:  # Otherwise each of the new files was as good as compacted.
            raise Error(f"{self._connection.path} was replaced again and again; try later")

    def _is_served_by(self, new: View, asked: View | None) -> bool:
        """`asked` is the last commit before this call, unless a whole file has come since."""
        origin = new.volume.header.hint(layout.ORIGIN)
        is_converted = all(new.index_code(name) == code for name, code in self._conversions.items())
        if not origin or not is_converted:
            return False
        if asked is None or origin >= asked.nodes.horizon:
            return True
        # It began before this call, so it may have copied what was garbage by then.
        needed = exact_estimate(new, clock()).compacted_bytes
        return _has_only_puts_since(asked, origin) and new.nodes.horizon <= needed * 9 // 8

    def _compact(self, file: StoreFile) -> bool:
        """Returns `False` if it has to start again."""
        compaction = self._wait_for_draft(file)
        if compaction is None:
            return False
        estimate = Estimate(file.latest())
        with job.explaining_lack_of_room(file.descriptor, estimate), compaction:
            if file.is_outdated():
                return False
            self._starts += 1
            view = file.latest()
            estimate.deduct(estimate.indexed_bytes - exact_estimate(view, clock()).live_bytes)
            job.refuse_lack_of_room(file.descriptor, estimate)
            room = space.spare_bytes(file.descriptor) + view.volume.memory.size
            pace = Pace(estimate, view.nodes.horizon, room)
            compaction.begin(view, self._conversions)
            compaction.let_writers_on(view, max(pace.deadline, pace.tail + pace.limit - pace.start))
            with throttle.copying():
                return self._copy_and_install(file, compaction)

    def _wait_for_draft(self, file: StoreFile) -> Compaction | None:
        """`None` if the file is replaced meanwhile. A holder may take as long as it gets on."""
        last, since = None, time.monotonic()
        while not file.is_outdated():
            try:
                return Compaction(file.descriptor, is_automatic=False)
            except LockTimeout:
                report = report_on_compaction(self._connection.path)
                if report != last:
                    last, since = report, time.monotonic()
                if time.monotonic() - since >= self._connection.timeout:
                    raise LockTimeout(
                        f"another compaction of {self._connection.path} has not moved for "
                        f"{self._connection.timeout:g} s; open the store with a longer timeout"
                    ) from None
            if report is not None and (total := report.effort_done + report.effort_left) > 0:
                self._show(min(report.effort_done / total, 0.99))
            time.sleep(_PAUSE)
        return None

    def _copy_and_install(self, file: StoreFile, compaction: Compaction) -> bool:
        least = total = compaction.effort_left(file.latest())
        meter, vain_turns = Meter(self._show, total), 0

        def install(locked: StoreFile) -> bool | None:
            nonlocal least, vain_turns
            if not locked.is_same_file(file):
                return False
            view = locked.latest()
            if self._starts == 1 and compaction.is_bloated(Estimate(view)):
                return False
            left = compaction.effort_left(view)
            vain_turns, least = vain_turns + (left > least * 3 // 4), min(least, left)
            is_near = compaction.is_nearly_done(view, job.LITTLE_EFFORT)
            if not is_near and vain_turns < _MOST_VAIN_TURNS:
                return None
            compaction.install(view)
            return True

        while not file.is_outdated():
            compaction.catch_up(file.latest, meter, total)
            turn = Call(install)
            self._connection.write(None, turn)
            if turn.result is not None:
                return bool(turn.result)
        return False

    def _show(self, fraction: float) -> None:
        """It never goes back, even if the work starts again."""
        if self._progress is not None and fraction >= self._fraction:
            self._fraction = fraction
            self._progress(fraction)


def _has_only_puts_since(view: View, start: int) -> bool:
    """What was deleted before `compact()` is called must not stay in the file."""
    at, horizon = start, view.nodes.horizon
    while at < horizon and horizon - start <= _MOST_BYTES_SHARED:
        record = view.nodes.log.parse(at, horizon)
        if record is None or record.kind in (layout.DELETE, layout.TABLE):
            return False
        at = record.end
    return at == horizon
