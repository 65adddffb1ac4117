"""An open store, as its tables share it."""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Callable
from functools import partial

from dststore import errors
from dststore.codec.libraries import Late, load
from dststore.engine.eviction import Hits
from dststore.engine.view import View
from dststore.errors import ClosedError, CorruptError, Error, NotAStoreError
from dststore.hints import TYPE_CHECKING, Any
from dststore.index.kinds import DEFAULT_INDEX_CODE
from dststore.primitives.process import process_id
from dststore.sharing import waiting
from dststore.sharing.file import StoreFile, leave_the_first
from dststore.sharing.opening import open_file
from dststore.sharing.steps import Call, ClearDoubt, Close, Freeze, RollBack, Step, new_find
from dststore.sharing.turns import Block, ThreadBell, Turns
from dststore.sharing.writer import Writer
from dststore.storage.log import Record
from dststore.system.finalizers import LastAct
from dststore.upkeep.progress import Meter, Progress

if TYPE_CHECKING:
    from dststore.compaction import backup, manual
else:
    backup = Late("dststore.compaction.backup")
    manual = Late("dststore.compaction.manual")

connections: weakref.WeakSet[Connection] = weakref.WeakSet()


class Connection:
    """Owns the choice of file, as compaction puts new ones at the path, and the running of steps.

    Any thread may call any method. `bound` is the block that the caller's handle is bound to.
    """

    def __init__(
        self,
        path: str,
        writable: bool,
        durable: bool,
        timeout: float,
        auto_compact: bool,
        index_code: int = DEFAULT_INDEX_CODE,
    ) -> None:
        """Open an existing file. `index_code` is for one that is empty."""
        self.path = path
        self.writable = writable
        self.durable = durable
        self.timeout = timeout
        self.is_closed = self._is_closing = False
        self._open = partial(open_file, path, writable, timeout, auto_compact)
        self._file = self._open(index_code)
        self._file_to_leave = [self._file]  # The last act may not refer to its owner.
        self._last_act = LastAct(partial(leave_the_first, self._file_to_leave))
        self._replaced: weakref.WeakSet[Any] = weakref.WeakSet()
        self._hits: dict[bytes, Hits] = {}
        self._turns = Turns(path)
        self._turns_by_process = {self._turns.process: self._turns}
        connections.add(self)

    # Reading

    def latest(self) -> View:
        return self.current_file().latest()

    def current_file(self) -> StoreFile:
        file = self._file
        return self._follow() if file.may_be_outdated() else file

    def view(self, bound: Block | None) -> View:
        """What the caller sees now. It never changes."""
        if not self.is_in_transaction(bound):
            return self.latest()
        step = Freeze()
        self.write(bound, step)
        return self.latest() if step.block is None else step.view

    def find(self, bound: Block | None, name: bytes, key: bytes) -> Record | None:
        """As a search of `view`, but inside a transaction it costs no savepoint."""
        if self.is_in_transaction(bound):
            step = new_find(name, key)
            self.write(bound, step)
            if step.block is not None:
                return step.record
        return self.current_file().find(name, key)

    def is_in_transaction(self, bound: Block | None) -> bool:
        if bound is None and self._turns.innermost is None and not self._turns.severed:
            return False
        self.refuse_if_closed()
        return self._own_turns().own_block(bound) is not None

    def refuse_if_ended(self, bound: Block | None) -> None:
        self.is_in_transaction(bound)

    def hits_of(self, name: bytes) -> Hits:
        """What has been read from a table through its bounded handles."""
        return self._hits.get(name) or self._hits.setdefault(name, Hits())

    def hits_if_any(self, name: bytes) -> Hits | None:
        return self._hits.get(name) if self._hits else None

    def size(self) -> int:
        return self._file.descriptor.size()

    # Compaction, for which this is the `Host`

    def compact(
        self, bound: Block | None, conversions: dict[bytes, Any] | None, progress: Progress
    ) -> None:
        if self.is_in_transaction(bound):
            raise Error(f"{self.path} cannot be compacted inside a transaction; end it first")
        try:
            self._copy(manual.Request(self, conversions, progress).fulfil, False)
        except OSError as error:
            errors.forget_frames(error)
            self.refuse_if_closed()  # By another thread, which is then the cause.
            raise
        Meter(progress, 1).finish()

    def backup(self, view: View, now: int, target: str, progress: Progress) -> None:
        backup.backup(self._file.descriptor, view, now, target, self.timeout, progress)

    def call_locked(self, function: Any, *, waits: bool = True) -> Any:
        step = Call(lambda: function(self._file))
        self.write(None, step) if waits else self.attempt(None, step)
        return step.result

    def _copy(self, work: Callable[[], None], is_chore: bool) -> None:
        """`close` waits for it. Afterwards we let go of the file that it may have replaced."""
        with waiting.compacting(self._own_turns(), is_chore):
            work()
        with contextlib.suppress(OSError, Error):  # Then the next call does it.
            self.latest()

    # Steps

    def write(self, bound: Block | None, step: Step) -> None:
        """Run a step, after waiting for its turn if need be, and then do its commit's chore."""
        try:
            if not self.attempt(bound, step):
                self._wait(bound, step)
            if step.chore is not None:
                self._copy(partial(step.chore.do, self), True)
        finally:
            step.drop_chore()

    def attempt(self, bound: Block | None, step: Step) -> bool:
        """Run a step if it is its turn. Every change begins, commits and fails here.

        The lock is held, and the commit put off, for as long as a block is open. `_fail` copes
        with any progress, since Ctrl-C can land anywhere.
        """
        turns = self._own_turns()
        try:
            if not turns.latch.take(step):
                return False
            before = turns.innermost
            if self._admit(turns, bound, step):
                step.has_started = True
                step.run(turns.locked, turns)  # type: ignore[arg-type]
                if turns.innermost is None and turns.locked is not None and step.is_change():
                    self._commit(turns.locked, turns, step)
            self._release(turns)
            stays_inside = before is not None and turns.innermost is before  # That frees no turn.
            is_awaited = bool(turns.lines or (turns.riders and not turns.leaving))
            if is_awaited and step.has_started and not stays_inside:
                waiting.ring_the_next(turns)
            return step.has_started
        except BaseException as error:
            self._fail(turns, step, not hasattr(error, "changed_nothing"))
            if isinstance(error, OSError):
                errors.forget_frames(error)
            raise
        finally:
            if turns.must_roll_back and not turns.latch.thread():
                left_over = RollBack()
                left_over.defers_chore = True
                self.attempt(None, left_over)

    def _admit(self, turns: Turns, bound: Block | None, step: Step) -> bool:
        if self.is_closed and not isinstance(step, (Close, RollBack)):
            raise errors.closed(self.path)
        if not step.admit(turns, bound):
            return False
        if turns.innermost is not None or not step.is_change():
            return True
        if not self.writable:
            raise errors.read_only(self.path)
        while True:
            file = self._file
            writer = file.writer
            if writer is not None and writer.lock.is_ours():  # A forked child opens its own.
                if not step.is_waiting and writer.lock.should_give_way():
                    step.has_given_way = True
                    return False
                turns.locked = writer
                if not writer.try_lock():
                    return False
                if file.settle_and_may_write():
                    writer.begin()
                    return True
                writer.unlock()
            self._reopen(True)

    def _commit(self, writer: Writer, turns: Turns, step: Step) -> None:
        if turns.riders:
            load(waiting.GROUP_COMMIT).lead(writer, turns, step)
        else:
            writer.commit(self.durable)
        if writer.is_replaced:
            with contextlib.suppress(OSError, Error):  # Then the next call does it.
                self._follow()
        elif not step.skips_compaction and writer.is_time_to_look():
            step.is_compaction_due = writer.compactor().has_work(self._file.latest())
            turns.is_compaction_due = step.is_compaction_due
            if step.is_compaction_due and not step.defers_chore and not self._is_closing:
                step.chore = writer.compactor().take_chore(self._file)

    def _fail(self, turns: Turns, step: Step, may_be_half_done: bool) -> None:
        if not turns.latch.is_held_by(step):
            return
        try:
            turns.must_roll_back |= isinstance(step, RollBack)
            if turns.innermost is not None:
                turns.innermost.is_doomed |= (
                    may_be_half_done and step.has_started and step.is_change()
                )
            elif turns.locked is not None:
                turns.locked.abort()
        finally:
            self._release(turns)

    def _release(self, turns: Turns) -> None:
        if turns.innermost is None and turns.locked is not None:
            turns.locked.unlock()
            turns.locked = None
        turns.latch.release()

    def abandon(self, block: Block, step: RollBack, may_wait: bool) -> None:
        """End a block, and roll it back unless it has been committed. Harmless to repeat.

        A finalizer can get here in the midst of any step. Then that step's end does the rollback.
        """
        turns = self._own_turns()
        turns.end(block)
        step.defers_chore |= not may_wait
        try:
            if turns.must_roll_back and not self.attempt(None, step) and may_wait:
                waiting.wait_for_rollback(turns, self.timeout)
            if step.chore is not None:
                self._copy(partial(step.chore.do, self), True)
        finally:
            step.drop_chore()

    def _own_turns(self) -> Turns:
        """A forked child starts afresh: what was open at the fork stays the parent's."""
        turns = self._turns
        if turns.process != process_id():
            turns = self._turns = self._turns_by_process.setdefault(process_id(), Turns(self.path))
        return turns

    # Waiting

    def waiter(self, bound: Block | None, step: Step, bell: waiting.Bell) -> waiting.Waiter:
        return waiting.Waiter(self._own_turns(), bound, step, self.timeout, bell)

    def _wait(self, bound: Block | None, step: Step) -> None:
        bell, turns, step.was_held_up = ThreadBell(), self._own_turns(), True
        if self.durable and not step.has_given_way:
            ride = load(waiting.GROUP_COMMIT).ride_at_once
            if ride(turns, bound, step, bell, self.timeout) or self.attempt(bound, step):
                return
        self.waiter(bound, step, bell).block(bell, self, connections)

    def retry(self, bound: Block | None, step: Step, waiter: waiting.Waiter) -> bool:
        """`attempt`, for a waiter. After a long wait it asks newcomers to give way."""
        writer = self._file.writer if step.needs_turn() else None
        if writer is not None and waiter.rests_for(writer.lock.rest_left()):
            return False
        if writer is not None and (is_urgent := waiter.has_waited_long()):
            writer.lock.ask_for_turn(False)
        if self.attempt(bound, step):
            return True
        if writer is not None and is_urgent and writer is self._file.writer:
            writer.lock.ask_for_turn(True)
        return False

    def needs_this_thread(self) -> bool:
        return waiting.needs_this_thread(self._own_turns(), None)

    def must_sync_to_begin(self) -> bool:
        writer = self._file.writer
        return self.is_between_transactions() and writer is not None and writer.must_sync_to_begin()

    def is_between_transactions(self) -> bool:
        return self._own_turns().innermost is None

    # The file at the path

    def _follow(self) -> StoreFile:
        self.refuse_if_closed()
        file = self._file
        try:
            if file.is_outdated():
                self._reopen(False)
        except (CorruptError, NotAStoreError):
            if not file.can_outlast_its_successor():
                raise
        except OSError:
            self.refuse_if_closed()  # By another thread, which is then the cause.
            raise
        return self._file

    def _reopen(self, must_write: bool) -> None:
        old = self._file
        old.refuse_to_reopen_if_lost()
        new = self._open(DEFAULT_INDEX_CODE, must_write=must_write, proven_inode=old.proven_inode())
        if self._file is not old:  # Another thread was faster, and may be writing by now.
            return
        # The old file stays open for as long as a snapshot refers to it, or until `close`.
        self._replaced.update(old.parts())
        old.retire()
        self._file = self._file_to_leave[0] = new
        if new.descriptor.inode != old.descriptor.inode:
            for hits in list(self._hits.values()):
                hits.move_to_new_file(new.latest().nodes.horizon)
        if self.is_closed:
            new.close()
            raise errors.closed(self.path)

    # Syncing and closing

    def sync(self, bound: Block | None) -> None:
        self.refuse_if_closed()
        try:
            self._clear_doubt(bound)
            self._sync(False, self.is_between_transactions())
        except OSError:
            self.refuse_if_closed()
            raise

    def _clear_doubt(self, bound: Block | None) -> None:
        writer = self._follow().writer if self.writable else None
        if writer is not None and writer.is_in_doubt():
            self.write(bound, ClearDoubt())

    def _sync(self, closing: bool, may_lock: bool) -> None:
        if self.writable and (writer := self._follow().writer) is not None:
            writer.sync(closing, may_lock)

    def sync_unasked(self) -> None:
        if (writer := self._file.writer) is not None:
            writer.sync_unasked()

    def close(self) -> None:
        with contextlib.suppress(ClosedError):  # Closed already, or by another thread meanwhile.
            self.refuse_if_closed()
            try:
                self._is_closing = True
                waiting.wait_for_compactions(self._own_turns(), self.timeout)
                if (writer := self._file.writer) is not None and writer.has_compactor():
                    with contextlib.suppress(OSError, Error):  # The sync reports what matters.
                        writer.compactor().finish_at_close(self)
                self._clear_doubt(None)
            finally:
                try:
                    self.write(None, Close(self._sync_and_close))
                finally:
                    self._is_closing = False

    def _sync_and_close(self) -> None:
        try:
            if not self.is_closed:
                self._sync(True, True)
        finally:
            self.close_unsynced()

    def close_unsynced(self) -> None:
        self.is_closed = True
        self._file.close()
        for part in list(self._replaced):
            part.close()

    def refuse_if_closed(self) -> None:
        if self.is_closed:
            raise errors.closed(self.path)
