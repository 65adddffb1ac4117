"""Durable writes that wait together share one sync, and nothing else."""

import contextlib
import errno
import os
import random
import signal
import sys
import threading
import time
from functools import partial
from types import SimpleNamespace

import pytest

import dststore
from dststore import system
from dststore.sharing import turns
from dststore.sharing.steps import Step
from tests.children import run_python
from tests.crash import seam
from tests.crash.disk import Disk, restore
from tests.sharing.actors import PATIENCE, PROCESSES, Child, Failure, Thread, take_turns, wait_for


@pytest.fixture
def db(path):
    with dststore.open(path, durable=True) as db:
        db["first"] = 0  # Now the space ahead is ready, and a commit makes just one sync.
        yield db


def turns_of(db):
    return db._connection.waiter(None, Step(), turns.ThreadBell())._turns


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the other side never got there"
        time.sleep(0.001)


class Gathering:
    """Makes this thread's next write the leader of `calls`, which each run in a thread.

    It stops once it has the lock, until all are asleep in this order. Until `may_poll`, which the
    first sync sets, they wake only when they are rung.
    """

    def __init__(self, db, *calls):
        self.threads = []
        self.syncs = 0
        self.may_poll = False
        self.in_sync = lambda: None
        self._turns = turns_of(db)
        self._calls = list(calls)

    def _lock_file(self, fd, wanted):
        seam.NATIVE.lock_file(fd, wanted)
        while wanted and self._calls:
            self.threads.append(Thread(self._calls.pop(0)))
            wait_until(lambda: len(self._turns.riders) == len(self.threads))

    def _sync_range(self, sync_range, *arguments):
        self.syncs += 1
        self.may_poll = True
        self.in_sync()
        sync_range(*arguments)

    @contextlib.contextmanager
    def __call__(self):
        def new_lock():
            def acquire(*timed):
                while not lock.acquire(True, 0.001) and not self.may_poll:
                    pass

            lock = threading.Lock()
            return SimpleNamespace(acquire=acquire, release=lock.release, locked=lock.locked)

        counted = partial(self._sync_range, system.sync_range)
        with (
            seam.replaced(lock_file=self._lock_file, sync_range=counted),
            pytest.MonkeyPatch.context() as patch,
        ):
            patch.setattr(turns, "threading", SimpleNamespace(Lock=new_lock))
            try:
                yield self
            finally:
                wait_until(lambda: all(thread.is_done() for thread in self.threads))

    def outcomes(self):
        return [outcome_of(thread.result) for thread in self.threads]


def gathered(db, *calls):
    return Gathering(db, *calls)()


def outcome_of(call):
    try:
        return call()
    except Exception as error:
        return type(error)


def edits(table):
    return [
        partial(table.put, "a", 1),
        partial(table.add, "a", 2),
        partial(table.incr, "a", 5),
        partial(table.__delitem__, "absent"),
        partial(table.incr, "text"),
        partial(table.touch, "a", 1000),
        partial(table.update_if, {"a": 6}, {"b": 7, "text": dststore.ABSENT}),
        partial(table.update_if, {"a": 1}, {"c": 8}),
        partial(table.incr, "text", 3),
        partial(table.__delitem__, "first"),
    ]


def test_one_sync_gives_each_the_answer_that_it_would_get_in_turn(db, tmp_path):
    with dststore.open(tmp_path / "plain.db") as plain:
        plain.update(first=0, text="text")
        expected = [outcome_of(edit) for edit in edits(plain)]
        with gathered(db, *edits(db)) as group:
            db["text"] = "text"
        assert group.outcomes() == expected and {KeyError, TypeError, 6} < set(expected)
        assert dict(db) == dict(plain) == {"a": 6, "b": 7, "text": 3}
    assert group.syncs == 1 and db.check() == []


def test_nobody_returns_and_nothing_shows_before_the_sync_is_over(db, path):
    def look():
        time.sleep(0.02)
        seen.append((dict(db), dict(reader), [each.is_done() for each in group.threads]))

    seen = []
    with dststore.open(path, "r") as reader:
        with gathered(db, partial(db.put, "a", 1), partial(db.add, "leader", 2)) as group:
            group.in_sync = look
            db["leader"] = 1
        assert seen == [({"first": 0}, {"first": 0}, [False, False])]
        assert dict(reader) == {"first": 0, "leader": 1, "a": 1}


