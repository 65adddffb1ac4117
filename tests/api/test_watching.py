"""A watcher gives every committed change, in order, and its waits end."""

import asyncio
import contextlib
import gc
import json
import os
import random
import subprocess
import sys
import threading
import time
import weakref

import pytest

import dststore
from dststore.sharing.watching.feed import Feed
from dststore.storage import layout
from tests.crash import seam
from tests.crash.child import run_in_child


def apply(watcher, mirror):
    commits = []
    for change in watcher:
        commits.append(change.commit)
        if change.deleted:
            mirror.pop(change.key, None)
        else:
            mirror[change.key] = change.value
    assert commits == sorted(commits)


def die_in_a_transaction(path, name):
    program = f"""if True:
        import dststore, os
        db = dststore.open({str(path)!r})
        with db.transaction():
            (db.table({name!r}) if {name!r} else db).update(dict.fromkeys(["a1", "b2"], "lost"))
            os._exit(0)
    """
    subprocess.run([sys.executable, "-c", program], check=True)


def change_some(rng, db, table, depth=0):
    for _ in range(rng.randrange(1, 6)):
        key, roll = f"{rng.choice('ab')}{rng.randrange(30)}", rng.random()
        if roll < 0.55:
            table.put(key, rng.randbytes(rng.choice([1, 50, 3000])), ttl=rng.choice([None, 1000]))
        elif roll < 0.7:
            table.pop(key, None)
        elif roll < 0.75:
            db.table("other")[key] = 1
        elif roll < 0.79:
            table.clear()
        elif roll < 0.81 and table.name in db.tables():
            db.drop_table(table.name)
        elif depth < 2:
            with contextlib.suppress(InterruptedError), db.transaction():
                change_some(rng, db, table, depth + 1)
                if rng.random() < 0.4:
                    raise InterruptedError


@pytest.mark.parametrize("seed", range(6))
def test_a_mirror_equals_its_table(path, seed):
    rng, name, prefix = random.Random(seed), ["", "t"][seed % 2], [None, "a", ""][seed % 3]
    with dststore.open(path, size_limit=20_000) as db, dststore.open(path, "r") as reader:
        table = db.table(name, size_limit=20_000) if name else db
        change_some(rng, db, table)
        with reader.snapshot() as moment:
            moment = moment.table(name) if name else moment
            mirror = dict(moment.scan(prefix=prefix))
            watcher = moment.watch(prefix=prefix, timeout=0)
        for step in range(120):
            change_some(rng, db, table)
            if rng.random() < 0.2:
                db.compact()
            if step == 40:
                die_in_a_transaction(path, name)
            if step == 80:
                table.create_index("a")
            if rng.random() < 0.3:
                apply(watcher, mirror)
                assert mirror == dict(table.scan(prefix=prefix))


def test_every_change_comes_across_a_compaction_and_the_last_state_across_two(path):
    with dststore.open(path) as db:
        db["still"] = 0
        watcher = db.watch(timeout=0)
        db["k"] = 1
        db.update(k=2, j=2)
        db.compact()
        db["k"] = 3
        db.put("k", 4, expires=4e9)
        seen = [(change.key, change.value, change.commit, change.expires) for change in watcher]
        assert [each[:3] for each in seen] == [
            *(("k", 1, 1), ("k", 2, 2), ("j", 2, 2), ("k", 3, 3), ("k", 4, 4))
        ]
        assert [each[3] for each in seen] == [None] * 4 + [4e9]
        db.compact()
        assert list(watcher) == []
        for value in (5, 6):
            db.compact()
            db["k"] = value
        del db["j"]
        assert {(each.key, each.value, each.commit) for each in watcher} == {
            ("k", 6, 5),
            ("j", None, 5),
        }


def test_a_value_that_cannot_be_decoded_does_not_stop_the_watcher(path):
    with dststore.open(path) as db, db.watch(timeout=0) as watcher:
        db.update({1: dststore.Foreign("Unknown", 1), 2: "fine"})
        first, second = watcher
    with pytest.raises(dststore.Error, match="Unknown"):
        _ = first.value
    assert second.value == "fine"


