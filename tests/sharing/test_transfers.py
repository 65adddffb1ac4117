"""Writers move amounts between accounts while readers add them up."""

import contextlib
import math
import random
import time
from collections import Counter

import dststore
from tests.sharing.actors import PATIENCE, PROCESSES, Thread

ACCOUNTS = [f"account:{number}" for number in range(12)]
OPENING_BALANCE = 100
TOTAL = OPENING_BALANCE * len(ACCOUNTS)
WRITERS = 3
TRANSFERS = 200 if dststore.COMPILED else 30


class Declined(Exception):
    pass


def transfer(db, writer, audited):
    """Returns what it added to each account."""
    chance = random.Random(writer)
    journal = db.table("journal")
    moved = Counter()
    for number in range(TRANSFERS):
        source, target = chance.sample(ACCOUNTS, 2)
        amount = chance.randrange(1, 50)
        with contextlib.suppress(Declined), db.transaction():
            db[source] = db.pop(source) - amount
            if number % 7 == 3:
                raise Declined
            journal[writer, number] = bytes(3000)  # Makes the file grow.
            db[target] += amount
            db.incr("transfers")
            moved.update({source: -amount, target: amount})
        if number % (TRANSFERS // 3) == 5 + writer:
            db.compact()
        if number % 10 == 0:  # However the threads are scheduled, audits fall between transfers.
            audited[writer].clear()
            assert audited[writer].wait(PATIENCE)
    return moved


def audit(db, audited, done):
    """Returns each count of transfers that it saw."""
    seen = [0]
    try:
        while not done.is_set():
            assert sum(db.get_many(ACCOUNTS)) == TOTAL
            assert sum(value for _, value in db.scan(prefix="account:")) == TOTAL
            with db.snapshot() as view:
                assert sum(view[account] for account in ACCOUNTS) == TOTAL
                assert len(view.table("journal")) == view["transfers"] >= seen[-1]
                seen.append(view["transfers"])
            for event in audited:
                event.set()
            done.wait(0.002)
    finally:
        for event in audited:
            event.set()
    return set(seen)


def with_own_handle(path, flag, work, *arguments):
    with dststore.open(path, flag) as db:
        return work(db, *arguments)


def test_the_total_holds_and_no_update_is_lost(any_db, path, actor):
    db = any_db
    db.update(dict.fromkeys(ACCOUNTS, OPENING_BALANCE), transfers=0)
    db.table("journal", index=db.index)
    audited, done = [PROCESSES.Event() for _ in range(WRITERS)], PROCESSES.Event()
    with contextlib.ExitStack() as stack:
        # Some share the handle, and some open their own.
        starts = [
            (actor, transfer, db, 0, audited),
            (actor, with_own_handle, path, "w", transfer, 1, audited),
            (actor, transfer, db, 2, audited),
            (actor, with_own_handle, path, "r", audit, audited, done),
            (Thread, audit, db, audited, done),
        ]
        actors = [stack.enter_context(kind(*arguments)) for kind, *arguments in starts]
        stack.callback(done.set)
        try:
            movements = [writer.result() for writer in actors[:WRITERS]]
        finally:
            done.set()
            seen = set.union(*(reader.result() for reader in actors[WRITERS:]))

    for account in ACCOUNTS:
        assert db[account] == OPENING_BALANCE + sum(moved[account] for moved in movements)
    committed = WRITERS * sum(number % 7 != 3 for number in range(TRANSFERS))
    assert db["transfers"] == len(db.table("journal")) == committed
    assert len(seen) > 2


def test_calls_that_read_first_are_atomic(db, actor):
    db.table("jobs").update(dict.fromkeys(range(90)))
    start = PROCESSES.Barrier(3)

    def compete(me):
        jobs, taken, won = db.table("jobs"), [], []
        start.wait(PATIENCE)
        for number in range(30):
            taken.append(jobs.popitem()[0])
            if db.add(("added", number), me):
                won.append(number)
            with db.edit("visits", []) as visits:
                visits.append(me)
        return taken, won, [db.setdefault(("default", number), me) for number in range(30)]

    with actor(compete, 0) as first, actor(compete, 1) as second, actor(compete, 2) as third:
        taken, won, defaults = zip(first.result(), second.result(), third.result(), strict=True)
    assert sorted(job for jobs in taken for job in jobs) == list(range(90))
    assert sorted(number for numbers in won for number in numbers) == list(range(30))
    assert defaults[0] == defaults[1] == defaults[2]
    assert Counter(db["visits"]) == {0: 30, 1: 30, 2: 30}


def test_a_writer_on_a_streak_and_one_that_drops_in_lose_nothing(db, path, actor):
    """A streak earns a faster way to lock, which the visitor keeps taking away."""
    done = PROCESSES.Event()

    def add(pause, limit):
        added = 0
        with dststore.open(path) as mine:
            while added < limit and not done.is_set():
                for _ in range(1 if pause else 40):
                    mine.incr("count")
                    added += 1
                time.sleep(pause)
        return added

    with actor(add, 0, math.inf) as regular, actor(add, 0.01, 15) as visitor:
        try:
            visits = visitor.result()
        finally:
            done.set()
        assert regular.result() + visits == db["count"]
