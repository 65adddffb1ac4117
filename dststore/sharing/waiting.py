"""Waiting in line for a turn, and telling when a wait could never end."""

from __future__ import annotations

import sys
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from dststore.codec.libraries import Late
from dststore.errors import Error, LockTimeout
from dststore.hints import TYPE_CHECKING, Any, Protocol
from dststore.sharing.steps import Step
from dststore.sharing.turns import Block, ThreadBell, Turns
from dststore.storage.lock import LONGEST_PAUSE, LONGEST_REST, Patience, timed_out

GROUP_COMMIT = "dststore.sharing.group_commit"

if TYPE_CHECKING:
    from dststore.sharing import group_commit
else:
    group_commit = Late(GROUP_COMMIT)

# Those behind the first in a line look for themselves this often, in case a ring went astray.
_PAUSE_FURTHER_BACK = 0.25
_COMPACTING = object()  # Such threads have their own line, as the others may be waiting for them.


class Bell(Protocol):
    """What a waiter sleeps on. Waiters with the same `host` share a line."""

    host: object

    def ring(self) -> None:
        """End the present or the next sleep. Any thread may call this."""


class Waiter:
    """A place in line, for the length of a `with` block.

    Only the first in a line polls, which it must, since another process cannot ring. Tasks and
    threads stand apart, because a thread that waits may be holding up the tasks' event loop.
    """

    def __init__(
        self, turns: Turns, bound: Block | None, step: Step, timeout: float, bell: Bell
    ) -> None:
        self._turns = turns
        self._bound = bound
        self._step = step
        self._timeout = timeout
        self._bell = bell
        host = _COMPACTING if threading.get_ident() in turns.compacting_threads else bell.host
        self._key = (turns.deepest_of_caller(bound) or bound, step.needs_turn(), host)
        self._line: deque[Bell] = deque()
        self._patience = Patience(timeout)
        self._rest = 0.0

    def __enter__(self) -> Waiter:
        self._line = self._turns.lines.setdefault(self._key, self._line)
        self._line.append(self._bell)
        return self

    def __exit__(self, *exception: object) -> None:
        """Harmless to repeat."""
        if self._bell in self._line:
            self._line.remove(self._bell)
        if not self._line and self._turns.lines.get(self._key) is self._line:
            self._turns.lines.pop(self._key, None)
        _ring_first(self._line or list(self._turns.riders))

    def is_first(self) -> bool:
        return self._line[0] is self._bell

    def has_waited_long(self) -> bool:
        return self._patience.has_waited_long()

    def rests_for(self, seconds: float) -> bool:
        """Or for a compaction. Not so near the end of its time that this could make it run out."""
        if self._turns.is_far_ahead_of_compaction(False):
            seconds = LONGEST_PAUSE
        self._rest = seconds if self._patience.left() > 2 * LONGEST_REST else 0
        return self._rest > 0

    def next_pause(self) -> float:
        """Raises once the time is up, but never before a second try."""
        step = self._step
        if not step.is_waiting:
            step.is_waiting = True
            if step.has_given_way:
                return 2 * LONGEST_PAUSE
        elif self._patience.left() <= 0:
            raise self._timed_out()
        if self.is_first():
            return self._rest or self._patience.next_pause()
        return max(min(_PAUSE_FURTHER_BACK, self._patience.left()), 0)

    def _timed_out(self) -> LockTimeout:
        error = timed_out(self._turns.path, self._timeout)
        if self._turns.innermost is None:
            return error
        return LockTimeout(
            f"{error}; to join it from another thread or task, use the `tx` of "
            "`with db.transaction() as tx`"
        )

    def block(self, bell: ThreadBell, own: Any, connections: Iterable[Any]) -> None:
        """Hold up this thread until the step has been run through `own`, or has given up."""
        try:
            with self:
                while self._step.seconds_left():
                    self._refuse_to_stop_the_holder(own, connections)
                    if self._sleep(bell, own.durable) or own.retry(self._bound, self._step, self):
                        return
        except BaseException:
            self.__exit__()  # Ctrl-C may have cut it short, and those behind would then crawl.
            raise

    def _sleep(self, bell: ThreadBell, is_durable: bool) -> bool:
        """Until it is time to try again. Returns whether another thread has committed the step."""
        pause = min(self.next_pause(), self._step.seconds_left())
        if is_durable and group_commit.may_ride(self._turns, self._bound, self._step):
            return group_commit.ride(self._turns, self._step, bell, pause)
        bell.sleep(pause)
        return False

    def _refuse_to_stop_the_holder(self, own: Any, connections: Iterable[Any]) -> None:
        turns = self._turns
        if turns.latch.thread() == threading.get_ident():
            raise Error(
                f"{turns.path} was used by a signal handler or finalizer in the midst of a write"
            )
        if self._step.needs_turn() and needs_this_thread(turns, self._bound):
            raise Error(_would_stop_the_holder(turns.path))
        if running_loop() is not None and self._step.needs_turn():
            others = [each for each in list(connections) if each.path == turns.path]
            if any(each.needs_this_thread() for each in others if each is not own):
                raise LockTimeout(_would_stop_the_holder(turns.path))


def wait_for_rollback(turns: Turns, timeout: float) -> None:
    """Wait until the latch's holder has done a rollback that it was left, unless we are that."""
    patience, bell = Patience(timeout), ThreadBell()
    while any(block.has_ended for block in turns.stack()) and patience.left() > 0:
        if turns.latch.thread() == threading.get_ident():
            return
        bell.sleep(patience.next_pause())


@contextmanager
def compacting(turns: Turns, is_chore: bool) -> Iterator[None]:
    turns.compacting_threads.append(thread := threading.get_ident())
    try:
        if is_chore:
            turns.threads_at_chores.add(thread)
        yield
    finally:
        turns.threads_at_chores.discard(thread)
        turns.compacting_threads.remove(thread)
        ring_the_next(turns)


def wait_for_compactions(turns: Turns, timeout: float) -> None:
    """Those of other threads, unless they need the turn that the caller has."""
    patience, bell, own = Patience(timeout), ThreadBell(), {threading.get_ident()}
    while set(turns.compacting_threads) - own and turns.deepest_of_caller(None) is None:
        if patience.left() <= 0:
            return
        bell.sleep(patience.next_pause())


def ring_the_next(turns: Turns) -> None:
    """The first of each line, or if there is none, of the riders who have not lined up."""
    for line in list(turns.lines.values()):
        _ring_first(line)
    if not turns.lines:
        _ring_first(list(turns.riders))


def _ring_first(line: Sequence[Bell]) -> None:
    try:  # noqa: SIM105 (this is on the path of a commit)
        line[0].ring()
    except IndexError:
        pass


def needs_this_thread(turns: Turns, bound: Block | None) -> bool:
    """Whether a block that is in the caller's way cannot end while this thread waits."""
    thread, loop = threading.get_ident(), running_loop()
    return any(
        not block.has_ended and (block.thread == thread or loop is not None and block.loop is loop)
        for block in turns.blocks_above(turns.deepest_of_caller(bound))
    )


def _would_stop_the_holder(path: str) -> str:
    return (
        f"{path} is held by a transaction of another task, which cannot end while this thread "
        "waits; write inside `async with db.transaction()`, or join that transaction through its "
        "`tx`"
    )


def running_loop() -> Any:
    """The asyncio loop that this thread is running, found without importing asyncio."""
    look_up = getattr(sys.modules.get("asyncio"), "_get_running_loop", None)
    return None if look_up is None else look_up()