def test_a_refusal_goes_to_its_caller_alone_and_leaves_nothing_behind(db):
    users = db.table("users")
    users.create_index("mail", unique=True)
    users["warm"] = {"mail": "w"}
    calls = [
        partial(users.put, "twin", {"mail": "l"}),
        partial(users.update_if, {}, {"half": {"mail": "h"}, "twin": {"mail": "l"}}),
        partial(users.put, "other", {"mail": "h"}),
    ]
    with gathered(db, *calls) as group:
        users["leader"] = {"mail": "l"}
    assert group.outcomes() == [dststore.DuplicateError, dststore.DuplicateError, None]
    assert set(users) == {"warm", "leader", "other"}
    assert group.syncs == 1 and db.check() == []


def test_a_value_with_no_room_fails_alone(db):
    def allocate(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    large = partial(db.update_if, {}, {"half": 1, "large": bytes(200_000)})
    with seam.replaced(allocate=allocate), gathered(db, large, partial(db.put, "a", 1)) as group:
        db["leader"] = 1
    assert group.outcomes() == [OSError, None]
    assert dict(db) == {"first": 0, "leader": 1, "a": 1} and db.check() == []


@pytest.mark.parametrize("comes_again", [True, False], ids=["the step's", "a signal handler's"])
def test_any_other_error_goes_to_the_thread_that_it_belongs_to(db, comes_again):
    def allocate(*arguments):
        if comes_again or not raised:
            raised.append(True)
            raise Failure
        seam.NATIVE.allocate(*arguments)

    raised, large = [], partial(db.put, "large", bytes(200_000))
    with seam.replaced(allocate=allocate), gathered(db, large) as group:
        own = outcome_of(partial(db.put, "leader", 1))
        group.may_poll = True
    assert [own, *group.outcomes()] == ([None, Failure] if comes_again else [Failure, None])
    assert set(db) == {"first", "leader" if comes_again else "large"}


def test_a_failed_sync_fails_all_who_shared_it(path):
    def fail():
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    db = dststore.open(path, durable=True, timeout=0)
    db["first"] = 0
    with gathered(db, partial(db.put, "a", 1), partial(db.add, "leader", 2)) as group:
        group.in_sync = fail
        assert outcome_of(partial(db.put, "leader", 1)) is OSError
    for thread in group.threads:
        with pytest.raises(OSError) as caught:
            thread.result()
        assert (caught.value.errno, caught.value.filename) == (errno.EIO, db.path)
    assert dict(db) == {"first": 0}
    with pytest.raises(OSError, match="an earlier sync failed"):
        db.close()


def test_when_the_leader_is_interrupted_the_others_start_afresh(db):
    def interrupt():
        group.in_sync = lambda: None
        raise KeyboardInterrupt

    db.put("count", 10)
    calls = [
        partial(db.incr, "count"),
        partial(db.add, "leader", "rider"),
        partial(db.update_if, {"x": dststore.ABSENT}, {"y": 1}),
        partial(db.touch, "z"),
        partial(db.incr, "w", 2),
    ]
    with gathered(db, *calls) as group, pytest.raises(KeyboardInterrupt):
        group.in_sync = interrupt
        db.update_if({}, {"leader": 1, "x": 1, "z": 1, "w": "text", "count": 100})
    assert group.outcomes() == [11, True, True, False, 2]
    assert dict(db) == {"first": 0, "count": 11, "leader": "rider", "y": 1, "w": 2}


@pytest.mark.skipif(dststore.COMPILED, reason="traces lines of Python")
def test_wherever_the_leader_is_interrupted_each_other_write_is_made_once(path):
    def trace(frame, event, argument):
        nonlocal lines_left
        file = frame.f_code.co_filename
        if not file.endswith(("/group_commit.py", "/writer.py")):
            return None
        if event == "line":
            lines_left -= 1
            if lines_left == -1:
                raise KeyboardInterrupt
        return trace

    stood = set()
    with seam.without_syncs():
        for nth in range(1000):
            with dststore.open(path, "n", durable=True) as db:
                db["first"], lines_left, previous = 0, nth, sys.gettrace()
                with gathered(db, partial(db.incr, "n"), partial(db.incr, "n")) as group:
                    with contextlib.suppress(KeyboardInterrupt):
                        sys.settrace(trace)
                        db["leader"] = 1
                    sys.settrace(previous)
                    group.may_poll = True
                assert sorted(group.outcomes()) == [1, 2][: len(group.threads)]
                assert db.get("n", 0) == len(group.threads)
                if lines_left >= 0:
                    break
                stood.add("leader" in db)
    assert stood == {False, True} and lines_left >= 0


def test_an_interrupted_rider_leaves_only_once_its_write_is_settled(db):
    def lead():
        db["leader"] = 1

    def lock_file(fd, wanted):
        seam.NATIVE.lock_file(fd, wanted)
        if wanted:
            has_lock.set()
            wait_until(lambda: turns_of(db).riders)

    def sync_range(*arguments):
        group.may_poll = True
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.05)

    has_lock = threading.Event()
    with (
        gathered(db) as group,
        seam.replaced(lock_file=lock_file, sync_range=sync_range),
        Thread(lead) as leader,
    ):
        wait_for(has_lock)
        with pytest.raises(KeyboardInterrupt):
            db["rider"] = 1
        assert db["rider"] == 1
        leader.result()


