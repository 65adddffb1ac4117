"""How a `with` statement begins a block, and makes sure of its end."""

from __future__ import annotations

import sys
import threading
import weakref
from functools import partial

from dststore.hints import Any
from dststore.primitives.process import COMPILED, process_id
from dststore.sharing.connection import Connection
from dststore.sharing.steps import Begin, Commit, RollBack
from dststore.sharing.turns import Block
from dststore.sharing.waiting import running_loop

_IS_GENERATOR = 0x20  # `inspect.CO_GENERATOR`, which is slow to import.
_CALLER = 0 if COMPILED else 1  # Compiled code has no frame of its own.


class Scope:
    """Owns the blocks that have been entered through it. `bound` is the block to nest them in."""

    def _prepare(self, connection: Connection, bound: Block | None) -> None:
        self._connection = connection
        self._bound = bound
        self._upcoming: Block | None = None
        self._entered: list[Block] = []

    def __enter__(self) -> Any:
        block = self._next_block()
        try:
            _note_what_must_run(block, sys._getframe(_CALLER))
            self._connection.write(self._bound, Begin(block))
            return self._start(block)
        except BaseException:
            self._abandon(block, RollBack())
            raise

    def _next_block(self) -> Block:
        block, self._upcoming = self._upcoming, None
        return Block() if block is None or block.has_ended else block

    def _start(self, block: Block) -> Any:
        block.join()
        value = self._after_begin(block)
        self._entered.append(block)
        return value

    def _leave(self, kind: object, error: object, traceback: object) -> None:
        block: Block = self._entered.pop()
        try:
            if kind is None and block.process == process_id():
                self._before_commit(block)
                self._connection.write(block, Commit(block))
        finally:
            self._abandon(block, RollBack())

    def _abandon(self, block: Block, step: RollBack) -> None:
        self._connection.abandon(block, step, True)
        block.guard = None

    def _after_begin(self, block: Block) -> Any:
        """What `as` receives."""

    def _before_commit(self, block: Block) -> None:
        pass


class Guarded:
    """Gives each `with` statement an `__exit__` that rolls the block back if it is dropped unused.

    Ctrl-C can land between the end of a block and the first line of `__exit__`. The transaction
    would then stay open, and swallow every later write. A `with` statement fetches `__exit__` just
    before it enters, and holds it for just as long as the block lasts, so its death tells us.
    """

    def __init__(self, method: Any) -> None:
        self._method = method

    def __get__(self, instance: Any, owner: Any) -> Any:
        return self._method if instance is None else self._way_out(instance)

    def _way_out(self, scope: Scope) -> Any:
        way_out = partial(self._method, scope)  # No traceback refers to this.
        block = Block()
        block.guard = weakref.ref(way_out, partial(_dropped, scope._connection, block))
        scope._upcoming = block
        return way_out


def _dropped(connection: Connection, block: Block, guard: object) -> None:
    connection.abandon(block, RollBack(), False)
    block.guard = None


def _note_what_must_run(block: Block, caller: Any) -> None:
    """A block stays in its thread, unless a generator holds it or no `with` statement does."""
    thread = threading.get_ident()  # Under gevent, this tells greenlets apart.
    # From Python 3.15, an `ExitStack` fetches `__exit__` just as a `with` statement does.
    has_no_statement = block.guard is None or caller.f_globals.get("__name__") == "contextlib"
    can_move = has_no_statement or caller.f_code.co_flags & _IS_GENERATOR
    if not can_move or thread == threading.main_thread().ident:
        block.thread = thread
    else:
        block.loop = running_loop() or _loop_that_resumes(caller)


def _loop_that_resumes(frame: Any) -> object:
    """FastAPI runs each half of a dependency in a pool's thread, and its loop starts the second."""
    while frame and (frame.f_code.co_flags & _IS_GENERATOR or _package(frame) == "contextlib"):
        frame = frame.f_back
    if frame and _package(frame) in ("anyio", "starlette"):
        return getattr(threading.current_thread(), "loop", None)
    return None


def _package(frame: Any) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]
