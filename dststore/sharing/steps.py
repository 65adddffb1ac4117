"""What can be done under the latch. `Connection.attempt` begins, commits and fails every step.

A step may use its `writer` if it is a change, or while a block is open. The steps that change a
table are in `edits.py`.
"""

from __future__ import annotations

from collections.abc import Callable

from dststore.engine.view import View
from dststore.hints import Any
from dststore.sharing.turns import Block, Turns
from dststore.sharing.writer import Writer
from dststore.storage.log import Record

_FOR_EVER = float("inf")


class Step:
    """A change: on its own a commit, and inside a transaction a part of it. This one is empty."""

    is_waiting: bool  # In line.
    was_held_up: bool  # In any way.
    has_given_way: bool
    has_started: bool
    goes_alone: bool  # It has failed in a commit that was shared.
    skips_compaction: bool
    defers_chore: bool  # To its caller, who is told by `is_compaction_due`.
    is_compaction_due: bool
    chore: Any  # What its commit owes to compaction, until that is done.

    def __init__(self) -> None:
        self.prepare()

    def prepare(self) -> None:
        self.is_waiting = self.has_given_way = self.has_started = self.goes_alone = False
        self.skips_compaction = self.defers_chore = self.is_compaction_due = False
        self.was_held_up = False
        self.chore = None

    def drop_chore(self) -> None:
        if self.chore is not None:
            self.chore.drop()
            self.chore = None

    def length(self) -> int:
        """Of the values that it brings."""
        return 0

    def seconds_left(self) -> float:
        """For which it is still worth a wait. If there are none, it must read as never run."""
        return _FOR_EVER

    def needs_turn(self) -> bool:
        """Whether it must wait for the blocks of other callers, and not just for the latch."""
        return True

    def is_change(self) -> bool:
        """Whether it needs the file's lock, and spoils its transaction by failing half way."""
        return True

    def admit(self, turns: Turns, bound: Block | None) -> bool:
        """Whether it can run now, rather than wait. Raises if it never can."""
        return turns.usable_block(bound) is turns.innermost

    def run(self, writer: Writer, turns: Turns) -> None:
        pass


class Edit(Step):
    """A change that can share a commit with those of other threads, as in `group_commit.py`.

    So any thread may run it, and may run it again after a rollback.
    """

    def admit(self, turns: Turns, bound: Block | None) -> bool:
        if (turns.riders or turns.leaving) and not self.is_waiting and turns.has_others_ahead():
            return False
        is_newcomer = not self.is_waiting
        if turns.threads_at_chores and is_newcomer and turns.is_far_ahead_of_compaction(True):
            return False
        return turns.usable_block(bound) is turns.innermost


# Reads inside a transaction, which another member may be changing


class Read(Step):
    """Reads the caller's own block. If that has just ended, `block` is left as `None`."""

    block: Block | None

    def needs_turn(self) -> bool:
        return False

    def admit(self, turns: Turns, bound: Block | None) -> bool:
        self.block = turns.usable_block(bound)
        return True

    def outside_nested_blocks(self, writer: Writer, turns: Turns) -> View:
        """The caller's block as it was when someone else opened a block inside it."""
        nested: Block = turns.blocks_above(self.block).pop()
        return writer.view_at(nested.horizon)


class Find(Read):
    name: bytes
    key: bytes
    record: Record | None
    changes_tree: bool

    def is_change(self) -> bool:
        return self.changes_tree

    def run(self, writer: Writer, turns: Turns) -> None:
        if self.block is not None:
            is_innermost = self.block is turns.innermost
            view = writer.live() if is_innermost else self.outside_nested_blocks(writer, turns)
            self.changes_tree = view.is_behind(self.name)
            self.record = view.find(self.name, self.key, 0)


def new_find(name: bytes, key: bytes) -> Find:
    step: Find = Find.__new__(Find)
    step.prepare()
    step.name, step.key, step.changes_tree = name, key, False
    return step


class Freeze(Read):
    """Takes a `view` that later changes leave alone."""

    view: View

    def is_change(self) -> bool:
        return self.block is not None

    def run(self, writer: Writer, turns: Turns) -> None:
        if self.block is not None and self.block is turns.innermost:
            self.view = writer.view_at(writer.savepoint()[0])
        elif self.block is not None:
            self.view = self.outside_nested_blocks(writer, turns)


# Transactions


class Begin(Step):
    def __init__(self, block: Block) -> None:
        self.prepare()
        self._block = block

    def run(self, writer: Writer, turns: Turns) -> None:
        self._block.horizon, self._block.digest = writer.savepoint()
        turns.push(self._block)


class Ending(Step):
    """Waits until nothing is open inside the block, and tells whether there is anything to sync."""

    def __init__(self, block: Block) -> None:
        self.prepare()
        self._block = block
        self.has_changes = False

    def admit(self, turns: Turns, bound: Block | None) -> bool:
        block = self._block
        if block is not turns.innermost:
            if block not in turns.stack() or turns.deepest_of_caller(block) is not block:
                raise turns.out_of_turn()
            return False
        if block.is_doomed:
            raise turns.doomed()
        return True

    def run(self, writer: Writer, turns: Turns) -> None:
        self.has_changes = writer.has_changes()


class Presync(Ending):
    """Does the slow part of a durable commit, after which the block takes no more calls."""

    def run(self, writer: Writer, turns: Turns) -> None:
        self._block.is_open = False
        writer.seal(True)


class Commit(Ending):
    def run(self, writer: Writer, turns: Turns) -> None:
        if self._block.parent is not None:
            writer.live().flush()  # If its puts cannot be indexed, only this block is lost.
        turns.pop(self._block)


class RollBack(Step):
    """Rolls back whichever blocks have ended without a commit."""

    _block: Block | None

    def is_change(self) -> bool:
        return self._block is not None

    def admit(self, turns: Turns, bound: Block | None) -> bool:
        self._block = turns.outermost_ended()
        return True

    def run(self, writer: Writer, turns: Turns) -> None:
        block = self._block
        if block is not None:
            turns.pop(block)
            if block.parent is None:
                writer.abort()
            else:
                writer.roll_back(block.horizon, block.digest)


# The whole file


class ClearDoubt(Step):
    def run(self, writer: Writer, turns: Turns) -> None:
        writer.clear_doubt()


class Call(Step):
    """Calls a function under the lock, outside any transaction, and keeps its `result`."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self.prepare()
        self._function = function
        self.skips_compaction = True
        self.result: Any = None

    def admit(self, turns: Turns, bound: Block | None) -> bool:
        return turns.innermost is None

    def run(self, writer: Writer, turns: Turns) -> None:
        self.result = self._function()


class Close(Step):
    """Waits for other callers' transactions, rolls back the caller's own, and calls `close`."""

    def __init__(self, close: Callable[[], None]) -> None:
        self.prepare()
        self._close = close

    def is_change(self) -> bool:
        return False

    def admit(self, turns: Turns, bound: Block | None) -> bool:
        return turns.innermost is None or turns.deepest_of_caller(None) is not None

    def run(self, writer: Writer, turns: Turns) -> None:
        if turns.innermost is not None:
            turns.sever(turns.stack().pop())
            writer.abort()
            writer.unlock()
        self._close()