def test_a_rider_does_not_time_out_once_its_write_is_in_a_commit(path):
    with dststore.open(path, durable=True, timeout=0) as db:
        db["first"] = 0
        with gathered(db, partial(db.incr, "n")) as group:
            group.in_sync = partial(time.sleep, 0.02)
            db["leader"] = 1
        assert group.outcomes() == [1] and db["n"] == 1


def test_a_write_that_timed_out_is_not_made_later(path):
    with dststore.open(path, durable=True, timeout=0.01) as db:
        with db.transaction(), Thread(db.put, "late", 1) as waiter:
            assert outcome_of(waiter.result) is dststore.LockTimeout
        db["next"] = 1
        assert dict(db) == {"next": 1}


def test_a_transaction_takes_no_rider_along_and_they_share_the_next_sync(db):
    calls = [partial(db.put, number, 1) for number in range(4)]
    with gathered(db, *calls) as group, pytest.raises(Failure), db.transaction():
        db["lost"] = 1
        raise Failure
    assert set(db) == {"first", *range(4)} and group.syncs == 1


def test_a_member_of_a_transaction_never_rides(db):
    with db.transaction() as tx, db.transaction():
        member = Thread(tx.put, "member", 1)
        wait_until(lambda: turns_of(db).lines)
        assert not any(turns_of(db).riders or time.sleep(0.001) for _ in range(20))
    assert outcome_of(member.result) in (None, dststore.ClosedError)


def test_a_large_commit_takes_nobody_along(db):
    sizes = []
    with gathered(db, partial(db.put, "a", 1)) as group:
        group.in_sync = lambda: sizes.append(len(db))
        db["large"] = bytes(300_000)
    assert set(sizes) == {1, 2}


def test_a_forked_child_does_not_make_its_parents_waiting_writes(db):
    def write_later():
        wait_for(may_write)
        db["child"] = 1

    may_write = PROCESSES.Event()
    with contextlib.ExitStack() as stack:
        with gathered(db, partial(db.incr, "n")), db.transaction():
            child = stack.enter_context(Child(write_later))
        may_write.set()
        child.result()
    assert dict(db) == {"first": 0, "n": 1, "child": 1}


