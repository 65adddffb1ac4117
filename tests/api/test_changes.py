"""The calls that read before they write: add, incr and edit."""

import dataclasses
import datetime as dt
import tracemalloc
import warnings

import pytest

import dststore


def test_add_stores_only_what_is_absent(db):
    assert db.add("key", "first") is True
    assert db.add("key", "second") is False
    assert db["key"] == "first"
    del db["key"]
    assert db.add("key", "third") is True
    assert db["key"] == "third"


def test_incr_counts_from_zero_and_without_bound(db):
    assert [db.incr("n"), db.incr("n"), db.incr("n", -5), db.incr("n", by=0)] == [1, 2, -3, -3]
    assert db.incr("n", 1 << 64) == db["n"] == (1 << 64) - 3


@pytest.mark.parametrize("value", ["1", 1.0, True, None, [1]])
def test_incr_refuses_what_is_not_a_counter(db, value):
    db["key"] = value
    with pytest.raises(TypeError, match=rf"'key'.*{type(value).__name__}"):
        db.incr("key")
    assert db["key"] == value


@pytest.mark.parametrize("by", [1.5, "1", None])
def test_incr_refuses_a_step_that_is_not_whole(db, by):
    with pytest.raises(TypeError, match=type(by).__name__):
        db.incr("key", by)
    assert not db


def test_edit_writes_back_when_its_block_ends(db):
    db["key"] = {"list": [1], "set": set()}
    with dststore.open(db.path, "r") as other:
        with db.edit("key") as value:
            value["list"].append(2)
            value["set"].add(3)
            db["alongside"] = 1
            assert other == {"key": {"list": [1], "set": set()}}
        assert other == {"key": {"list": [1, 2], "set": {3}}, "alongside": 1}


def test_edit_keeps_other_writers_out(db):
    db["key"] = []
    with (
        dststore.open(db.path, timeout=0) as other,
        db.edit("key"),
        pytest.raises(dststore.LockTimeout),
    ):
        other["key"] = ["lost"]


def test_edit_changes_nothing_if_its_block_raises(db):
    db["key"] = [1]
    with pytest.raises(ZeroDivisionError), db.edit("key") as value:
        value.append(2)
        db["alongside"] = 1
        raise ZeroDivisionError
    assert db == {"key": [1]}


def test_edit_changes_nothing_if_the_result_cannot_be_stored(db):
    db["key"] = [1]
    with pytest.raises(TypeError, match="object"), db.edit("key") as value:
        value.append(object())
        db["alongside"] = 1
    assert db == {"key": [1]}


def test_edit_of_a_missing_key_takes_a_default(db):
    with pytest.raises(KeyError, match="key"), db.edit("key"):
        pytest.fail("the block ran")
    for number in range(2):
        with db.edit("key", default=[]) as value:
            value.append(number)
    assert db == {"key": [0, 1]}


def test_edit_leaves_a_shared_default_alone(db):
    default = {"seen": []}
    for key in "ab":
        with db.edit(key, default) as value:
            value["seen"].append(key)
    assert (db, default) == ({"a": {"seen": ["a"]}, "b": {"seen": ["b"]}}, {"seen": []})


def test_edits_of_two_keys_nest(db):
    db.update(source=[1, 2], target=[])
    with db.edit("source") as source, db.edit("target") as target:
        target.append(source.pop())
    assert db == {"source": [1], "target": [2]}


def test_incr_says_that_it_takes_whole_numbers(db):
    with pytest.raises(TypeError, match=r"whole numbers.*float"):
        db.incr("key", 0.5)
    assert "key" not in db


@dataclasses.dataclass(frozen=True)
class Frozen:
    part: object


@pytest.mark.parametrize("value", [0, "a", None, (1, ("b",)), dt.date.min, Frozen(1)], ids=repr)
def test_edit_of_what_cannot_change_in_place_warns(path, value):
    codec = dststore.Codec()
    codec.register(Frozen)
    with dststore.open(path, codec=codec) as db:
        with pytest.warns(UserWarning, match="in place.*incr") as caught, db.edit("key", value):
            pass
        assert caught[0].filename == __file__
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            for number, holder in enumerate([(value, []), Frozen([value]), {value}]):
                with db.edit(number, holder):
                    pass


@pytest.mark.parametrize("source", [dict, iter])
def test_a_refused_update_names_its_key(db, source):
    loop = []
    loop.append(loop)
    for value, error in ((object(), TypeError), (loop, ValueError)):
        with pytest.raises(error, match=r"for the key \('row', 7\): "):
            db.update(source([("first", 1), (("row", 7), value)]))
    assert not db


def test_writes_that_change_nothing_keep_no_memory(db):
    tables = [db.table(name) for name in "ab"]
    for table in tables:
        table["seen"] = 1
    tracemalloc.start()
    try:
        for table in tables * 2000:
            assert not table.add("seen", 1)
        assert tracemalloc.get_traced_memory()[0] < 16_000
    finally:
        tracemalloc.stop()
