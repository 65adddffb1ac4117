"""Putting jobs, claiming them, and waiting for them."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from time import monotonic
from typing import TYPE_CHECKING, Any

from dststore import Error, LockTimeout, Table
from dststore.queue import ledger
from dststore.queue.arguments import deadline_after, microseconds, whole_number
from dststore.queue.job import FailedJob, Job, described
from dststore.queue.ledger import Counts, Entry, Fields, Found, Ledger

if TYPE_CHECKING:
    from datetime import timedelta

# Delays and leases go by the system clock, which can jump while a wait is timed by another.
_LONGEST_TIMED_WAIT = 60.0
_MOST_FORESEEN = 64


class Queue:
    """Jobs that threads, processes and tasks share. Get one from `Table.queue`."""

    def __init__(
        self, table: Table[Any, Any], name: str, lease: float | timedelta, attempts: int
    ) -> None:
        if not isinstance(name, str):
            raise TypeError(f"a queue's name is a str, not {type(name).__name__}")
        if not name:
            raise ValueError("a queue's name cannot be empty")
        self.name = name
        self._lease = microseconds("lease", lease)
        self._attempts = whole_number("attempts", attempts, 1)
        self._codec = table.codec
        self._table = ledger.ledger_of(table, name)
        self._last_id = 0  # Only a guess, as others put too.
        self._foreseen: list[Found] = []  # So are these, the jobs that should come next.
        self._streak = 0  # Of claims in which no other worker or job came between.

    def __repr__(self) -> str:
        return f"<dststore.Queue {self.name!r} of {self._table.path!r}>"

    def put(self, value: Any, *, delay: float | timedelta = 0, priority: int = 0) -> int:
        """Add a job, and return its id. This joins the caller's transaction."""
        wait = microseconds("delay", delay)
        priority = whole_number("priority", priority, -(1 << 63))
        data = self._codec.dumps(value)
        number = self._last_id + 1
        if wait or not ledger.add_after(self._table, number - 1, data, priority):
            with self._table.transaction() as tx:
                number = ledger.add(tx, data, priority, wait)
        self._last_id = number
        return number

    # Claiming. A worker looks before it takes the lock, so an idle one holds up no writer.

    def claim(self, timeout: float | timedelta | None = None) -> Job | None:
        """The next job, or `None` if none is ready within `timeout` seconds."""
        deadline = deadline_after(timeout)
        while (job := self._claim_now()) is None and self._may_wait(deadline):
            with self._table.watch() as watcher:
                if not ledger.has_job(self._table):
                    watcher.timeout = self._longest_wait(deadline)
                    next(watcher, None)
        return job

    async def claim_async(self, timeout: float | timedelta | None = None) -> Job | None:
        """As `claim`, without blocking the loop of asyncio or trio."""
        deadline = deadline_after(timeout)
        await _let_other_tasks_run()
        while (job := await self._claim_now_async()) is None and self._may_wait(deadline):
            with self._table.watch() as watcher:
                if not ledger.has_job(self._table):
                    watcher.timeout = self._longest_wait(deadline)
                    await anext(watcher, None)
        return job

    def __iter__(self) -> Iterator[Job]:
        return iter(self.claim, None)

    def __aiter__(self) -> Queue:
        return self

    async def __anext__(self) -> Job:
        job = await self.claim_async()
        assert job is not None
        return job

    def _claim_now(self) -> Job | None:
        """A value is decoded after the commit, so even one that kills its worker uses attempts."""
        while seen := self._foresee():
            try:
                taken = ledger.take_seen(self._table, seen, self._lease, self._attempts, True)
            except LockTimeout:  # The store's timeout is very short, and the job may be gone.
                taken = None
            self._streak += 1
            if taken is None:
                self._foreseen, self._streak = [], 0
                if not ledger.has_job(self._table):
                    break
                with self._table.transaction() as tx:
                    taken = ledger.take(tx, self._lease, self._attempts)
            if taken is not None:
                try:
                    return Job(self._table, *taken, self._codec)
                except Exception as error:
                    with self._table.transaction() as tx:
                        self._give_up(tx, *taken, error)
        return None

    def _foresee(self) -> Found | None:
        """One look serves many claims, if they have been following one another undisturbed."""
        try:
            return self._foreseen.pop()
        except IndexError:  # Testing first would race with other threads.
            jobs = ledger.next_jobs(self._table, min(self._streak + 1, _MOST_FORESEEN))
        first = jobs.pop() if jobs else None
        self._foreseen = jobs
        return first

    async def _claim_now_async(self) -> Job | None:
        while ledger.has_job(self._table):
            async with self._table.transaction() as tx:
                taken = ledger.take(tx, self._lease, self._attempts)
            if taken is not None:
                try:
                    return Job(self._table, *taken, self._codec)
                except Exception as error:
                    async with self._table.transaction() as tx:
                        self._give_up(tx, *taken, error)
        return None

    def _give_up(self, tx: Ledger, key: bytes, fields: Fields, error: Exception) -> None:
        entry = Entry(*fields)
        if (held := ledger.locate(tx, [key], entry)) is not None:
            ledger.release(tx, held, entry, 0, described(error))
        if entry.is_last:
            import logging

            logging.getLogger("dststore").warning(
                "job %d of the queue %r cannot be decoded, and has failed: %s",
                *(entry.id, self.name, error),
            )

    def _may_wait(self, deadline: float) -> bool:
        if monotonic() >= deadline:
            return False
        if self._table.in_transaction:
            raise Error(
                f"the queue {self.name!r} has no job ready, and none can be put while this "
                "transaction waits; claim before the transaction, or with timeout=0"
            )
        return True

    def _longest_wait(self, deadline: float) -> float | None:
        seconds = max(deadline - monotonic(), 0)
        if (due := ledger.seconds_until_due(self._table)) is not None:
            seconds = min(seconds, due, _LONGEST_TIMED_WAIT)
        return None if seconds == math.inf else seconds

    # Looking after the queue

    def counts(self) -> Counts:
        """How many jobs are ready, delayed, claimed and failed, at one moment."""
        with self._table.snapshot() as snapshot:
            return ledger.counts(snapshot)

    def failed(self) -> list[FailedJob]:
        """The jobs that used up their attempts, in the order in which they were put."""
        with self._table.snapshot() as snapshot:
            entries = sorted(entry for _, entry in ledger.failures(snapshot))
        return [FailedJob(entry, self._codec) for entry in entries]

    def retry_failed(self) -> int:
        """Make the failed jobs ready, with all their attempts, and return how many they were."""
        with self._table.transaction() as tx:
            failures = ledger.failures(tx)
            for key, entry in failures:
                ledger.revive(tx, key, entry)
        return len(failures)

    def discard_failed(self) -> int:
        """Remove the failed jobs, and return how many they were."""
        with self._table.transaction() as tx:
            failures = ledger.failures(tx)
            for key, _ in failures:
                del tx[key]
        return len(failures)


async def _let_other_tasks_run() -> None:
    """Or a worker that always finds a job would keep the loop, and never be cancelled."""
    if "trio" in sys.modules:
        try:
            sys.modules["trio"].lowlevel.current_task()
        except RuntimeError:
            pass
        else:
            await sys.modules["trio"].lowlevel.checkpoint()
            return
    import asyncio

    await asyncio.sleep(0)