def test_a_power_loss_keeps_every_write_that_returned(db, path, tmp_path_factory):
    def sync_range(fd, mapping, start, stop):
        disk.observe()
        during.extend(disk.image(rng) for _ in range(20))
        disk.sync(fd, start, stop)

    def put(key):
        db[key] = key * 700
        after.extend(disk.image(random.Random(seed)) for seed in range(5))

    def keys_in(image):
        restore(bench, image)
        with seam.rebooted(), dststore.open(bench / path.name, "r") as found:
            assert found.check() == [] and all(found[key] == db[key] for key in found)
            return " ".join(sorted(found))

    rng, bench, during, after = random.Random(0), tmp_path_factory.mktemp("bench"), [], []
    with (
        contextlib.closing(Disk(path.parent)) as disk,
        seam.replaced(sync_range=sync_range),
        gathered(db, *(partial(put, key) for key in "abc")),
    ):
        put("d")
    assert set(map(keys_in, during)) == {"first", "a b c d first"}
    assert len(after) == 20 and set(map(keys_in, after)) == {"a b c d first"}


def test_threads_that_count_through_compactions_and_a_close_lose_nothing(path):
    def count(number):
        seen = []
        with contextlib.suppress(dststore.ClosedError):
            while True:
                seen.append(db.incr("count"))
                db[number] = bytes(300)
        return seen

    def sync_range(*arguments):
        time.sleep(0.0001)

    with seam.small_scale(), seam.without_syncs(), seam.replaced(sync_range=sync_range):
        db, inodes = dststore.open(path, durable=True), set()
        threads = [Thread(count, number) for number in range(8)]
        wait_until(lambda: inodes.add(system.stat(str(path)).st_ino) or db.get("count", 0) > 600)
        db.close()
        seen = sorted(number for thread in threads for number in thread.result())
    with dststore.open(path) as db:
        assert seen == list(range(1, db["count"] + 1)) and db.check() == []
    assert len(inodes) > 1


@pytest.mark.parametrize("other", ["thread", "handle"])
def test_threads_that_write_flat_out_let_others_have_turns(path, other):
    def write(number):
        while not is_over:
            db[number] = 1

    is_over, syncs = False, []
    with (
        seam.replaced(sync_range=lambda *arguments: syncs.append(time.sleep(0.0005))),
        dststore.open(path, durable=True, timeout=10) as db,
        dststore.open(path, timeout=10) as second,
    ):
        threads = [Thread(write, number) for number in range(8)]
        try:
            for _ in range(5):
                time.sleep(0.01)
                syncs.clear()
                take_turns(db if other == "thread" else second, 1)
                assert len(syncs) < 2000
        finally:
            is_over = True
        assert [thread.result() for thread in threads] == [None] * 8 and len(db) == 8


def test_greenlets_that_waited_behind_a_transaction_share_a_sync(path):
    pytest.importorskip("gevent")
    program = """
        from gevent import monkey
        monkey.patch_all()
        import sys, gevent, dststore

        with dststore.open(sys.argv[1], durable=True) as db:
            db["first"], syncs = 0, []
            with db.transaction():
                counters = [gevent.spawn(db.incr, "n") for _ in range(5)]
                gevent.sleep(0.01)
                dststore.system.sync_range = lambda *arguments: syncs.append(1)
            print(sorted(each.get() for each in counters), len(syncs))
    """
    assert run_python(program, path) == "[1, 2, 3, 4, 5] 1"


def test_a_large_value_is_not_taken_along(db):
    with gathered(db, partial(db.put, "large", bytes(300 << 10)), partial(db.put, "b", 1)) as group:
        db["leader"] = 1
    assert group.syncs >= 2 and group.outcomes() == [None, None] and len(db) == 4


def test_nobody_is_taken_along_during_a_compaction(db):
    turns_of(db).is_compaction_due = True
    with gathered(db, partial(db.put, "a", 1)) as group:
        db["leader"] = 1
    assert group.syncs == 2


def test_an_interrupt_as_a_waiter_leaves_does_not_leave_it_in_line(db, monkeypatch):
    def interrupted(*arguments):
        monkeypatch.undo()
        raise KeyboardInterrupt

    def put_behind_the_transaction():
        with pytest.raises(KeyboardInterrupt):
            db["late"] = 1

    monkeypatch.setattr("dststore.sharing.waiting.Waiter.__exit__", interrupted)
    with db.transaction():
        thread = Thread(put_behind_the_transaction)
        wait_until(lambda: turns_of(db).lines)
    thread.result()
    assert not turns_of(db).lines
