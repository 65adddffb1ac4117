"""A fork from C, as uWSGI makes, runs none of Python's hooks."""

import textwrap

import pytest

import dststore
from tests.children import run_python

PRELUDE = """
import ctypes, os, signal, sys, dststore
fork = ctypes.PyDLL(None).fork
db = dststore.open(sys.argv[1])
for _ in range(int(sys.argv[2])):
    db["warm"] = True

def spawn(work):
    if (child := fork()) == 0:
        work()
        os._exit(0)
    return child

def join(child):
    assert os.waitpid(child, 0)[1] == 0
"""


@pytest.fixture
def run(path, streak):
    return lambda program: run_python(PRELUDE + textwrap.dedent(program), path, streak)


def test_parent_and_children_lose_no_update(run):
    program = """
        def count():
            for _ in range(500):
                db.incr("count")

        children = [spawn(count), spawn(count)]
        count()
        for child in children:
            join(child)
        print(db["count"])
    """
    assert run(program) == "1500"


def test_a_child_neither_sees_nor_frees_its_parent_s_transaction(run):
    program = """
        db.close()
        db = dststore.open(sys.argv[1], timeout=0)

        def intrude():
            assert "open" not in db
            try:
                db["child"] = 1
            except dststore.LockTimeout:
                return db.close()
            os._exit(1)

        with db.transaction():
            db["open"] = 1
            join(spawn(intrude))
            join(spawn(intrude))
        print(db["open"], "child" in db)
    """
    assert run(program) == "1 False"


def test_a_child_does_not_keep_the_lock_of_a_parent_that_died(run, path):
    program = """
        def parent():
            with db.transaction():
                db["unfinished"] = 1
                spawn(lambda: (os.close(done), os.read(stay, 1), db.put("orphan", 1)))
                os._exit(0)

        stay, done = os.pipe()
        join(spawn(parent))
        os.close(done)
    """
    run(program)
    with dststore.open(path) as db:
        assert db["orphan"] == 1 and "unfinished" not in db


def test_a_child_writes_although_another_thread_was_opening_a_lock_at_the_fork(run):
    program = """
        import threading
        from dststore import system

        def open_file(*arguments, original=system.open_file):
            if not opening.is_set():
                opening.set()
                forked.wait()
            return original(*arguments)

        opening, forked = threading.Event(), threading.Event()
        system.open_file = open_file
        threading.Thread(target=db.sync).start()
        opening.wait()
        child = spawn(lambda: (signal.alarm(60), db.put("child", 1)))
        forked.set()
        join(child)
        print(db["child"])
    """
    assert run(program) == "1"
