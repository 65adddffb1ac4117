"""Snapshots and iterators keep their moment, whatever happens to the store."""

import contextlib
import itertools
import os
import random

import pytest

import dststore
from dststore.codec.keys import encode_key
from dststore.primitives.strings import keyed_hash
from dststore.storage.layout import TAG_MASK
from tests.crash import seam
from tests.index.shapes import tree_of
from tests.sharing.actors import Thread, in_child

BEFORE = {f"key {number:02}": number for number in range(60)}


def overwrite(db):
    for turn in range(12):  # A long chain of before-images.
        db["key 59"] = db["key 00"] = -turn
    db.update(dict.fromkeys(BEFORE, "new"))


def delete(db):
    for key in BEFORE:
        del db[key]


def grow(db):
    db.update({f"key {number:02}+": bytes(2000) for number in range(150)})


def roll_back(db):
    with contextlib.suppress(KeyError), db.transaction():
        delete(db)
        raise KeyError
    db["key 30"] = "new"


def clear(db):
    db.clear()
    db.drop_table("other")
    db.table("third")["key"] = 3


def compact(db):
    delete(db)
    db.compact(index="tst" if db.index == "dst" else "dst")
    db["key 30"] = "new"
    db.compact()


def start_empty(db):
    dststore.open(db.path, "n").close()


@pytest.mark.parametrize(
    "change", [overwrite, delete, grow, roll_back, clear, compact, start_empty]
)
@pytest.mark.parametrize("elsewhere", [False, True], ids=["same handle", "other process"])
def test_snapshots_and_iterators_survive(any_db, change, elsewhere):
    db = any_db
    db.update(BEFORE)
    db.table("other")["key"] = 2
    view, unstarted = db.snapshot(), iter(db.values())
    items, backwards, matches = iter(db.items()), db.scan_keys(reverse=True), db.match("key ?5")
    firsts = next(items), next(backwards), next(matches)

    in_child(change, db) if elsewhere else change(db)

    assert dict(db.items()) != BEFORE
    assert sorted([firsts[0], *items]) == list(BEFORE.items())
    assert [firsts[1], *backwards] == list(BEFORE)[::-1]
    assert [firsts[2], *matches] == list(BEFORE)[5::10]
    assert sorted(unstarted) == list(BEFORE.values())
    assert (dict(view), len(view)) == (BEFORE, len(BEFORE))
    assert (view.tables(), dict(view.table("other"))) == (["other"], {"key": 2})


@pytest.mark.parametrize("in_transaction", [False, True])
def test_a_loop_may_change_the_store_freely(any_db, in_transaction):
    db, seen = any_db, []
    with db.transaction() if in_transaction else contextlib.nullcontext():
        db.update(BEFORE)
        for key in db:
            seen.append(key)
            db[key + "+"] = db.pop(key)
            if len(seen) == 20 and not in_transaction:
                db.compact()
    assert sorted(seen) == list(BEFORE)
    assert dict(db) == {key + "+": value for key, value in BEFORE.items()}


def test_each_of_many_snapshots_keeps_its_own_moment(any_db):
    moments, model = [], {}
    for number in range(40):
        any_db[number % 7] = model[number % 7] = number
        if number % 3 == 2:
            del any_db[number % 7], model[number % 7]
        if number % 15 == 14:
            any_db.compact()
        moments.append((any_db.snapshot(), dict(model)))
    assert [dict(view) for view, _ in moments] == [model for _, model in moments]


def test_a_snapshot_inside_a_transaction_outlives_its_rollback(any_db):
    any_db.update(BEFORE)
    with pytest.raises(KeyError), any_db.transaction():
        any_db.update({"key 00": "inside", "new": "inside"})
        view = any_db.snapshot()
        delete(any_db)
        raise KeyError
    in_child(overwrite, any_db)
    assert dict(view) == BEFORE | {"key 00": "inside", "new": "inside"}


def test_snapshots_are_read_by_threads_while_the_map_moves(any_db):
    any_db.update(BEFORE)
    view = any_db.snapshot()

    def enlarge():
        for number in range(24):
            any_db[f"key {number:02}"] = bytes(100_000)

    with Thread(enlarge) as writer:
        for _ in itertools.takewhile(lambda _: not writer.is_done(), range(200)):
            assert dict(view.items()) == BEFORE
        writer.result()
    assert dict(view.items()) == BEFORE


def test_a_snapshot_outlives_the_removal_of_its_file(db, path):
    db.update(BEFORE)
    view = db.snapshot()
    os.unlink(path)
    assert dict(view) == BEFORE
    with pytest.raises(dststore.Error, match="deleted"):
        db.close()


def test_closing_the_store_ends_its_snapshots_and_iterators_with_an_error(any_db):
    any_db.update(BEFORE)
    view, keys = any_db.snapshot(), iter(any_db)
    next(keys)
    any_db.close()
    with pytest.raises(dststore.ClosedError):
        view["key 00"]
    with pytest.raises(dststore.ClosedError):
        list(keys)


def test_closing_under_busy_threads_gives_them_a_closed_error(any_db):
    any_db.update(BEFORE)

    def until_closed(call):
        with pytest.raises(dststore.ClosedError):
            while True:
                call()

    def read():
        assert dict(any_db.scan(prefix="key")) == BEFORE

    with (
        Thread(until_closed, read) as reader,
        Thread(until_closed, lambda: any_db.incr(0)) as adder,
    ):
        try:
            while not any_db.get(0) and not adder.is_done():
                read()
        finally:
            any_db.close()
        reader.result()
        adder.result()


def test_a_reader_that_keeps_an_old_view_still_sees_each_commit_at_once(db, path):
    rng, model = random.Random(0), dict.fromkeys(range(150), 0)
    db.update(model)
    with seam.without_syncs(), dststore.open(path, "r") as reader:
        for step in range(1, 1500 if dststore.COMPILED else 300):
            key = rng.randrange(150 + step)
            if step % 700 == 250:
                db.clear()
                model = dict.fromkeys(range(100), step)
                db.update(model)
            elif rng.random() < 0.3:
                assert db.pop(key, None) == model.pop(key, None)
            else:
                db[key] = model[key] = step
            for wanted in rng.sample(sorted(model), 2) + [key] * (step % 7 == 0):
                assert reader.get(wanted) == model.get(wanted)


def test_a_changed_node_matches_no_key_in_an_old_view(db, path):
    db.update(dict.fromkeys(range(150), 0))
    seed = tree_of(db).seed
    key = next(key for key in itertools.count() if not keyed_hash(encode_key(key), seed) & TAG_MASK)
    with dststore.open(path, "r") as reader:
        for step in range(3):
            db[key] = step
            assert reader[key] == step
