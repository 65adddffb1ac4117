"""`compact()`, which copies beside the writers and takes the lock only to start and to finish."""

from __future__ import annotations

import contextlib
import time

from dststore.compaction import job, throttle
from dststore.compaction.copier import Conversion
from dststore.compaction.estimate import Estimate, exact_estimate
from dststore.compaction.host import Host, Source, is_same_file
from dststore.compaction.job import Compaction
from dststore.compaction.pace import Pace
from dststore.engine.keyspace import clock
from dststore.engine.view import View
from dststore.errors import Error, LockTimeout
from dststore.storage import layout
from dststore.storage.draft import report_on_compaction
from dststore.system import space
from dststore.upkeep.progress import Meter, Progress

# A writer that does not slow down, or whose every commit is large, leaves as much to copy at each
# turn as at the one before. After this many such turns, writers wait for whatever is left.
_MOST_VAIN_TURNS = 4
_MOST_STARTS = 8
_MOST_BYTES_SHARED = 1 << 20
_PAUSE = 0.002


class Request:
    """One call of `compact()`. If another is at work, that one's result may serve for both."""

    def __init__(
        self, host: Host, conversions: dict[bytes, Conversion] | None, progress: Progress
    ) -> None:
        """With no `conversions`, the user did not ask, so it refuses what automatic ones do."""
        self._host = host
        self._conversions, self._is_automatic = conversions or {}, conversions is None
        self._progress = progress
        self._fraction = -1.0
        self._starts = 0

    def fulfil(self) -> None:
        before = self._host.current_file()
        asked: View | None = before.latest()
        while self._starts < _MOST_STARTS:
            file = self._host.call_locked(_if_replaceable) or before
            if not is_same_file(file, before):
                if self._is_served_by(file.latest(), asked):
                    return
                before, asked = file, None
            if self._compact(file):
                return
        if self._conversions:  # Otherwise each of the new files was as good as compacted.
            raise Error(f"{self._host.path} was replaced again and again; try later")

    def _is_served_by(self, new: View, asked: View | None) -> bool:
        """`asked` is the last commit before this call, unless a whole file has come since."""
        origin = new.volume.header.hint(layout.ORIGIN)
        is_converted = all(
            each == (new.index_code(name), None) for name, each in self._conversions.items()
        )
        if not origin or not is_converted:
            return False
        if asked is None or origin >= asked.nodes.horizon:
            return True
        # It began before this call, so it may have copied what was garbage by then.
        needed = exact_estimate(new, clock()).compacted_bytes
        return _has_only_puts_since(asked, origin) and new.nodes.horizon <= needed * 9 // 8

    def _compact(self, file: Source) -> bool:
        """Returns `False` if it has to start again."""
        compaction = self._wait_for_draft(file)
        if compaction is None:
            return False
        with contextlib.ExitStack() as outside, compaction:
            if file.is_outdated():
                return False
            self._starts += 1
            view = file.latest()
            estimate = exact_estimate(view, clock())
            outside.enter_context(job.explaining_lack_of_room(file.descriptor, estimate))
            job.refuse_lack_of_room(file.descriptor, estimate)
            room = space.spare_bytes(file.descriptor) + file.descriptor.size()
            pace = Pace(estimate, view.nodes.horizon, room)
            compaction.begin(view, self._conversions)
            compaction.let_writers_on(view, max(pace.deadline, pace.tail + pace.limit - pace.start))
            with throttle.copying():
                return self._copy_and_install(file, compaction)

    def _wait_for_draft(self, file: Source) -> Compaction | None:
        """`None` if the file is replaced meanwhile. A holder may take as long as it gets on."""
        last, since = None, time.monotonic()
        while not file.is_outdated():
            try:
                return Compaction(file.descriptor, is_automatic=self._is_automatic)
            except LockTimeout:
                report = report_on_compaction(self._host.path)
                if report != last:
                    last, since = report, time.monotonic()
                if time.monotonic() - since >= self._host.timeout:
                    raise LockTimeout(
                        f"another compaction of {self._host.path} has not moved for "
                        f"{self._host.timeout:g} s; open the store with a longer timeout"
                    ) from None
            if report is not None and (total := report.effort_done + report.effort_left) > 0:
                self._show(min(report.effort_done / total, 0.99))
            time.sleep(_PAUSE)
        return None

    def _copy_and_install(self, file: Source, compaction: Compaction) -> bool:
        least = total = compaction.effort_left(file.latest())
        meter, vain_turns = Meter(self._show, total), 0

        def install(locked: Source) -> bool | None:
            nonlocal least, vain_turns
            if not is_same_file(locked, file):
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
            if (is_installed := self._host.call_locked(install)) is not None:
                return is_installed
        return False

    def _show(self, fraction: float) -> None:
        """It never goes back, even if the work starts again."""
        if self._progress is not None and fraction >= self._fraction:
            self._fraction = fraction
            self._progress(fraction)


def _if_replaceable(file: Source) -> Source:
    job.refuse_if_unreplaceable(file.descriptor)
    return file


def _has_only_puts_since(view: View, start: int) -> bool:
    """What was deleted before `compact()` is called must not stay in the file."""
    at, horizon = start, view.nodes.horizon
    while at < horizon and horizon - start <= _MOST_BYTES_SHARED:
        record = view.nodes.log.parse(at, horizon)
        if record is None or record.kind in (layout.DELETE, layout.TABLE):
            return False
        at = record.end
    return at == horizon
