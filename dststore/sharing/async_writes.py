"""Writing from a task without blocking its event loop, which is asyncio's or trio's."""

from __future__ import annotations

import contextlib
import contextvars
import sys
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from dststore.compaction import throttle
from dststore.errors import Error
from dststore.primitives.process import process_id
from dststore.sharing.connection import Connection
from dststore.sharing.steps import Call, Step
from dststore.sharing.turns import Block
from dststore.sharing.waiting import running_loop

_PAUSE = 0.001
_MOST_PAUSES = 1000

_compacting: set[tuple[int, int]] = set()


async def write(connection: Connection, bound: Block | None, step: Step) -> None:
    """As `Connection.write`. It does not yield if the turn is free, nor after the step has run."""
    bell = new_bell()
    step.defers_chore = True
    with connection.waiter(bound, step, bell) as waiter:
        while True:
            if _compacting and waiter.is_first() and connection.is_between_transactions():
                await _give_way_to_compaction(connection)
            if waiter.is_first() and connection.must_sync_to_begin():
                await bell.in_thread(partial(connection.attempt, bound, Call(bool)))
            if (waiter.is_first() or step.is_waiting) and connection.retry(bound, step, waiter):
                return
            await bell.sleep(waiter.next_pause())


async def write_in_thread(connection: Connection, bound: Block, step: Step) -> None:
    """A cancellation is raised only once the step is over."""
    await new_bell().in_thread(partial(connection.write, bound, step))


def compact_in_background(connection: Connection) -> None:
    """Not awaited, since a cancellation there would pass for the failure of a finished commit."""

    def make_an_empty_commit() -> None:
        try:
            with contextlib.suppress(OSError, Error):  # Then it is left to the next commit.
                contextvars.Context().run(connection.write, None, Step())
        finally:
            _compacting.discard(key)

    key = (process_id(), id(connection))
    if key not in _compacting:
        _compacting.add(key)
        try:
            threading.Thread(target=make_an_empty_commit, name="dststore compaction").start()
        except RuntimeError:
            make_an_empty_commit()


async def _give_way_to_compaction(connection: Connection) -> None:
    """Or tasks would outrun the thread that does their shares."""
    for _ in range(_MOST_PAUSES):
        if (process_id(), id(connection)) not in _compacting:
            return
        if throttle.allows(connection.path, connection.latest().nodes.horizon):
            return
        await sleep(_PAUSE)


async def sleep(seconds: float) -> None:
    await new_bell().sleep(seconds)


def is_in_task() -> bool:
    return _bell_of_task() is not None


def new_bell() -> _AsyncioBell | _TrioBell:
    bell = _bell_of_task()
    if bell is None:
        raise Error("`async with` on a store needs a task of asyncio or trio")
    return bell


def _bell_of_task() -> _AsyncioBell | _TrioBell | None:
    if (loop := running_loop()) is not None and sys.modules["asyncio"].current_task() is not None:
        return _AsyncioBell(loop)
    if "trio" in sys.modules:
        with contextlib.suppress(RuntimeError):
            return _TrioBell(sys.modules["trio"])
    return None


class _AsyncioBell:
    def __init__(self, loop: Any) -> None:
        self.host = loop
        self._asyncio = sys.modules["asyncio"]
        self._rung = self._asyncio.Event()

    def ring(self) -> None:
        with contextlib.suppress(RuntimeError):  # The loop is closed.
            self.host.call_soon_threadsafe(self._rung.set)

    async def sleep(self, seconds: float) -> None:
        timer = self.host.call_later(seconds, self._rung.set)
        try:
            await self._rung.wait()
        finally:
            timer.cancel()
        self._rung.clear()

    async def in_thread(self, work: Callable[[], object]) -> None:
        future = self._asyncio.wrap_future(_in_new_thread(work))
        cancellation = None
        while not future.done():
            try:
                await self._asyncio.wait([future])
            except self._asyncio.CancelledError as error:
                cancellation = error
        if cancellation is not None:
            raise cancellation from future.exception()
        future.result()


def _in_new_thread(work: Callable[[], object]) -> Any:
    """Not a pool's thread: those may all be waiting for our lock, and are refused during exit."""
    future = sys.modules["concurrent.futures"].Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    try:
        threading.Thread(target=contextvars.copy_context().run, args=[run], name="dststore").start()
    except RuntimeError:
        run()
    return future


class _TrioBell:
    def __init__(self, trio: Any) -> None:
        self.host = trio.lowlevel.current_trio_token()
        self._trio = trio
        self._rung = trio.Event()

    def ring(self) -> None:
        with contextlib.suppress(self._trio.RunFinishedError):
            self.host.run_sync_soon(lambda: self._rung.set())

    async def sleep(self, seconds: float) -> None:
        with self._trio.move_on_after(seconds):
            await self._rung.wait()
        self._rung = self._trio.Event()

    async def in_thread(self, work: Callable[[], object]) -> None:
        await self._trio.to_thread.run_sync(work, limiter=self._trio.CapacityLimiter(1))
        await self._trio.lowlevel.checkpoint_if_cancelled()
