"""Where a new thread starts with a copy of its starter's context, as it can from Python 3.14."""

import contextlib
import contextvars
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.children import run_python

PRELUDE = """
import asyncio, contextlib, contextvars, sys, threading, time, types
from concurrent.futures import ThreadPoolExecutor
from functools import partial

if sys.version_info < (3, 14):
    def start(self, start=threading.Thread.start):
        self.run = partial(contextvars.copy_context().run, self.run)
        start(self)

    threading.Thread.start = start
    flags = {name: getattr(sys.flags, name) for name in dir(sys.flags) if name[0] != "_"}
    sys.flags = types.SimpleNamespace(**flags, thread_inherit_context=1)

import dststore

db = dststore.open(sys.argv[1], timeout=10)
pool = ThreadPoolExecutor(1)

def directly(call):
    return call()

def in_copy(call):
    return contextvars.copy_context().run(call)

def in_thread(call):
    with ThreadPoolExecutor(1) as other:
        return other.submit(call).result()

def in_task(call):
    async def main():
        return call()
    return asyncio.run(main())

def in_thread_of_task(call):
    return asyncio.run(asyncio.to_thread(call))

WAYS = [directly, in_copy, in_thread, in_task, in_thread_of_task]
"""


def run(program, path):
    return run_python(PRELUDE + textwrap.dedent(program), path, PYTHON_THREAD_INHERIT_CONTEXT="1")


def test_a_rollback_spares_a_new_thread_and_all_that_it_starts(path):
    program = """
        pool = ThreadPoolExecutor(len(WAYS))
        with contextlib.suppress(KeyError), db.transaction():
            db["mine"] = 1
            print([pool.submit(way, partial(db.get, "mine")).result() for way in WAYS])
            jobs = [pool.submit(way, partial(db.incr, "theirs")) for way in WAYS]
            time.sleep(0.1)
            raise KeyError
        print(sorted(job.result() for job in jobs), dict(db))
    """
    assert run(program, path).splitlines() == [str([None] * 5), "[1, 2, 3, 4, 5] {'theirs': 5}"]


def test_a_context_that_is_handed_over_joins_in_a_thread_started_inside_the_block(path):
    program = """
        count = partial(db.incr, "count")
        with contextlib.suppress(KeyError), db.transaction():
            print(pool.submit(contextvars.copy_context().run, count).result())
            print(pool.submit(db.get, "count").result())
            print(in_thread_of_task(count), in_task(count), count())
            raise KeyError
        print(dict(db))
    """
    assert run(program, path).split() == ["1", "None", "2", "3", "4", "{}"]


def test_the_variables_of_others_are_still_inherited(path):
    program = """
        variable = contextvars.ContextVar("variable")
        with db.transaction():
            variable.set("inherited")
            print(in_thread(variable.get))
    """
    assert run(program, path) == "inherited"


def test_a_thread_started_by_a_memoized_call_waits_for_its_result(path):
    program = """
        jobs = []

        @db.memoize(version=1)
        def work():
            print("computed")
            if not jobs:
                jobs.append(None)
                jobs.append(pool.submit(work))
                time.sleep(0.1)
            return 7

        print(work(), jobs[1].result())
    """
    assert run(program, path).split() == ["computed", "7", "7"]


@pytest.mark.skipif("t" in getattr(sys, "abiflags", ""), reason="threads inherit by default")
def test_threads_are_left_alone_where_they_inherit_nothing():
    program = """
        import threading
        start = threading.Thread.start
        import dststore.sharing.single_flight
        print(threading.Thread.start is start)
    """
    assert run_python(program, PYTHON_THREAD_INHERIT_CONTEXT="0") == "True"


def begin_as_python_3_15(stack, transaction):
    stack.push(transaction.__exit__)
    return eval("transaction.__enter__()", vars(contextlib), {"transaction": transaction})


@pytest.mark.parametrize("begin", [contextlib.ExitStack.enter_context, begin_as_python_3_15])
def test_a_thread_can_wait_for_a_block_that_it_began_on_an_exit_stack(db, begin):
    with ThreadPoolExecutor(1) as pool:
        with contextlib.ExitStack() as stack:
            tx = pool.submit(
                contextvars.copy_context().run, begin, stack, db.transaction()
            ).result()
            tx["a"] = 1
            other = pool.submit(db.put, "b", 2)
            time.sleep(0.05)
        other.result()
    assert dict(db) == {"a": 1, "b": 2}
