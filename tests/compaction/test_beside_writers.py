"""Compaction goes on in shares, beside writers, and from one process to the next."""

import itertools
import os
import random
import shutil
import time
from unittest import mock

import pytest

import dststore
from dststore import system
from dststore.storage.audit import Audit
from dststore.storage.draft import COMPACTION, draft_path
from dststore.storage.history import History
from dststore.upkeep import progress
from tests.clock import Clock
from tests.crash import seam
from tests.crash.child import run_in_child
from tests.crash.workload import (
    EMPTY,
    Client,
    Compact,
    Open,
    Put,
    expect,
    forsake,
    load,
    random_write,
)
from tests.sharing.actors import Thread

MIB = 1 << 20


@pytest.fixture(autouse=True)
def quick():
    with seam.without_syncs():
        yield


@pytest.fixture
def small_scale():
    with seam.small_scale():
        yield


def draft_of(path):
    return path.with_name(os.path.basename(draft_path(f"{path}{COMPACTION}")))


@pytest.mark.parametrize("seed", range(3 if dststore.COMPILED else 1))
def test_shares_by_changing_handles_lose_no_change(path, index, small_scale, seed):
    rng, state = random.Random(seed), EMPTY
    clients = [Client(path, index) for _ in range(2)]
    for client, step in [(clients[0], Open()), (clients[1], Open()), (clients[0], load(120))]:
        step.run(client)
        state = step.after(state)
    replacements = shares = 0
    while replacements < 3 or shares < 10:
        before = os.open(path, os.O_RDONLY)
        client = rng.choice(clients)
        step = Open() if rng.random() < 0.1 else random_write(rng, keys=130)
        if len(state[None]) < 40:
            step = load(120)
        if isinstance(step, Put):
            step.value = rng.randbytes(rng.randrange(200))
        step.run(client)
        state = step.after(state)
        shares += draft_of(path).exists()
        if not os.fstat(before).st_nlink:
            replacements += 1
            expect(client.db, [state])
        os.close(before)
    for client in clients:
        client.close()


@pytest.mark.parametrize("conversion", [None, "tst", "dst"])
def test_others_commit_while_compact_copies(path, index, small_scale, conversion):
    rng, changes = random.Random(index), [load(150)]
    compacting, writing = Client(path, index), Client(path, index, timeout=0)
    for client in (compacting, writing):
        Open().run(client)
    changes[0].run(writing)

    def write(fraction):
        if len(changes) < 40:
            changes.append(random_write(rng, keys=160))
            changes[-1].run(writing)

    compacting.while_compacting = write
    before = path.stat()
    with compacting.db.snapshot():
        Compact(conversion).run(compacting)
        assert not os.path.samestat(before, path.stat()) and len(changes) > 5
    state = EMPTY
    for step in changes:
        state = step.after(state)
    for client in (compacting, writing):
        expect(client.db, [state])
        client.close()


def test_compact_starts_again_if_the_store_is_replaced_under_it(db, path, small_scale):
    def start_empty(fraction):
        if "old" in db:
            with dststore.open(path, "n") as new:
                new["new"] = 1

    db.update(dict.fromkeys(["old", *range(20)]))
    db.compact(progress=start_empty)
    assert dict(db) == {"new": 1} and os.listdir(path.parent) == [path.name]


def park_a_draft(db, path):
    db.update(dict.fromkeys(range(100), "first"))
    while not draft_of(path).exists():
        db["churn"] = bytes(100)


def finish_the_compaction(db, path):
    while draft_of(path).exists():
        db["churn"] = bytes(100)


def test_a_parked_draft_of_another_history_is_thrown_away(db, path, tmp_path, small_scale):
    park_a_draft(db, path)
    kept = draft_of(path).read_bytes()
    db.backup(tmp_path / "backup.db")
    with dststore.open(tmp_path / "backup.db", auto_compact=False) as other:
        for _ in range(12):
            other.update(dict.fromkeys(range(100), "second"))
    shutil.copy(tmp_path / "backup.db", tmp_path / "restored.db")
    forsake(db)
    os.replace(tmp_path / "restored.db", path)
    assert draft_of(path).read_bytes() == kept
    with dststore.open(path) as restored:
        finish_the_compaction(restored, path)
        assert set(restored.get_many(range(100))) == {"second"}


def test_a_draft_from_before_a_restart_is_thrown_away(db, path, small_scale):
    park_a_draft(db, path)
    db.close()
    content = draft_of(path).read_bytes()
    with draft_of(path).open("r+b") as draft:  # As if these pages had never reached the disk.
        draft.seek(1024)
        draft.write(content[1024:].replace(b"first", b"wrong"))
    with seam.rebooted(), dststore.open(path) as rebooted:
        finish_the_compaction(rebooted, path)
        assert set(rebooted.get_many(range(100))) == {"first"}


def test_shares_that_add_only_nodes_are_not_forgotten(path, index, small_scale):
    """They skip expired keys, or prepare a directory, and append no record."""
    with Clock() as clock, dststore.open(path, auto_compact=False) as db:
        table = db.table("a", index=index)
        with db.transaction():
            for key in range(1000):
                table.put(key, key, ttl=None if key % 500 < 150 else 1)
        clock.now += 2
        with dststore.open(path) as compacting:
            while not draft_of(path).exists():
                compacting["churn"] = 1
            while draft_of(path).exists():
                compacting["churn"] = 2
        assert len(list(table)) == 300 and db.check() == []
        volume = db._view().volume
        assert Audit(History(volume.log, volume.memory.size)).adds_up()


