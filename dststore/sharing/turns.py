# cython: binding=True
"""Whose turn it is to write, among the threads, greenlets and tasks that share a connection.

Invariants:

1. Each step runs under the latch, which is never held while its holder waits for another writer.
2. The open blocks form a stack. While there is one, the connection holds the file's lock.
3. A caller is a member of the blocks that its context has entered, and of the one that its handle
   is bound to. Its own block is the deepest of these.
4. Only a caller whose own block is the innermost may write, so a rollback never undoes the work of
   anyone outside the block. With no block open, that is every caller.
5. A block that is rolled back from under its owner is severed. Its members get errors until the
   owner leaves it, or their next writes would commit one by one.
"""

from __future__ import annotations

import sys
import threading
from contextvars import ContextVar, copy_context
from functools import wraps

from dststore.errors import ClosedError, Error
from dststore.hints import Any
from dststore.primitives.process import Latch, context_value, process_id
from dststore.sharing.writer import Writer


def uninherited_variable(name: str) -> ContextVar[tuple[Any, ...]]:
    """A context variable that is empty in a new thread, unless that is handed a context.

    From Python 3.14 a thread may start with a copy of its starter's context. Later on, nothing
    tells a copy of that copy from one that was handed over, so this has to wrap `Thread.start`.
    """
    variable: ContextVar[tuple[Any, ...]] = ContextVar(name, default=())
    if getattr(sys.flags, "thread_inherit_context", False):
        start = threading.Thread.start

        @wraps(start)  # Compiled, it takes `binding` for this to be a method.
        def start_without_variable(self: threading.Thread) -> None:
            if not variable.get():
                return start(self)
            context = copy_context()
            context.run(variable.set, ())
            return context.run(start, self)

        threading.Thread.start = start_without_variable  # type: ignore[method-assign]
    return variable


_entered: ContextVar[tuple[Block, ...]] = uninherited_variable("dststore transactions")
_MOST_AT_CHORES = 4
_THREADS = (None, True, None)  # The line of threads outside any block that need the turn.


class Block:
    """One `with` block: a transaction, or inside one, a savepoint."""

    def __init__(self) -> None:
        self.parent: Block | None = None
        self.horizon = 0
        self.digest = 0
        self.process = process_id()
        self.is_open = False  # To calls, which it no longer is while its commit is being synced.
        self.has_ended = False  # Its owner has left. If it is still on the stack, roll it back.
        self.is_doomed = False  # A change in it stopped half way, so it can only be rolled back.
        self.thread = 0  # The thread and the event loop that must run for it to end, if known.
        self.loop: object = None
        self.guard: Any = None  # Kept alive for `Transaction`.

    def join(self) -> None:
        """Make the caller's context a member, along with those that are later copied from it."""
        unended = [block for block in context_value(_entered) if not block.has_ended]
        _entered.set((*unended, self))

    def is_entered(self) -> bool:
        entered: tuple[Block, ...] = context_value(_entered)
        return (len(entered) > 0 and entered[0] is self) or self in entered


class ThreadBell:
    """What a thread sleeps on, or a greenlet once gevent has replaced `threading.Lock`."""

    def __init__(self) -> None:
        self.host: object = None
        self._lock = threading.Lock()
        self._lock.acquire()

    def ring(self) -> None:
        try:
            if self._lock.locked():
                self._lock.release()
        except RuntimeError:  # Another thread has just rung.
            pass

    def sleep(self, seconds: float) -> None:
        self._lock.acquire(True, seconds)


