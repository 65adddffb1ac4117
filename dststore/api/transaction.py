"""The context managers that `Table.transaction` and `Table.edit` return."""

from __future__ import annotations

import threading
from collections.abc import Coroutine

from dststore.api.handle import MISSING, Binding, Handle
from dststore.codec.identity import can_change
from dststore.codec.libraries import Late
from dststore.errors import warn_caller
from dststore.hints import TYPE_CHECKING, Any, Generic, TypeVar, cast
from dststore.primitives.process import process_id
from dststore.sharing.scope import Guarded, Scope
from dststore.sharing.steps import Begin, Commit, Ending, Presync, RollBack
from dststore.sharing.turns import Block

if TYPE_CHECKING:
    import copy

    from dststore.sharing import async_writes
else:
    copy = Late("copy")
    async_writes = Late("dststore.sharing.async_writes")

T = TypeVar("T")


class Transaction(Binding, Generic[T]):
    """Commits when its block ends, and rolls back when the block raises or is cancelled."""

    __slots__ = ()

    if TYPE_CHECKING:

        def __enter__(self) -> T: ...
        def __exit__(self, kind: object, error: object, traceback: object, /) -> None: ...
        async def __aexit__(self, kind: object, error: object, traceback: object, /) -> None: ...

    def __aenter__(self) -> Coroutine[Any, Any, T]:
        return self._enter_async(self._next_block())

    async def _enter_async(self, block: Block) -> T:
        try:
            block.thread = threading.get_ident()
            await async_writes.write(self._connection, self._bound, Begin(block))
            return cast(T, self._start(block))
        except BaseException:
            self._abandon_on_loop(block)
            raise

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
        await async_writes.write(connection, block, Ending(block))
        self._before_commit(block)
        if connection.durable and block.parent is None:
            ending = Ending(block)
            await async_writes.write(connection, block, ending)
            if ending.has_changes:
                await async_writes.write_in_thread(connection, block, Presync(block))
        commit = Commit(block)
        await async_writes.write(connection, block, commit)
        if commit.is_compaction_due:
            async_writes.compact_in_background(connection)

    def _abandon_on_loop(self, block: Block) -> None:
        step = RollBack()
        step.defers_chore = True
        self._abandon(block, step)
        if step.is_compaction_due:
            async_writes.compact_in_background(self._connection)

    if not TYPE_CHECKING:
        __exit__ = Guarded(Scope._leave)
        __aexit__ = Guarded(_leave_async)


class Edit(Transaction[Any]):
    """Reads a value at the start of a transaction, and writes it back at the end."""

    def __init__(self, table: Handle, key: object, default: object) -> None:
        super().__init__(table, Handle)
        self._key = key
        self._default = default

    def _after_begin(self, block: Block) -> Any:
        value, self._expiry = self._table._bound_to(Handle, block)._with_expiry(self._key)
        if value is MISSING and self._default is MISSING:
            raise KeyError(self._key)
        # A copy, since the caller may use the default for other keys.
        self._value = copy.deepcopy(self._default) if value is MISSING else value
        if not can_change(self._value):
            warn_caller(
                f"edit stores only changes made in place, and a value of type "
                f"{type(self._value).__name__} cannot have any; use incr for a counter, or read "
                "and assign the key inside a transaction"
            )
        return self._value

    def _before_commit(self, block: Block) -> None:
        self._table._bound_to(Handle, block)._put_until(self._key, self._value, self._expiry)
