"""The context managers that `Table.transaction` and `Table.edit` return."""

from __future__ import annotations

import copy
import sys
import threading
import weakref
from collections.abc import Callable, Coroutine
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from dststore.access import Access
from dststore.codec.keys import encode_key
from dststore.primitives import process_id
from dststore.sharing import loops
from dststore.sharing.connection import Connection
from dststore.sharing.steps import Begin, Commit, Ending, Presync, RollBack
from dststore.sharing.turns import Block
from dststore.sharing.waiting import note_what_must_run

MISSING: Any = object()

T = TypeVar("T")


class _Guarded:
    """Gives each `with` statement an `__exit__` that rolls the block back if it is dropped unused.

    Ctrl-C can land between the end of a block and the first line of `__exit__`. The transaction
    would then stay open, and swallow every later write. A `with` statement fetches `__exit__` just
    before it enters, and holds it for just as long as the block lasts, so its death tells us.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, transaction: Transaction[Any] | None, owner: type) -> Any:
        if transaction is None:
            return getattr(owner, self._name)
        way_out = partial(getattr(transaction, self._name))  # No traceback refers to this.
        block = transaction._upcoming = Block()
        block.guard = weakref.ref(way_out, partial(_dropped, transaction._connection, block))
        return way_out


def _dropped(connection: Connection, block: Block, guard: object) -> None:
    connection.abandon(block, RollBack(), False)
    block.guard = None


class Transaction(Generic[T]):
    """Commits when its block ends, and rolls back when the block raises or is cancelled."""

    if TYPE_CHECKING:

        def __exit__(self, kind: object, error: object, traceback: object, /) -> None: ...
        async def __aexit__(self, kind: object, error: object, traceback: object, /) -> None: ...
    else:
        __exit__ = _Guarded("_leave")
        __aexit__ = _Guarded("_leave_async")

    def __init__(self, access: Access) -> None:
        self._access = access
        self._connection = access.writer()
        self._upcoming: Block | None = None
        self._entered: list[Block] = []

    def __enter__(self) -> T:
        block = self._next_block()
        try:
            note_what_must_run(block, None if block.guard is None else sys._getframe(1))
            self._connection.write(self._access.block, Begin(block))
            return self._start(block)
        except BaseException:
            self._abandon(block, RollBack())
            raise

    def __aenter__(self) -> Coroutine[Any, Any, T]:
        return self._enter_async(self._next_block())

    async def _enter_async(self, block: Block) -> T:
        try:
            block.thread = threading.get_ident()
            await loops.write(self._connection, self._access.block, Begin(block))
            return self._start(block)
        except BaseException:
            self._abandon_on_loop(block)
            raise

    def _next_block(self) -> Block:
        block, self._upcoming = self._upcoming, None
        return Block() if block is None or block.has_ended else block

    def _start(self, block: Block) -> T:
        block.join()
        value = self._after_begin(self._access.bound_to(block))
        self._entered.append(block)
        return value

    def _leave(self, kind: object, error: object, traceback: object) -> None:
        block = self._entered.pop()
        try:
            if kind is None and block.process == process_id():
                self._before_commit(self._access.bound_to(block))
                self._connection.write(block, Commit(block))
        finally:
            self._abandon(block, RollBack())

    def _leave_async(self, kind: object, *details: object) -> Coroutine[Any, Any, None]:
        block = self._entered.pop()
        return self._end_async(block, kind is None, block.guard and block.guard())

    async def _end_async(self, block: Block, is_success: bool, way_out: object) -> None:
        """Holds `way_out`, which the statement lets go of before it awaits this."""
        try:
            if is_success and block.process == process_id():
                await self._commit_async(block)
        finally:
            self._abandon_on_loop(block)

    async def _commit_async(self, block: Block) -> None:
        """Nothing is awaited after the commit, so a cancellation always means a rollback."""
        connection = self._connection
        await loops.write(connection, block, Ending(block))
        self._before_commit(self._access.bound_to(block))
        if connection.durable and block.parent is None:
            ending = Ending(block)
            await loops.write(connection, block, ending)
            if ending.has_changes:
                await loops.write_in_thread(connection, block, Presync(block))
        commit = Commit(block)
        commit.leaves_compaction = True
        await loops.write(connection, block, commit)
        if commit.is_compaction_due:
            loops.compact_in_background(connection)

    def _abandon_on_loop(self, block: Block) -> None:
        step = RollBack()
        step.leaves_compaction = True
        self._abandon(block, step)
        if step.is_compaction_due:
            loops.compact_in_background(self._connection)

    def _abandon(self, block: Block, step: RollBack) -> None:
        self._connection.abandon(block, step, True)
        block.guard = None

    def _after_begin(self, access: Access) -> T:
        """What `as` receives. `access` is bound to the new block."""
        raise NotImplementedError

    def _before_commit(self, access: Access) -> None:
        pass


class Bound(Transaction[T]):
    """Yields a table that is bound to the transaction."""

    def __init__(self, access: Access, table: Callable[[Access], T]) -> None:
        super().__init__(access)
        self._table = table

    def _after_begin(self, access: Access) -> T:
        return self._table(access)


class Edit(Transaction[T]):
    """Reads a value at the start of a transaction, and writes it back at the end."""

    def __init__(self, access: Access, key: object, default: object) -> None:
        super().__init__(access)
        self._key = key
        self._default = default

    def _after_begin(self, access: Access) -> Any:
        self._value, self._expiry = access.with_expiry(encode_key(self._key), self._default)
        if self._value is MISSING:
            raise KeyError(self._key)
        if self._value is self._default:
            self._value = copy.deepcopy(self._default)  # The caller may use it for other keys.
        return self._value

    def _before_commit(self, access: Access) -> None:
        access.put(encode_key(self._key), self._value, self._expiry, True)