@pytest.fixture
def soon(monkeypatch):
    """Does something in another thread, once a watcher has begun to wait."""

    @contextlib.contextmanager
    def soon(action):
        is_waiting, wait = threading.Event(), Feed.wait
        thread = threading.Thread(target=lambda: is_waiting.wait(60) and action())
        with monkeypatch.context() as patched:
            patched.setattr(Feed, "wait", lambda *given: is_waiting.set() or wait(*given))
            thread.start()
            try:
                yield
            finally:
                thread.join()

    return soon


def test_what_ends_a_wait(path, soon):
    with dststore.open(path) as db:
        watcher = db.watch(timeout=0.02)
        assert next(watcher, None) is None
        watcher.timeout = None
        with soon(lambda: db.put(1, 2)):
            assert next(watcher).value == 2
        with soon(watcher.close):
            assert list(watcher) == []
        with pytest.raises(dststore.ClosedError), soon(db.close):
            next(db.watch())


@pytest.mark.parametrize("flag", ["r", "w"])
def test_a_deleted_file_ends_the_wait(path, flag, soon):
    dststore.open(path).close()
    db = dststore.open(path, flag)
    watcher = db.watch(timeout=60)
    with pytest.raises(dststore.Error, match="deleted"), soon(lambda: os.unlink(path)):
        next(watcher)
    with contextlib.suppress(dststore.Error):
        db.close()


def test_a_new_store_at_the_path_is_followed(path):
    with dststore.open(path) as db:
        db.update(old=1, same=1)
        watcher = db.watch(timeout=0)
        with dststore.open(path, "n") as new:
            new.update(same=1, new=2)
        assert {(each.key, each.deleted) for each in watcher} == {("old", True), ("new", False)}


def test_a_task_waits_beside_others_and_can_be_cancelled(path):
    async def main(db):
        async with db.watch() as watcher:
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(anext(watcher), 0.02)
            asyncio.get_running_loop().call_later(0.02, db.put, 1, 2)
            return (await anext(watcher)).value

    with dststore.open(path) as db:
        assert asyncio.run(main(db)) == 2


