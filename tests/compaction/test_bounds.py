"""A model of a store with uneven data, which checks the bounds after every step.

It counts work, and never seconds.
"""

import asyncio
import contextlib
import itertools
import os
import queue
import random
import threading
import time
from collections import Counter
from unittest import mock

import pytest

import dststore
from dststore.codec.keys import encode_key
from dststore.compaction import job, throttle
from dststore.compaction.job import Compaction
from dststore.engine.view import TABLE_BYTES, live_size
from dststore.storage.draft import COMPACTION, Target, draft_size
from dststore.storage.layout import GARBAGE
from tests.clock import Clock
from tests.crash import seam
from tests.sharing.actors import PATIENCE, Thread

LARGEST = 40_000
LIMIT = 60_000
SLACK = 2 * 6000 + (32 << 10)  # That of `small_scale`, and the least by which a file grows.


class Meters:
    """Counts drafts, and the effort and the sleeps for which the store's lock is held."""

    def __init__(self, path):
        self.path = str(path)
        self.counts = Counter()
        self.effort_under_lock = 0

    def is_locked(self):
        with Target(self.path) as target:
            try:
                return not target.lock(0)
            except dststore.LockTimeout:
                return True

    def counting(self):
        def counted(name):
            method = getattr(Compaction, name)
            return lambda *arguments: (self.counts.update([name]), method(*arguments))[1]

        return mock.patch.multiple(Compaction, begin=counted("begin"), install=counted("install"))

    @contextlib.contextmanager
    def running(self):
        advance, sleep = Compaction.advance, time.sleep

        def measured_advance(compaction, view):
            spent = advance(compaction, view)
            self.effort_under_lock += spent * self.is_locked()
            return spent

        def checked_sleep(seconds):
            self.counts["sleeps under the lock"] += self.is_locked()
            sleep(seconds)

        with (
            self.counting(),
            mock.patch.object(Compaction, "advance", measured_advance),
            mock.patch.object(throttle, "time", mock.Mock(wraps=time, sleep=checked_sleep)),
            mock.patch.multiple(throttle, PATIENCE=0.001, _PATIENCE_AT_THE_BOUND=0.001),
        ):
            yield

    def thrown_away(self):
        is_under_way = draft_size(self.path, COMPACTION) is not None
        return self.counts["begin"] - self.counts["install"] - is_under_way


class SlowCompaction:
    """A `compact()` in another thread, which gets on only when it is told to."""

    def __init__(self, db):
        self._go, self._stopped = queue.Queue(), queue.Queue()
        self._thread = Thread(self._run, db)
        self.is_over = self._stopped.get(timeout=PATIENCE)

    def _run(self, db):
        try:
            db.compact(progress=lambda _: (self._stopped.put(False), self._go.get()))
        finally:
            self._stopped.put(True)

    def step(self):
        assert not self.is_over
        self._go.put(None)
        self.is_over = self._stopped.get(timeout=PATIENCE)
        if self.is_over:
            self._thread.result()


class Model:
    """Each table is a dict, oldest first, of a value, its expiry, and whether it has been read."""

    def __init__(self, rng, clock, handles, index):
        self.rng, self.clock, self.handles = rng, clock, handles
        self.tables = {name: {} for name in ("bounded", "busy", "idle")}
        self.bounded = handles[0].table("bounded", index=index, size_limit=LIMIT)
        handles[0].table("idle", index=index)
        self.compactions = []
        self.shocks = 0  # Steps that take much live data away, or a draft.

    def handle(self, name):
        return self.bounded if name == "bounded" else self.rng.choice(self.handles).table(name)

    def size_of(self, name, key):
        value, expiry, _ = self.tables[name][key]
        head = 2 if len(value) < 256 else 3
        return live_size(name.encode(), encode_key(key), bytes(head) + value, bool(expiry))

    def live_bytes(self, *names):
        return sum(self.size_of(name, key) for name in names for key in self.tables[name])

    def put(self, name=None, table=None):
        rng, name = self.rng, name or self.rng.choice(["bounded", "busy"])
        key, ttl = rng.randrange(150), rng.choice([None, None, 1, 5, 50] if table is None else [5])
        value = rng.randbytes(min(int(20 * rng.paretovariate(0.6)), LARGEST))
        (self.handle(name) if table is None else table).put(key, value, ttl=ttl)
        self.tables[name].pop(key, None)
        self.tables[name][key] = [value, ttl and self.clock.now + ttl, False]
        if name == "bounded":
            self._evict_for(key)

    def _evict_for(self, key):
        entries = self.tables["bounded"]
        room = LIMIT - self.size_of("bounded", key) - len("bounded") - TABLE_BYTES
        newest = entries.pop(key)
        while self.live_bytes("bounded") > room:
            value, expiry, was_read = entries.pop(oldest := next(iter(entries)))
            if was_read:
                entries[oldest] = [value, expiry, False]
        entries[key] = newest

    def get(self):
        for key in self.rng.sample(range(150), 10):
            entry = self.tables["bounded"].get(key, [None, None, None])
            assert self.bounded.get(key) == entry[0]
            entry[2] = True

    def delete(self):
        name, key = self.rng.choice([*self.tables]), self.rng.randrange(150)
        assert (self.handle(name).pop(key, None) is None) == (not self.tables[name].pop(key, None))

    def fill_idle(self):
        with self.handle("idle").transaction() as table:
            for _ in range(100):
                self.put("idle", table)

    def clear(self):
        name = self.rng.choice([*self.tables])
        self.handle(name).clear()
        self.tables[name].clear()
        self.shocks += 1

    def wait(self):
        self.clock.now += self.rng.choice([1, 6, 60])
        for entries in self.tables.values():
            for key in [
                key for key, entry in entries.items() if 0 < (entry[1] or 0) <= self.clock.now
            ]:
                del entries[key]
        self.shocks += 1

    def compact(self):
        if len(self.compactions) < 2:
            self.compactions.append(SlowCompaction(self.rng.choice(self.handles)))
            self.shocks += 1

    def go_on(self):
        """Only the first is let on, as the second would wait for it."""
        for _ in range(25):
            if self.compactions:
                self.compactions[0].step()
                self.compactions = [each for each in self.compactions if not each.is_over]


