"""How watchers sleep and are woken, in threads, tasks and greenlets."""

import _thread
import asyncio
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest
import trio

import dststore
from dststore.sharing.watching import listener
from tests.children import run_python
from tests.crash import seam
from tests.crash.child import run_in_child

PATIENCE = 60

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a futex")


@pytest.fixture
def asleep(monkeypatch):
    """Is set when a watcher sleeps. It then never looks by itself, so only a ring wakes it."""
    from dststore.system.futex import Futex

    event, wait = threading.Event(), Futex.wait
    monkeypatch.setattr(listener, "LONGEST_WAIT", 3 * PATIENCE)
    monkeypatch.setattr(listener, "UNRUNG", 0)
    monkeypatch.setattr(Futex, "wait", lambda *given: event.set() or wait(*given))
    return event


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


def in_use(path):
    """The threads, and the descriptors and maps of the file."""
    links = [os.path.realpath(f"/proc/self/fd/{fd}") for fd in os.listdir("/proc/self/fd")]
    with open("/proc/self/maps") as maps:
        return set(sys._current_frames()), links.count(str(path)), maps.read().count(str(path))


def expect_no_more_in_use(path, before):
    eventually(lambda: (now := in_use(path))[0] <= before[0] and now[1:] == before[1:])


async def first(watcher):
    return await anext(watcher, None)


TAKERS = {
    "for": lambda watcher: next(watcher, None),
    "asyncio": lambda watcher: asyncio.run(first(watcher)),
    "trio": lambda watcher: trio.run(first, watcher),
}


@pytest.fixture(params=TAKERS)
def take(request):
    return TAKERS[request.param]


@pytest.mark.parametrize("cause", ["commit", "watcher closes", "store closes"])
def test_a_wait_ends_at_once_and_leaves_nothing(path, asleep, take, cause):
    with dststore.open(path) as db:
        db["old"] = 0
    before = in_use(path)
    with dststore.open(path, "r") as reader, ThreadPoolExecutor() as pool:
        watcher = reader.watch()
        waiting = pool.submit(take, watcher)
        assert asleep.wait(PATIENCE)
        if cause == "commit":
            run_python("import sys, dststore; dststore.open(sys.argv[1])['k'] = 1", path)
            assert waiting.result(PATIENCE).key == "k"
        elif cause == "watcher closes":
            watcher.close()
            assert waiting.result(PATIENCE) is None
        else:
            reader.close()
            assert isinstance(waiting.exception(PATIENCE), dststore.ClosedError)
    expect_no_more_in_use(path, before)


def test_a_close_just_before_the_sleep_is_not_missed(db, asleep, take, monkeypatch):
    from dststore.system.futex import Futex

    is_near, has_rung, wait, ring = threading.Event(), threading.Event(), Futex.wait, Futex.ring

    def late_wait(*given):
        is_near.set()
        has_rung.wait(PATIENCE)
        return wait(*given)

    monkeypatch.setattr(Futex, "wait", late_wait)
    monkeypatch.setattr(Futex, "ring", lambda *given: ring(*given) or has_rung.set())
    with ThreadPoolExecutor() as pool, db.watch() as watcher:
        waiting = pool.submit(take, watcher)
        assert is_near.wait(PATIENCE)
        watcher.close()
        assert waiting.result(PATIENCE) is None


def test_ctrl_c_ends_a_wait_and_loses_nothing(db, asleep):
    def interrupt():
        asleep.wait(PATIENCE)
        while not handled:  # One that comes just before the sleep is handled only after it.
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.01)

    def raise_once(*details):
        if not handled:
            handled.append(True)
            raise KeyboardInterrupt

    handled, watcher, usual = [], db.watch(), signal.signal(signal.SIGINT, raise_once)
    try:
        with ThreadPoolExecutor() as pool, pytest.raises(KeyboardInterrupt):
            pool.submit(interrupt)
            next(watcher)
    finally:
        signal.signal(signal.SIGINT, usual)
    db["k"] = 1
    assert next(watcher).key == "k"


def test_a_cancelled_task_of_asyncio_leaves_no_thread_and_loses_nothing(db, path, asleep):
    async def main(watcher):
        asyncio.get_running_loop().run_in_executor = None
        before, task = in_use(path), asyncio.ensure_future(anext(watcher))
        while not asleep.is_set():
            await asyncio.sleep(0.001)
        with pytest.raises(dststore.Error, match="another thread or task"):
            await anext(watcher)
        task.cancel()
        await asyncio.wait([task])
        expect_no_more_in_use(path, before)
        asyncio.get_running_loop().call_soon(db.put, "k", 1)
        return (await anext(watcher)).key

    assert asyncio.run(main(db.watch())) == "k"


def test_a_cancelled_task_of_trio_leaves_no_thread_and_loses_nothing(db, path, asleep):
    async def put():
        db["k"] = 1

    async def main(watcher):
        before = in_use(path)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(first, watcher)
            while not asleep.is_set():
                await trio.sleep(0.001)
            nursery.cancel_scope.cancel()
        expect_no_more_in_use(path, before)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(put)
            return (await anext(watcher)).key

    assert trio.run(main, db.watch()) == "k"


def test_a_compaction_rings_in_the_file_that_it_replaces(db, path, monkeypatch):
    from dststore.system.futex import Futex

    rings = []
    with dststore.open(path, "r") as reader, reader.watch(timeout=0) as watcher:
        watcher._feed.wait(0)
        monkeypatch.setattr(Futex, "ring", lambda *given: rings.append(given))
        db.compact()
        assert len(rings) == 1


def test_a_wait_polls_where_there_is_no_futex(db, take):
    with seam.replaced(doorbell_of=lambda fd: None), ThreadPoolExecutor() as pool:
        watcher = db.watch(timeout=0.01)
        assert take(watcher) is None
        watcher.timeout = PATIENCE
        waiting = pool.submit(take, watcher)
        db["k"] = 1
        assert waiting.result().key == "k"


def test_a_task_polls_if_no_thread_can_start(db, monkeypatch):
    def refuse(*given):
        refusals.append(asyncio.get_running_loop().call_soon(db.put, "k", 1))
        raise RuntimeError("can't start new thread")

    refusals = []
    monkeypatch.setattr(listener, "_thread", mock.Mock(wraps=_thread, start_new_thread=refuse))
    assert asyncio.run(first(db.watch(timeout=PATIENCE))).key == "k"
    assert refusals


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_that_is_forked_during_a_wait_watches_and_closes_on_its_own(db, asleep):
    def child():
        signal.alarm(PATIENCE)
        own = db.watch(timeout=0)
        db["k"] = 1
        db["k"] = 2
        assert [change.value for change in own] == [1, 2]
        watcher.close()
        db.close()

    with ThreadPoolExecutor() as pool, db.watch() as watcher:
        waiting = pool.submit(TAKERS["asyncio"], watcher)
        assert asleep.wait(PATIENCE)
        run_in_child(child)
        assert waiting.result(PATIENCE).value == 1


def test_a_task_that_is_left_waiting_does_not_keep_python_from_exiting(path):
    program = """
        import asyncio, sys, dststore
        from dststore.sharing.watching import listener
        listener.LONGEST_WAIT, listener.UNRUNG = 1000, 0
        loop = asyncio.new_event_loop()
        loop.set_exception_handler(lambda *details: None)
        task = asyncio.ensure_future(anext(dststore.open(sys.argv[1]).watch()), loop=loop)
        while len(sys._current_frames()) < 2:
            loop.run_until_complete(asyncio.sleep(0.001))
        print(task.done())
    """
    assert run_python(program, path) == "False"