class Turns:
    """Owns the latch, the stack of open blocks and the lines of waiters, for one process."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.process = process_id()
        self.latch = Latch()
        self.lines: dict[object, Any] = {}  # By block, need of the turn, and event loop.
        self.riders: dict[Any, Any] = {}  # Whom a durable commit may take along, by their bells.
        self.leaving: list[Any] = []  # Riders of the last such commit who have yet to wake.
        self.compacting_threads: list[int] = []
        self.threads_at_chores: set[int] = set()  # Those of them that were not asked to compact.
        self.must_roll_back = False  # A block has ended and is still on the stack.
        # Only the latch's holder changes these.
        self.innermost: Block | None = None
        self.is_compaction_due = False  # At the last look.
        self.locked: Writer | None = None
        self.severed: list[Block] = []

    def has_others_ahead(self) -> bool:
        """Whether a newcomer does better to ride than to lead, though the turn may be free.

        Those who are leaving may be back at once, and the last of them can then take all along.
        Threads in line would never get a turn between the commits of such a crowd.
        """
        return self.innermost is None and (len(self.leaving) > 0 or _THREADS in self.lines)

    def is_far_ahead_of_compaction(self, is_newcomer: bool) -> bool:
        """Each thread at a chore has already committed, so their number adds to the file."""
        is_crowded = len(self.threads_at_chores) >= _MOST_AT_CHORES
        return (
            (is_crowded or (is_newcomer and _THREADS in self.lines))
            and self.innermost is None
            and threading.get_ident() not in self.compacting_threads
        )

    def own_block(self, bound: Block | None) -> Block | None:
        """The block that a call belongs to. Raises if it should belong to one and cannot."""
        if bound is not None or self.severed:
            self._refuse_leftovers(bound)
        return self.deepest_of_caller(bound)

    def usable_block(self, bound: Block | None) -> Block | None:
        block = self.own_block(bound)
        if block is not None and block.is_doomed:
            raise self.doomed()
        return block

    def deepest_of_caller(self, bound: Block | None) -> Block | None:
        block = self.innermost
        while block is not None and not (block.is_open and (block is bound or block.is_entered())):
            block = block.parent
        return block

    def _refuse_leftovers(self, bound: Block | None) -> None:
        for block in self.severed:
            if not block.has_ended and (block is bound or block.is_entered()):
                raise self.out_of_turn()
        if bound is not None and bound.process != self.process:
            raise ClosedError(f"this transaction on {self.path} belongs to the parent process")
        if bound is not None and not bound.is_open:
            raise ClosedError(f"this transaction on {self.path} has ended; use the store itself")

    def stack(self) -> list[Block]:
        """The open blocks, innermost first."""
        blocks = []
        block = self.innermost
        while block is not None:
            blocks.append(block)
            block = block.parent
        return blocks

    def blocks_above(self, block: Block | None) -> list[Block]:
        """Those that must end before a member of `block` can write, innermost first."""
        blocks = self.stack()
        return blocks[: blocks.index(block)] if block in blocks else blocks

    def push(self, block: Block) -> None:
        block.parent = self.innermost
        block.is_open = True
        self.innermost = block

    def pop(self, block: Block) -> None:
        """Take `block` off the stack, and sever those that are open inside it."""
        if block is not self.innermost:
            self.severed = [*self.severed, *self.blocks_above(block)]
        self.innermost = block.parent
        block.is_open = False

    def sever(self, block: Block) -> None:
        self.severed = [*self.severed, block]
        self.pop(block)

    def end(self, block: Block) -> None:
        """Note that the owner has left. Needs no latch."""
        block.has_ended = True
        block.is_open = False
        if block in self.severed or (self.innermost is not None and block in self.stack()):
            self.must_roll_back = True

    def outermost_ended(self) -> Block | None:
        """The block to roll back. It also forgets the severed blocks that have ended."""
        self.must_roll_back = False
        self.severed = [block for block in self.severed if not block.has_ended]
        ended = [block for block in self.stack() if block.has_ended]
        return ended.pop() if ended else None

    def doomed(self) -> Error:
        return Error(
            f"a write to {self.path} failed half way, so its transaction is rolled back; "
            "to carry on after such a failure, put the write in a nested transaction"
        )

    def out_of_turn(self) -> Error:
        return Error(
            f"a transaction on {self.path} was not committed: it must end after those that are "
            "nested in it, and before the one around it"
        )
