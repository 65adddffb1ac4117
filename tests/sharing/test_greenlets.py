"""gevent replaces the locks and sleeps of a whole process, so each case has one of its own."""

import textwrap

import pytest

from tests.children import run_python

PATCH = "from gevent import monkey; monkey.patch_all()\n"
OPEN = "import sys, dststore; db = dststore.open(sys.argv[1])\n"


@pytest.fixture(params=[PATCH + OPEN, OPEN + PATCH], ids=["patched first", "patched after opening"])
def under_gevent(request, path):
    return lambda program: run_python(request.param + textwrap.dedent(program), path)


def test_a_put_waits_for_another_greenlet_s_transaction_and_outlives_its_failure(under_gevent):
    program = """
        import contextlib, gevent

        def fail():
            with contextlib.suppress(KeyError), db.transaction():
                db["undone"] = 1
                gevent.sleep(0.02)
                raise KeyError

        def put():
            db["seen"] = "undone" in db

        gevent.joinall([gevent.spawn(fail), gevent.spawn(put)], raise_error=True)
        print(dict(db))
    """
    assert under_gevent(program) == "{'seen': False}"


def test_several_greenlets_wait_for_another_writer(under_gevent):
    program = """
        import gevent

        with dststore.open(sys.argv[1]) as other, other.transaction():
            waiters = [gevent.spawn(db.incr, "count") for _ in range(5)]
            waiters += [gevent.spawn(db.put, key, 0) for key in "ab"]
            gevent.sleep(0.02)
        gevent.joinall(waiters, raise_error=True)
        print(sorted(db.items()))
    """
    assert under_gevent(program) == "[('a', 0), ('b', 0), ('count', 5)]"


def test_a_greenlet_that_is_killed_rolls_back(under_gevent):
    program = """
        import gevent

        def hang():
            with db.transaction():
                db["undone"] = 1
                gevent.sleep(1000)

        greenlet = gevent.spawn(hang)
        gevent.sleep(0)
        greenlet.kill()
        with dststore.open(sys.argv[1], timeout=0) as other:
            other["next"] = 2
        print(dict(db))
    """
    assert under_gevent(program) == "{'next': 2}"


def test_a_watcher_waits_without_stopping_other_greenlets(under_gevent):
    program = """
        import gevent
        watcher, seen = db.watch(), []
        for end in (gevent.Greenlet.kill, lambda _: watcher.close(), lambda _: db.close()):
            def read():
                try:
                    seen.extend(change.value for change in watcher)
                    seen.append("ended")
                except dststore.ClosedError:
                    seen.append("closed")
            reader, count = gevent.spawn(read), len(seen)
            gevent.sleep(0.01)
            db["k"] = count
            while len(seen) == count:
                gevent.sleep(0.001)
            end(reader)
            reader.join()
            if seen[-1] == "ended":
                watcher = db.watch()
        print(seen)
    """
    assert under_gevent(program) == "[0, 1, 'ended', 3, 'closed']"


def test_a_greenlet_that_would_wait_for_itself_is_told_at_once(under_gevent):
    program = """
        import contextvars

        with db.transaction():
            try:
                contextvars.Context().run(db.put, "a", 1)
            except dststore.Error as error:
                print(type(error).__name__)
    """
    assert under_gevent(program) == "Error"