WEIGHTS = {"put": 150, "get": 20, "delete": 10, "fill_idle": 2, "clear": 1, "wait": 3, "compact": 2}


@pytest.mark.parametrize("seed", range(2 if dststore.COMPILED else 1))
def test_every_step_keeps_the_bounds(path, index, seed):
    if not dststore.COMPILED and index not in ("dst", "tst"):
        pytest.skip("takes long, and the compiled build has every index")
    rng, meters = random.Random(f"{index} {seed}"), Meters(path)
    with contextlib.ExitStack() as stack:
        for context in (seam.without_syncs(), seam.small_scale(), meters.running()):
            stack.enter_context(context)
        clock = stack.enter_context(Clock())
        handles = [stack.enter_context(dststore.open(path)) for _ in range(2)]
        model, excused = Model(rng, clock, handles, index), 0
        stack.callback(lambda: [model.go_on() for _ in range(100)])
        for name in rng.choices([*WEIGHTS], WEIGHTS.values(), k=600 if dststore.COMPILED else 250):
            meters.effort_under_lock, before, shocks = 0, os.path.getsize(path), model.shocks
            getattr(model, name)()
            size = os.path.getsize(path)
            if model.compactions or model.shocks > shocks:  # No write has had its chance yet.
                excused = max(size, before) * 5 // 4 + SLACK
            bound = 3 * model.live_bytes(*model.tables) + SLACK
            assert size <= max(bound, excused) + 3 * max(size - before, LARGEST)
            excused *= size > bound
            model.go_on()

            assert meters.effort_under_lock <= 8 * job.LITTLE_EFFORT
            assert meters.thrown_away() <= model.shocks
            assert meters.counts["sleeps under the lock"] == 0
            with handles[1].snapshot() as view:
                for table, entries in model.tables.items():
                    if table == "bounded" or name not in ("put", "get"):
                        assert dict(view.table(table).items()) == {
                            k: entries[k][0] for k in entries
                        }
        assert meters.counts["install"] > meters.thrown_away()


# The same at full scale

MIB = 1 << 20


