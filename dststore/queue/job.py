"""A job that a worker has claimed, and one that has failed."""

from __future__ import annotations

import sys
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import TYPE_CHECKING, Any

from dststore import Codec, LeaseLost, LockTimeout
from dststore.queue import ledger
from dststore.queue.arguments import microseconds
from dststore.queue.ledger import Entry, Fields, Ledger

if TYPE_CHECKING:
    from datetime import timedelta

_LONGEST_ERROR = 2000


class Job:
    """One attempt at a job. As a context manager, it is done unless its block raises."""

    def __init__(self, table: Ledger, key: bytes, fields: Fields, codec: Codec) -> None:
        self.id: int = fields[0]
        self.attempt: int = fields[3]
        self.value = codec.loads(fields[2])
        self._table, self._fields = table, fields
        self._keys = [key]  # An extension moves the lease, and a rollback moves it back.
        self._was_ended = False  # Only the table knows whether that was then rolled back.
        self._knows_of_loss = False

    @property
    def _entry(self) -> Entry:
        return Entry(*self._fields)

    def __repr__(self) -> str:
        return f"<dststore.Job {self.id}, attempt {self.attempt}>"

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError(
            "a job stays with the worker that claimed it; pickle its value or its queue"
        )

    def done(self) -> None:
        """Remove the job from its queue. This joins the caller's transaction."""
        if not self._end_lease():
            with self._table.transaction() as tx:
                del tx[self._held_key(tx)]
            self._was_ended = True

    def _end_lease(self) -> bool:
        """A lease's key names its owner and attempt, so one deletion both checks and ends it."""
        try:
            del self._table[self._keys[0]]
        except KeyError:
            return False
        self._was_ended = True
        return True

    def retry(self, delay: float | timedelta = 0) -> None:
        """Give the job back, to be ready after `delay`. After its last attempt, it fails."""
        wait, handled = microseconds("delay", delay), sys.exc_info()[1]
        cause = "the worker called retry" if handled is None else described(handled)
        with self._table.transaction() as tx:
            ledger.release(tx, self._held_key(tx), self._entry, wait, cause)
        self._was_ended = True

    def extend(self, seconds: float | timedelta) -> None:
        """Make the lease last for at least so long from now."""
        lease = microseconds("seconds", seconds)
        is_outermost = not self._table.in_transaction
        with self._table.transaction() as tx:
            key = self._held_key(tx)
            self._keys.insert(0, ledger.extend(tx, key, self._entry, lease))
        if is_outermost:
            del self._keys[1:]

    def __enter__(self) -> Job:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is not None or self._was_ended or not self._end_lease():
            with _sparing(error), self._table.transaction() as tx:
                self._leave(tx, error)

    async def __aenter__(self) -> Job:
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with _sparing(error):
            async with self._table.transaction() as tx:
                self._leave(tx, error)

    def _leave(self, tx: Ledger, error: BaseException | None) -> None:
        key = ledger.locate(tx, self._keys, self._entry)
        if key is None:
            if error is None and not self._was_ended and not self._knows_of_loss:
                raise self._lost()
        elif error is None and not self._was_ended:
            del tx[key]
        else:
            cause = "its done or retry was rolled back" if error is None else described(error)
            ledger.release(tx, key, self._entry, 0, cause)
        self._was_ended = True

    def _held_key(self, tx: Ledger) -> bytes:
        key = ledger.locate(tx, self._keys, self._entry)
        if key is None:
            raise self._lost()
        return key

    def _lost(self) -> LeaseLost:
        self._knows_of_loss = True
        if self._was_ended:
            return LeaseLost(f"attempt {self.attempt} at job {self.id} has already ended")
        return LeaseLost(
            f"job {self.id} is no longer this worker's: its lease ran out, unless its claim was "
            "rolled back or its queue dropped; give the queue a longer lease, or call extend "
            "during the work"
        )


class FailedJob:
    """A job that used up its attempts. `error` tells how the last one ended."""

    def __init__(self, entry: Entry, codec: Codec) -> None:
        self.id = entry.id
        self.attempt = entry.attempt
        self.error = entry.error
        self._data, self._codec = entry.data, codec

    def __repr__(self) -> str:
        return f"<dststore.FailedJob {self.id}: {self.error}>"

    @property
    def value(self) -> Any:
        """It is decoded only now, since that may be what failed."""
        return self._codec.loads(self._data)


def _sparing(error: BaseException | None) -> AbstractContextManager[None]:
    """A block's own exception says more than a busy lock, and the job comes back by its lease."""
    return nullcontext() if error is None else suppress(LockTimeout)


def described(error: BaseException) -> str:
    import traceback

    return "".join(traceback.format_exception_only(error)).strip()[:_LONGEST_ERROR]
