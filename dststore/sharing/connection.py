"""An open store, as its tables share it."""

from __future__ import annotations

import contextlib
import threading
import weakref
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from dststore.codec.libraries import Late
from dststore.engine.eviction import Hits
from dststore.engine.view import View
from dststore.errors import (
    ClosedError,
    CorruptError,
    Error,
    LockTimeout,
    NotAStoreError,
    ReadOnlyError,
    closed,
    forget_frames,
)
from dststore.index.kinds import DEFAULT_INDEX_CODE
from dststore.primitives.process import process_id
from dststore.sharing import waiting
from dststore.sharing.file import StoreFile
from dststore.sharing.opening import open_file
from dststore.sharing.steps import ClearDoubt, Close, Freeze, RollBack, Step, new_find
from dststore.sharing.turns import Block, Turns
from dststore.storage.log import Record
from dststore.system.finalizers import LastAct
from dststore.upkeep.progress import Progress

if TYPE_CHECKING:
    from dststore.compaction import manual
else:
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
        self.auto_compact = auto_compact
        self.is_closed = self._is_closing = False
        self._file = open_file(path, writable, timeout, index_code)
        self._file_to_leave = [self._file]  # The last act may not refer to its owner.
        self._last_act = LastAct(partial(_leave, self._file_to_leave))
        self._replaced: weakref.WeakSet[Any] = weakref.WeakSet()
        self._hits: dict[bytes, Hits] = {}
        self._turns = Turns(path)
        self._turns_by_process = {self._turns.process: self._turns}
        connections.add(self)

    # Reading

    def latest(self) -> View:
        """The last commit."""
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
        hits: Hits = self._hits.get(name) or self._hits.setdefault(name, Hits())
        return hits

    def hits_if_any(self, name: bytes) -> Hits | None:
        return self._hits.get(name) if self._hits else None

    def size(self) -> int:
        return self._file.size()

    def compact(
        self, bound: Block | None, conversions: dict[bytes, int], progress: Progress
    ) -> None:
        manual.compact(self, bound, conversions, progress)

    def backup(self, view: View, now: int, target: str, progress: Progress) -> None:
        self._file.backup(view, now, target, self.timeout, progress)

    # Steps

    def write(self, bound: Block | None, step: Step) -> None:
        """Run a step, after waiting for its turn if need be."""
        try:
            if not self.attempt(bound, step):
                self._wait(bound, step)
            if step.chore is not None:
                manual.do_chore(self, step)
        finally:
            if step.chore is not None:
                _drop_chore(step)

    def attempt(self, bound: Block | None, step: Step) -> bool:
        """Run a step if it is its turn. Every change begins, commits and fails here.

        The lock is held, and the commit put off, for as long as a block is open. `_fail` copes
        with any progress, since Ctrl-C can land anywhere.
        """
        turns = self._own_turns()
        try:
            if not turns.latch.take(step):
                return False
            innermost = turns.innermost
            if self._admit(turns, bound, step):
                step.has_started = True
                step.run(self._file if turns.locked is None else turns.locked, turns)
                if turns.innermost is None and turns.locked is not None and step.is_change():
                    self._commit(turns.locked, step)
            self._release(turns)
            if turns.lines and step.has_started and _may_free_a_turn(innermost, turns):
                waiting.ring_the_first_of_each(turns.lines)
            return step.has_started
        except BaseException as error:
            self._fail(turns, step)
            if isinstance(error, OSError):
                forget_frames(error)
            raise
        finally:
            if turns.must_roll_back and not turns.latch.thread():
                self.attempt(None, _without_chore(RollBack()))

    def _admit(self, turns: Turns, bound: Block | None, step: Step) -> bool:
        if self.is_closed and not isinstance(step, (Close, RollBack)):
            raise closed(self.path)
        if not step.admit(turns, bound):
            return False
        if turns.innermost is not None or not step.is_change():
            return True
        if not self.writable:
            raise ReadOnlyError(f'{self.path} is open read-only; open it with flag "w" to write')
        while True:
            file = self._file
            if file.can_lock():
                if not step.is_waiting and file.should_give_way():
                    step.has_given_way = True
                    return False
                turns.locked = file
                if not file.try_lock():
                    return False
                if file.heed_notice():
                    file.begin()
                    return True
                file.unlock()
            self._reopen(True)

    def _commit(self, file: StoreFile, step: Step) -> None:
        file.commit(self.durable)
        if not step.skips_compaction and file.is_due_for_compaction(self.auto_compact):
            step.is_compaction_due = True
            if not step.leaves_compaction and not self._is_closing:
                step.chore = file, file.take_chore(self.auto_compact)

    def _fail(self, turns: Turns, step: Step) -> None:
        if not turns.latch.is_held_by(step):
            return
        try:
            turns.must_roll_back |= isinstance(step, RollBack)
            if turns.innermost is not None:
                turns.innermost.is_doomed |= step.has_started and step.is_change()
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
        if not turns.must_roll_back:
            return
        try:
            if not self.attempt(None, step if may_wait else _without_chore(step)) and may_wait:
                waiting.wait_for_rollback(turns, self.timeout)
            if step.chore is not None:
                manual.do_chore(self, step)
        finally:
            if step.chore is not None:
                _drop_chore(step)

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
        bell = waiting.ThreadBell()
        with self.waiter(bound, step, bell) as waiter:
            while True:
                waiter.refuse_to_stop_the_holder()
                if waiting.running_loop() is not None and step.needs_turn():
                    self._refuse_to_stop_another_connection()
                bell.sleep(waiter.next_pause())
                if self.retry(bound, step, waiter):
                    return

    def retry(self, bound: Block | None, step: Step, waiter: waiting.Waiter) -> bool:
        """`attempt`, for a waiter. After a long wait it asks newcomers to give way."""
        is_asking = waiter.has_waited_long() and step.needs_turn()
        if is_asking:
            self._file.ask_for_turn(False)
        if self.attempt(bound, step):
            return True
        if is_asking:
            self._file.ask_for_turn(True)
        return False

    def _refuse_to_stop_another_connection(self) -> None:
        for other in list(connections):
            if other is not self and other.path == self.path and other.needs_this_thread():
                raise LockTimeout(waiting.would_stop_the_holder(self.path))

    def needs_this_thread(self) -> bool:
        return waiting.needs_this_thread(self._own_turns(), None)

    def must_sync_to_begin(self) -> bool:
        return self.is_between_transactions() and self._file.must_sync_to_begin()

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

    def let_go_of_replaced_file(self) -> None:
        with contextlib.suppress(OSError, Error):  # Then the next call does it.
            self.latest()

    def _reopen(self, must_write: bool) -> None:
        old = self._file
        if not old.is_outdated():
            old.refuse_if_lost()
        new = open_file(
            self.path,
            self.writable,
            self.timeout,
            DEFAULT_INDEX_CODE,
            must_write=must_write,
            proven_inode=old.proven_inode(),
        )
        if self._file is not old:  # Another thread was faster, and may be writing by now.
            return
        # The old file stays open for as long as a snapshot refers to it, or until `close`.
        self._replaced.update(old.parts())
        old.retire()
        self._file = self._file_to_leave[0] = new
        for hits in [] if new.is_same_file(old) else list(self._hits.values()):
            hits.move_to_new_file(new.latest().nodes.horizon)
        if self.is_closed:
            new.close()
            raise closed(self.path)

    # Syncing and closing

    def sync(self, bound: Block | None) -> None:
        self.refuse_if_closed()
        try:
            if self.writable:
                self._clear_doubt(bound)
                self._follow().sync(False, self._own_turns().innermost is None)
        except OSError:
            self.refuse_if_closed()
            raise

    def _clear_doubt(self, bound: Block | None) -> None:
        if self.writable and self._follow().is_in_doubt():
            self.write(bound, ClearDoubt())

    def sync_unasked(self) -> None:
        self._file.sync_unasked()

    def close(self) -> None:
        with contextlib.suppress(ClosedError):  # Closed already, or by another thread meanwhile.
            self.refuse_if_closed()
            try:
                self._is_closing = True
                waiting.wait_for_compactions(self._own_turns(), self.timeout)
                self._finish_compaction()
                self._clear_doubt(None)
            finally:
                try:
                    self.write(None, Close(self._sync_and_close))
                finally:
                    self._is_closing = False

    @contextlib.contextmanager
    def holding_off_close(self) -> Iterator[None]:
        threads, thread = self._own_turns().compacting_threads, threading.get_ident()
        threads.append(thread)
        try:
            yield
        finally:
            threads.remove(thread)

    def _finish_compaction(self) -> None:
        if self._file.can_finish_compaction_at_close():
            with contextlib.suppress(OSError, Error):  # The sync reports what matters.
                manual.finish_at_close(self)

    def _sync_and_close(self) -> None:
        try:
            if self.writable and not self.is_closed:
                self._follow().sync(True, True)
        finally:
            self.close_unsynced()

    def close_unsynced(self) -> None:
        self.is_closed = True
        self._file.close()
        for part in list(self._replaced):
            part.close()

    def refuse_if_closed(self) -> None:
        if self.is_closed:
            raise closed(self.path)


def _may_free_a_turn(before: Block | None, turns: Turns) -> bool:
    """Whether a step did more than work inside a block that stays open."""
    return before is None or turns.innermost is not before


def _without_chore(step: Step) -> Step:
    step.leaves_compaction = True  # To the next commit.
    return step


def _drop_chore(step: Step) -> None:
    step.chore[1].drop()
    step.chore = None


def _leave(files: list[StoreFile]) -> None:
    files[0].leave()
