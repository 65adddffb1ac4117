"""Puts in a transaction reach the tree late, and nobody can tell."""

import errno
import random

import numpy as np
import pytest

import dststore
from tests.clock import Clock
from tests.crash import seam
from tests.index.shapes import places, tree_of
from tests.sharing.actors import Failure

MANY = 600  # Enough for a loader.


def test_batches_with_repeats_overwrites_and_expiries(any_db):
    rng, model = random.Random(0), {}
    with Clock() as clock:
        for start in (0, 2 * MANY, MANY, 0):
            with any_db.transaction():
                for step in range(MANY):
                    key, ttl = start + rng.randrange(MANY), rng.choice([None, None, 1, 100])
                    any_db.put(key, step, ttl=ttl)
                    model[key] = (step, ttl and clock.now + ttl)
            clock.now += 2
            live = {key: step for key, (step, end) in model.items() if not end or end > clock.now}
            assert dict(any_db) == live and len(any_db) == len(live) and any_db.check() == []


@pytest.mark.parametrize(
    "sees",
    [
        lambda db: db["b"] == 2,
        lambda db: len(db) == 2,
        lambda db: not db.add("b", 0),
        lambda db: db.incr("b", 0) == 2,
        lambda db: db.touch("b"),
        lambda db: db.pop("b") == 2 and not db.put("b", 2),
        lambda db: list(db.scan(prefix="b")) == [("b", 2)],
    ],
)
def test_every_call_sees_them(any_db, sees):
    with any_db.transaction():
        any_db["b"], any_db["a"], any_db["b"] = 1, 1, 2
        assert sees(any_db)
    assert dict(any_db) == {"a": 1, "b": 2}


def test_a_savepoint_undoes_only_its_own(any_db):
    with any_db.transaction():
        any_db["outer"] = 1
        with pytest.raises(Failure), any_db.transaction():
            any_db["outer"] = any_db["inner"] = 2
            raise Failure
        any_db["after"] = 3
    assert dict(any_db) == {"outer": 1, "after": 3}


def test_an_expired_record_that_a_waiting_put_replaces_does_not_take_the_key_along(any_db):
    with Clock() as clock, any_db.transaction():
        any_db.put("key", "old", ttl=1)
        any_db["key"] = "new"
        clock.now += 2
        any_db["other"] = 1
    assert dict(any_db) == {"key": "new", "other": 1}


def test_a_read_that_fails_to_index_them_dooms_the_transaction(path):
    def refuse(*arguments):
        raise OSError(errno.EIO, "no")

    with dststore.open(path, index="tst") as db:
        with pytest.raises(dststore.Error, match="rolled back"), db.transaction():
            for key in range(5 * MANY):
                db[key] = None
            with seam.replaced(allocate=refuse), pytest.raises(OSError):
                db.get(0)
        assert len(db) == 0


def test_a_source_that_runs_code_reads_its_own_earlier_items(db):
    db.update((word, db.get(word, 0) + 1) for word in "abaa")
    assert dict(db) == {"a": 3, "b": 1}


def test_a_load_gives_the_trie_that_single_puts_give(db):
    keys = [f"key {number * 7919 % 1000}" for number in range(MANY)]
    loaded, single = db.table("loaded", index="tst"), db.table("single", index="tst")
    loaded.update(dict.fromkeys(keys))
    for key in keys:
        single[key] = None
    assert places(tree_of(loaded)).keys() == places(tree_of(single)).keys()


@pytest.mark.parametrize("index", ["dst", "tst"])
def test_a_nested_transaction_contains_a_full_disk(any_db):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "full")

    with any_db.transaction():
        any_db["outer"], stored = 1, 0
        with seam.replaced(allocate=refuse), pytest.raises(OSError):
            while True:
                with any_db.transaction():
                    any_db.update(dict.fromkeys(range(stored, stored + 20)))
                stored += 20
    assert dict(any_db) == {"outer": 1, **dict.fromkeys(range(stored))}


def test_a_converter_may_reuse_its_buffer(path):
    scratch = np.zeros(100_000, "u1")

    def fill(value):
        scratch[:] = value.start
        return scratch

    codec = dststore.Codec()
    codec.register(range, encode=fill, decode=lambda array: int(array[0]), name="range")
    with dststore.open(path, codec=codec) as db:
        db.update({number: range(number, 9) for number in range(3)})
        assert dict(db) == {0: 0, 1: 1, 2: 2}