def test_a_draft_that_was_removed_is_not_mistaken_for_the_one_under_its_name(db, path):
    def swap(fraction):
        draft_of(path).unlink()
        draft_of(path).write_bytes(b"half a draft")

    db["key"] = 1
    with pytest.raises(dststore.Error, match="was removed"):
        db.compact(progress=swap)
    assert dict(db) == {"key": 1}


@pytest.mark.parametrize("moment", range(1, 5))
def test_a_table_may_be_cleared_at_any_moment_of_its_copy(db, path, small_scale, moment):
    def clear(fraction):
        calls.append(fraction)
        if len(calls) == moment:
            db[1] = "changed"
            db.clear()
            db[2] = "new"

    calls = []
    db.update(dict.fromkeys(range(800)))
    with mock.patch.object(progress, "_STEPS", 1 << 30):
        db.compact(progress=clear)
    assert dict(db) == {2: "new"}


def test_compact_ends_beside_a_writer_that_outruns_it(path, small_scale):
    def outrun(fraction):
        other[next(keys)] = bytes(2000)

    keys = itertools.count()
    with dststore.open(path) as db, dststore.open(path, auto_compact=False) as other:
        db.update(dict.fromkeys("abcdefghijklmnopqrstuvwxyz"))
        with mock.patch.object(progress.Meter, "reach", lambda *_: outrun(0)):
            db.compact()
        assert len(db) == 26 + next(keys)


def test_close_waits_for_another_thread_s_compaction(db):
    def close_meanwhile(fraction):
        if not closers:
            closers.append(Thread(db.close))
            time.sleep(0.05)

    closers = []
    db.compact(progress=close_meanwhile)
    assert closers[0].result() is None and db.closed


def test_a_mode_that_changes_during_a_compaction_is_kept(db, path, small_scale):
    db.update(dict.fromkeys(range(100)))
    db.compact(progress=lambda fraction: fraction < 1 and path.chmod(0o600))
    assert path.stat().st_mode & 0o777 == 0o600
    park_a_draft(db, path)
    path.chmod(0o640)
    finish_the_compaction(db, path)
    assert path.stat().st_mode & 0o777 == 0o640


def test_a_small_store_leaves_no_draft_when_it_is_closed(path):
    with dststore.open(path) as db:
        db.update(dict.fromkeys(range(60), bytes(100_000)))
        while not draft_of(path).exists():
            db[0] = bytes(100_000)
    assert os.listdir(path.parent) == [path.name] and path.stat().st_size < 8 * MIB


def test_processes_that_make_one_put_each_keep_the_bound_and_each_copy_little(path):
    def put(key):
        db = dststore.open(path)
        db[key] = value
        os._exit(0)

    value, keys = bytes(200_000), 60
    with dststore.open(path) as db:
        db.update(dict.fromkeys(range(keys), value))
    sizes, drafts = [], [0]
    for turn in range(2 * keys):
        run_in_child(lambda key=turn % keys: put(key))
        sizes.append(path.stat().st_size)
        drafts.append(draft_of(path).stat().st_size if draft_of(path).exists() else 0)
    assert max(sizes) <= 3 * keys * len(value) + 8 * MIB and sizes != sorted(sizes)
    assert sum(map(bool, drafts)) > 5
    assert max(map(int.__sub__, drafts[1:], drafts)) <= keys * len(value) // 2


def test_expired_keys_are_garbage_in_a_table_that_nobody_writes_to(path, index):
    with Clock() as clock:
        with dststore.open(path) as db:
            cache = db.table("cache", index=index)
            with db.transaction():
                for key in range(600):
                    cache.put(key, bytes(20_000), ttl=60)
            db["live"] = 1
            assert db.stats().live_bytes > 12_000_000
            clock.now += 61
            assert db.stats().live_bytes < 1000
        with dststore.open(path) as db:
            db["live"] = 2
            assert path.stat().st_size < MIB and dict(db) == {"live": 2}


@pytest.mark.parametrize("work", ["compact", "convert", "backup", "check", "salvage"])
def test_progress_rises_to_one(db, tmp_path, work):
    db.update(dict.fromkeys(range(100), bytes(50_000)))
    seen = []
    {
        "compact": lambda: db.compact(progress=seen.append),
        "convert": lambda: db.compact(index="tst", progress=seen.append),
        "backup": lambda: db.backup(tmp_path / "copy.db", progress=seen.append),
        "check": lambda: db.check(progress=seen.append),
        "salvage": lambda: dststore.salvage(db.path, tmp_path / "copy.db", progress=seen.append),
    }[work]()
    assert seen == sorted(seen) and seen[0] < 0.1 and seen[-1] == 1
    assert any(0.3 < fraction < 0.8 for fraction in seen)


def test_what_is_written_during_the_long_sync_is_synced_by_itself(db, path):
    """Each further sync of the whole draft would give writers the time to get ahead again."""
    db.update(dict.fromkeys(range(10), bytes(MIB)))
    whole, ranges = [], []

    def write_meanwhile(fd, mapping):
        whole.append(fd)
        if len(whole) == 1:
            other.update(dict.fromkeys(range(10, 16), bytes(MIB)))

    with (
        dststore.open(path) as other,
        mock.patch.object(system, "sync", write_meanwhile),
        mock.patch.object(system, "sync_range", lambda fd, _, a, b: ranges.append(b - a)),
    ):
        db.compact()
        assert len(whole) == 1
        assert 6 * MIB < sum(ranges) < 7 * MIB
    assert len(db) == 16