def test_an_interrupted_call_keeps_its_change(path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with dststore.open(path) as db, db.watch(timeout=0) as watcher:
        db.update(a=1, b=2)
        with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
            patched.setattr(dststore.Change, "__init__", interrupt)
            next(watcher)
        assert [change.key for change in watcher] == ["a", "b"]


@pytest.mark.parametrize("compactions", [0, 2])
def test_a_long_search_lets_other_tasks_run(path, compactions):
    async def main(watcher):
        search, turns = asyncio.ensure_future(anext(watcher)), 0
        while not search.done():
            turns += 1
            await asyncio.sleep(0)
        return search.result().key, turns

    with dststore.open(path) as db, db.watch(prefix="k") as watcher:
        db.update(dict.fromkeys(range(1500)))
        for _ in range(compactions):
            db.compact()
        db["k"] = 1
        key, turns = asyncio.run(main(watcher))
        assert (key, turns > 8) == ("k", True)


def test_a_task_that_always_finds_a_change_lets_others_run(db):
    async def main(watcher):
        other = asyncio.ensure_future(asyncio.sleep(0))
        db["k"] = 0
        async for change in watcher:
            if other.done() or change.value == 2000:
                return other.done()
            db["k"] += 1

    assert asyncio.run(main(db.watch()))


@pytest.mark.parametrize("has_torn_tail", [False, True])
@pytest.mark.parametrize("whole", [False, True], ids=["rebuilt", "kept"])
def test_a_watcher_of_a_file_that_was_recovered_privately(path, whole, has_torn_tail):
    def die():
        db = dststore.open(path)
        db.update(a1=1, b=2)
        os._exit(0)

    run_in_child(die)
    if has_torn_tail:
        die_in_a_transaction(path, "")
    with seam.rebooted(), seam.taking_nodes_for(whole=whole), dststore.open(path, "r") as reader:
        assert reader._connection.latest().is_private
        watcher, mirror, other = reader.watch(timeout=0.02), dict(reader), reader.watch(timeout=0)
        assert (list(watcher), mirror) == ([], {"a1": 1, "b": 2})
        with dststore.open(path) as db:
            db.clear()
            db["c"] = 3
            db["c"] = 4
            apply(watcher, mirror)
            assert mirror == {"c": 4}
            if whole or not has_torn_tail:  # Otherwise its view is at no commit of the log.
                seen = sorted((change.commit, change.key, change.value) for change in other)
                assert seen == [(1, "a1", None), (1, "b", None), (2, "c", 3), (3, "c", 4)]
            db["c"] = 5
            assert [change.value for change in watcher] == [5]


def test_a_commit_that_only_a_private_recovery_kept_is_taken_back(path):
    def die_before_showing_the_commit():
        db = dststore.open(path)
        db["k"] = "shown"
        header = db._connection.latest().volume.header
        shown = header.get(layout.COMMITTED)
        db["k"] = "never shown"
        header.set(layout.COMMITTED, shown)
        os._exit(0)

    run_in_child(die_before_showing_the_commit)
    with seam.rebooted():  # As in a container that has another boot id than the writers.
        reader = dststore.open(path, "r")
    with reader, dststore.open(path) as db:
        watcher, mirror = reader.watch(timeout=0), dict(reader)
        assert mirror == {"k": "never shown"}
        db["j"] = 1
        apply(watcher, mirror)
        assert mirror == {"k": "shown", "j": 1}


def test_a_watcher_lets_go_of_the_file_of_its_snapshot(db):
    snapshot = db.snapshot()
    watcher, old_file = snapshot.watch(timeout=0), weakref.ref(snapshot._view().volume.medium)
    del snapshot
    db.compact()
    assert list(watcher) == []
    gc.collect()
    assert old_file() is None


def test_a_file_that_is_overwritten_with_an_earlier_state_ends_the_wait(path):
    with dststore.open(path) as db:
        db["k"] = 1
    earlier = path.read_bytes()
    with dststore.open(path) as db:
        db["k"] = 2
    with dststore.open(path, "r") as reader, path.open("r+b", buffering=0) as file:
        watcher = reader.watch(timeout=0)
        file.write(earlier)
        with pytest.raises(dststore.Error, match="overwritten"):
            next(watcher)


def test_what_is_refused(path):
    with dststore.open(path) as db:
        for options, kind in [({"timeout": -1}, ValueError), ({"prefix": 1}, TypeError)]:
            with pytest.raises(kind):
                db.watch(**options)
        watcher = db.snapshot().watch()
        with db.transaction():
            db[1] = 1
            for call in (db.watch, db.snapshot().watch, watcher.__next__):
                with pytest.raises(dststore.Error, match="transaction"):
                    call()


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_the_command(path, flags):
    command = [sys.executable, "-m", "dststore", "watch", path, "--prefix", "a", "--count", "3"]
    with (
        dststore.open(path) as db,
        subprocess.Popen(command + flags, stdout=subprocess.PIPE, text=True) as process,
    ):
        deadline = time.monotonic() + 60
        while process.poll() is None and time.monotonic() < deadline:
            with db.transaction():
                db.update(a="x", b="y")
                del db["a"]
            time.sleep(0.01)
        process.kill()
        lines = process.stdout.read().splitlines()
    if flags:
        put = {"key": "a", "value": "x", "deleted": False, "expires": None, "commit": 1}
        deleted = put | {"value": None, "deleted": True}
        assert list(map(json.loads, lines)) == [put, deleted, put | {"commit": 2}]
    else:
        assert lines == ["put\ta\tx", "delete\ta", "put\ta\tx"]