def fill_with_uneven_expired(db, clock, seed, count):
    rng, cache = random.Random(seed), db.table("cache")
    with db.transaction():
        cache.update((("kept", number), bytes(10_000)) for number in range(500))
        for number in range(count):
            cache.put(
                number, bytes(MIB if number % (count // 30) == 0 else 20), ttl=1 + rng.random()
            )
    clock.now += 2


@pytest.mark.parametrize("is_reopened", [False, True])
@pytest.mark.parametrize("seed", range(3 if dststore.COMPILED else 1))
def test_a_few_large_expired_values_are_counted_and_copied_past_once(path, seed, is_reopened):
    meters = Meters(path)
    with seam.without_syncs(), Clock() as clock, meters.running(), dststore.open(path) as db:
        fill_with_uneven_expired(db, clock, seed, 20_000 if dststore.COMPILED else 3000)
        at_first = path.stat().st_size
        for puts in itertools.count():
            assert path.stat().st_size <= at_first * 9 // 8 and puts < 400
            if path.stat().st_size < 3 * 5 * MIB + 8 * MIB:
                break
            with dststore.open(path) if is_reopened else contextlib.nullcontext(db) as writer:
                writer["other"] = bytes(10_000)
    assert meters.counts == Counter(begin=1, install=1)


def test_a_wrong_count_of_garbage_costs_one_compaction_at_most(db, path):
    db.put("expiring", 1, ttl=1000)
    db.update(dict.fromkeys(range(120), bytes(100_000)))
    db._view().volume.header.set(GARBAGE, 1 << 39)
    meters = Meters(path)
    with seam.without_syncs(), meters.running():
        for number in range(100):
            db["new", number] = bytes(30_000)
    assert meters.counts == Counter(begin=1, install=1)


def test_clearing_a_table_copies_the_others_without_the_lock(db, path):
    db.update(dict.fromkeys(range(100), bytes(100_000)))
    db.table("blobs").update(dict.fromkeys(range(40), bytes(MIB)))
    meters = Meters(path)
    with seam.without_syncs(), meters.running():
        db.table("blobs").clear()
    assert path.stat().st_size < 11 * MIB and meters.effort_under_lock <= 2 * MIB


def test_clearing_beside_compact_neither_waits_nor_leaves_what_was_cleared(db, path):
    db.table("blobs").update(dict.fromkeys(range(40), bytes(MIB)))
    meters = Meters(path)
    with seam.without_syncs(), meters.running():
        slow = SlowCompaction(db)
        for _ in range(30):
            slow.step()
        db.table("blobs").clear()
        while not slow.is_over:
            slow.step()
    assert path.stat().st_size < MIB and meters.counts["sleeps under the lock"] == 0


@pytest.mark.parametrize(
    ("between", "compactions"),
    [(lambda db: None, 1), (lambda db: db.put("new", 1), 1), (lambda db: db.pop(0), 2)],
)
def test_calls_that_overlap_share_a_compaction_unless_it_keeps_what_was_deleted(
    db, path, between, compactions
):
    db.update({0: b"secret", **dict.fromkeys(range(1, 50), bytes(100_000))})
    meters, waiting = Meters(path), set()

    def note_waiting(fraction):
        waiting.add(threading.get_ident())

    with seam.without_syncs(), meters.running():
        first = SlowCompaction(db)
        for _ in range(5):
            first.step()
        between(db)
        others = [Thread(lambda: db.compact(progress=note_waiting)) for _ in range(4)]
        while len(waiting) < 4:
            time.sleep(0.001)
        while not first.is_over:
            first.step()
        assert [other.result() for other in others] == [None] * 4
    assert (meters.counts["begin"], meters.counts["install"]) == (compactions, compactions)
    assert (b"secret" in path.read_bytes()) == (0 in db)


def test_a_compaction_that_has_stopped_is_not_waited_for_for_ever(db, path):
    db["key"] = 1
    stopped = SlowCompaction(db)
    with (
        dststore.open(path, timeout=0.02) as other,
        pytest.raises(dststore.LockTimeout, match="moved"),
    ):
        other.compact()
    while not stopped.is_over:
        stopped.step()


def overwrite_from_threads(db, put):
    for thread in [Thread(lambda: [put(db) for _ in range(15)]) for _ in range(12)]:
        thread.result()


def overwrite_from_tasks(db, put):
    async def write():
        for _ in range(4):
            async with db.transaction():
                put(db)
                await asyncio.sleep(0)

    async def main():
        await asyncio.gather(*(write() for _ in range(45)))

    asyncio.run(main())


@pytest.mark.parametrize("overwrite", [overwrite_from_threads, overwrite_from_tasks])
def test_many_writers_pass_the_bound_by_no_more_than_a_commit_each(db, path, overwrite):
    def put(db):
        db[next(keys)] = bytes(MIB)
        sizes.append(path.stat().st_size)

    keys, sizes, meters = itertools.cycle(range(20)), [], Meters(path)
    # On a busy machine the copier can stand still for so long that writers would stop waiting.
    patient = mock.patch.multiple(throttle, PATIENCE=PATIENCE, _PATIENCE_AT_THE_BOUND=PATIENCE)
    with seam.without_syncs(), meters.counting(), patient:
        db.update(dict.fromkeys(range(20), bytes(MIB)))
        overwrite(db, put)
        db.close()
    assert max(sizes) <= (3 * 20 + 8 + 12) * MIB
    assert meters.counts["install"] >= 2 and meters.thrown_away() == 0


@pytest.mark.parametrize(("ahead", "timeout", "waits"), [(3, 30, 0), (4, 30, 1), (4, 0, 0)])
def test_a_thread_commits_only_while_few_others_wait_for_compaction(path, ahead, timeout, waits):
    with dststore.open(path, timeout=timeout) as db:
        db[0] = 0
        others = db._connection._turns.threads_at_chores
        others |= set(range(ahead))
        writer = Thread(lambda: db.put(1, 1))
        time.sleep(0.1) if waits else writer.result()
        assert len(db) == 2 - waits
        others.clear()
        writer.result()
        assert len(db) == 2


def test_threads_that_were_asked_to_compact_hold_up_no_writer(path):
    with dststore.open(path, timeout=600) as db:
        db._connection._turns.compacting_threads.extend(range(4))
        Thread(db.put, 1, 1).result()
        db._connection._turns.compacting_threads.clear()
        assert db[1] == 1


def park_a_draft(db, path):
    db.update(dict.fromkeys(range(100), "first"))
    while draft_size(str(path), COMPACTION) is None:
        db["churn"] = bytes(100)


def test_a_handle_that_does_not_compact_removes_a_draft_that_nobody_will_carry_on(path):
    with seam.small_scale(), seam.without_syncs():
        with dststore.open(path) as automatic:
            park_a_draft(automatic, path)
            with dststore.open(path, auto_compact=False) as manual:
                manual["key"] = 1
            assert len(os.listdir(path.parent)) == 2
        with dststore.open(path, auto_compact=False) as manual:
            manual["key"] = 2
            assert os.listdir(path.parent) == [path.name]
