import gc
import random
import sys
import tempfile
import time

import pytest

from dststore.interchange.loading import Report, load
from dststore.interchange.records import InputError, Row, TableStart


def rows(keys, table=None):
    return (Row(line, key, line, table) for line, key in enumerate(keys, 1))


def test_repeats_are_counted_and_the_last_wins(new_store):
    db = new_store()
    assert load(db, rows("abaca")) == Report(rows=5, repeated=2)
    assert dict(db) == {"a": 5, "b": 2, "c": 4}


def test_keys_from_before_are_replaced_not_repeated(new_store, tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    db = new_store()
    db.update(a=0, b=0, z=0)
    assert load(db, rows("abacc")) == Report(rows=5, repeated=2, replaced=2)
    assert dict(db) == {"a": 3, "b": 2, "c": 5, "z": 0}
    assert list(scratch.iterdir()) == []


def test_the_same_key_in_two_tables_is_no_repeat(new_store):
    db = new_store()
    db["a"] = db.table("t")["a"] = 0
    report = load(db, [*rows("a"), *rows("a", "t"), *rows("a", "u")])
    assert report == Report(rows=3, replaced=2)


def test_rows_whose_time_has_passed_are_left_out(new_store):
    db = new_store()
    assert load(db, [Row(1, "a", 1, expires=1.0)]) == Report(rows=1, expired=1)
    assert len(db) == 0


def test_a_table_that_exists_keeps_its_tree(new_store):
    db = new_store()
    db.table("old", index="sorted")
    load(db, [TableStart("old", "tst"), TableStart("new", "tst")])
    assert (db.table("old").index, db.table("new").index) == ("sorted", "tst")


def test_a_refused_row_undoes_everything(new_store):
    db = new_store()
    db["a"] = "kept"
    with pytest.raises(InputError, match=r"line 2: .*65,?535"):
        load(db, [*rows("a"), *rows(["b", "k" * 70_000], "t")])
    assert dict(db) == {"a": "kept"}
    assert db.tables() == []


def test_keys_are_not_held_in_memory(new_store):
    db = new_store()
    db["earlier"] = 0
    blocks = []

    def keys():
        for number in range(2001):
            if number in (500, 2000):
                gc.collect()
                blocks.append(sys.getallocatedblocks())
            yield f"key {number}"

    load(db, rows(keys()))
    assert blocks[1] - blocks[0] < 300


@pytest.mark.parametrize("index", ["dst", "tst", "sorted"])
def test_repeats_are_counted_in_runs_of_any_length(new_store, index):
    pick, later = random.Random(1), time.time() + 3600
    records = [
        Row(1, pick.randrange(300), pick.random(), table, expires)
        for table, expires, length in [
            ("t", None, 500),
            ("u", later, 3),
            ("v", None, 1),
            ("u", None, 200),
            ("t", later, 40),
            ("v", None, 70),
            ("t", None, 90),
        ]
        for _ in range(length)
    ]
    expected = {(row.table, row.key): row.value for row in records}
    db = new_store()
    report = load(db, records, index)
    assert report == Report(rows=len(records), repeated=len(records) - len(expected))
    assert {(name, k): v for name in "tuv" for k, v in db.table(name).items()} == expected


@pytest.mark.parametrize("is_stored", [False, True])
def test_an_evicted_key_is_no_repeat(new_store, is_stored):
    db = new_store() if is_stored else new_store(size_limit=1 << 20)
    if is_stored:
        db.set_limit(1 << 20)
    assert load(db, (Row(1, key, "x" * 1000) for key in range(3000))) == Report(rows=3000)
    assert len(db) < 3000


def test_a_key_that_expires_during_the_import_is_no_repeat(new_store):
    def records():
        yield from rows("ab")
        yield Row(3, "c", 3, expires=time.time() + 0.05)
        yield from rows("de")
        time.sleep(0.06)
        yield from rows("fg")

    assert load(new_store(), records()).repeated == 0
