"""Durable writes that wait together share one commit, and so one sync.

A thread that waits to make an edit outside any transaction is a *rider* while it sleeps. One that
is about to commit such an edit is a *leader*: it first runs the riders' edits, each behind a
savepoint.

Invariants:

1. A rider's seat is taken once, in one atomic act: by a group, or by the rider as it gets up.
2. A rider whose seat a group took stays until that group has ended, whatever its timeout.
3. What its edit found or raised counts only if the group was committed, since it may depend on the
   edits before it. If the leader was interrupted instead, the rider goes on waiting for its turn.
"""

from __future__ import annotations

from dststore.errors import Error, forget_frames
from dststore.primitives.process import process_id, thread_id
from dststore.sharing.steps import Edit, Step
from dststore.sharing.turns import Block, ThreadBell, Turns
from dststore.sharing.writer import Writer
from dststore.system.space import NO_ROOM

_MOST_BYTES = 256 << 10  # A longer sync saves little, and holds up the leader.
_BEFORE_LINING_UP = 0.004  # Seconds.
_PAUSE = 0.25  # A rider looks for itself this often, in case a ring went astray.


class Rider:
    def __init__(self, step: Step, bell: ThreadBell) -> None:
        self.step = step
        self.bell = bell
        self.error: Exception | None = None
        self._seat: dict[None, Group | None] = {}

    def seat_in(self, group: Group | None) -> Group | None:
        """Returns the group that has the seat. With `None`, none can take it afterwards."""
        return self._seat.setdefault(None, group)


class Group:
    def __init__(self, leader: Step) -> None:
        self.leader = leader
        self.riders: list[Rider] = []
        self.has_ended = self.is_committed = False
        self.failure: tuple[object, ...] | None = None  # The arguments of an `OSError`.

    def end(self, turns: Turns, is_committed: bool) -> None:
        """Harmless to repeat."""
        self.is_committed = is_committed
        self.has_ended = True
        turns.leaving = self.riders
        self.wake_next(turns)

    def wake_next(self, turns: Turns) -> None:
        """Each rider wakes the next, since all at once they would only wait again, for the GIL."""
        waiting = self.riders[:1]
        if not waiting and not turns.latch.thread():
            waiting = list(turns.riders.values())[:1]
        for rider in waiting:
            rider.bell.ring()


def may_ride(turns: Turns, bound: Block | None, step: Step) -> bool:
    if not isinstance(step, Edit) or step.goes_alone:
        return False
    # In this order, a block that is severed meanwhile cannot be overlooked.
    return turns.deepest_of_caller(bound) is None and turns.own_block(bound) is None


def ride_at_once(
    turns: Turns, bound: Block | None, step: Step, bell: ThreadBell, timeout: float
) -> bool:
    """As `ride`, briefly, if another thread is ahead. A place in line costs more than a put."""
    holder = turns.latch.thread()
    is_busy = holder != thread_id() if holder else turns.has_others_ahead()
    if is_busy and turns.innermost is None and may_ride(turns, bound, step):
        if ride(turns, step, bell, min(timeout, _BEFORE_LINING_UP, step.seconds_left())):
            return True
        turns.leaving = []  # Nobody waits for them any longer.
    return False


def ride(turns: Turns, step: Step, bell: ThreadBell, seconds: float) -> bool:
    """Sleep on the bell. Returns whether a leader has committed the step meanwhile."""
    rider = Rider(step, bell)
    try:
        turns.riders[bell] = rider
        bell.sleep(seconds)
        group = _get_up(turns, rider)
    except BaseException:  # As in a sync of its own, an interrupt leaves no write under way.
        _get_up(turns, rider)
        raise
    if group is None:
        return False
    if not group.has_ended:
        raise Error(f"a write to {turns.path} was cut off; read it back to see if it was made")
    if group.failure is not None:
        raise OSError(*group.failure)
    if group.is_committed and rider.error is not None:
        try:
            raise rider.error
        finally:
            rider.error = None  # Or its traceback would make a circle, and keep the file open.
    return group.is_committed and not step.goes_alone


def _get_up(turns: Turns, rider: Rider) -> Group | None:
    group = rider.seat_in(None)
    turns.riders.pop(rider.bell, None)
    if group is not None:
        while not group.has_ended and _is_at_work(turns, group.leader):
            rider.bell.sleep(_PAUSE)
        if rider in group.riders:
            group.riders.remove(rider)
        group.wake_next(turns)
    return group


def _is_at_work(turns: Turns, leader: Step) -> bool:
    """A second interrupt, or a fork, can take a leader away before it has ended its group."""
    return turns.process == process_id() and turns.latch.is_held_by(leader)


def lead(writer: Writer, turns: Turns, step: Step) -> None:
    """Commit a step that has been run, durably. If it can, it takes the riders along.

    Not during a compaction, which keeps the file's bound by slowing down each thread that commits.
    """
    if not isinstance(step, Edit) or not writer.has_changes() or turns.is_compaction_due:
        writer.commit(True)
        return
    writer.live().flush()  # If this fails, it is nobody else's failure.
    group = Group(step)
    try:
        for rider in list(turns.riders.values()):
            if (
                writer.bytes_logged() + rider.step.length() <= _MOST_BYTES
                and rider.seat_in(group) is group
            ):
                group.riders.append(rider)
                turns.riders.pop(rider.bell, None)
                rider.error = _run_for_another(writer, turns, rider.step)
        writer.commit(True)
        group.end(turns, True)
    except BaseException as error:
        is_committed = writer.is_published()
        if not is_committed and isinstance(error, OSError) and writer.has_failed_to_sync():
            group.failure = (error.errno, error.strerror, turns.path)
        group.end(turns, is_committed)
        raise


def _run_for_another(writer: Writer, turns: Turns, step: Step) -> Exception | None:
    """Returns the step's refusal. After any other error it is left to its own thread.

    What our own signal handler raised meanwhile is raised here. That can be of any type, but does
    not come again when the step is repeated.
    """
    error = _try(writer, turns, step)
    if error is None:
        return None
    if hasattr(error, "changed_nothing"):
        error.__context__ = None
        return error.with_traceback(None)  # Those frames are ours.
    if isinstance(error, OSError) and error.errno in NO_ROOM:
        forget_frames(error)
    elif type(_try(writer, turns, step)) is not type(error):
        raise error
    step.goes_alone = True
    return None


def _try(writer: Writer, turns: Turns, step: Step) -> Exception | None:
    horizon, digest = writer.savepoint()
    writer.spare_reserve()
    try:
        step.run(writer, turns)
        writer.live().flush()
    except Exception as error:
        writer.roll_back(horizon, digest)
        return error
    return None
