"""Limits that are stored in the file, and the disk that a bounded store takes."""

import os
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

import dststore
from dststore import field, system
from tests.children import run_python
from tests.clock import Clock
from tests.crash import seam
from tests.crash.workload import version_of
from tests.platforms import listing

VALUE = bytes(200)
LIMIT = 20_000


@pytest.fixture(autouse=True)
def no_syncs():
    with seam.without_syncs():
        yield


def fill(table, keys):
    for key in keys:
        table[key] = VALUE


def assert_newest_are_kept(table, last):
    assert 0.6 * LIMIT < len(table) * len(VALUE) < LIMIT
    assert set(table) == set(range(last - len(table), last))


@pytest.mark.parametrize("name", [None, "cache"])
def test_every_writer_keeps_it(db, name):
    with dststore.open(db.path) as other:
        early = other if name is None else other.table(name)
        (db if name is None else db.table(name)).set_limit(LIMIT)
        assert (early.stored_limit, early.size_limit, version_of(db.path)) == (LIMIT, None, 2)
        fill(early, range(200))
        assert_newest_are_kept(early, 200)
        early.update([(key, VALUE) for key in range(200, 400)])
        assert_newest_are_kept(early, 400)


def test_it_evicts_at_once_and_can_be_removed(db):
    db.set_limit(None)
    assert version_of(db.path) == 1
    fill(db, range(200))
    db.set_limit(LIMIT)
    assert_newest_are_kept(db, 200)
    kept = len(db)
    db.set_limit()
    fill(db, range(200, 400))
    assert (len(db), db.stored_limit) == (kept + 200, None)


@pytest.mark.parametrize(("own", "stored"), [(LIMIT, 9 * LIMIT), (9 * LIMIT, LIMIT)])
def test_the_lower_of_two_holds(db, own, stored):
    table = db.table("t", size_limit=own)
    table.set_limit(stored)
    fill(table, range(400))
    assert_newest_are_kept(table, 400)
    before = dict(table)
    with db.transaction():
        with pytest.raises(ValueError, match="size_limit of 20,000"):
            table["large"] = bytes(LIMIT)
        db["goes on"] = 1
    assert (dict(table), db["goes on"]) == (before, 1)


def test_a_key_that_was_read_is_spared(db):
    db.table("t").set_limit(LIMIT)
    table = db.table("t")
    for key in range(400):
        table[key] = VALUE
        assert table[0] == VALUE
    assert 1 not in table


def test_it_lasts_as_long_as_its_table(db, tmp_path):
    table = db.table("t")
    table.set_limit(LIMIT)
    with pytest.raises(InterruptedError), db.transaction():
        table.set_limit(1)
        raise InterruptedError
    table.clear()
    db.compact()
    db.backup(tmp_path / "backup")
    dststore.salvage(db.path, tmp_path / "salvaged")
    for path in (db.path, tmp_path / "backup", tmp_path / "salvaged"):
        with dststore.open(path) as copy:
            fill(copy.table("t"), range(200))
            assert_newest_are_kept(copy.table("t"), 200)
            assert version_of(path) == 2
    db.drop_table("t")
    assert db.table("t").stored_limit is None


@pytest.mark.parametrize(("size", "error"), [(0, ValueError), (-1, ValueError), ("1", TypeError)])
def test_a_bad_size_is_refused(db, size, error):
    with pytest.raises(error, match="size "):
        db.set_limit(size)


@pytest.mark.parametrize("index", ["dst", "tst"])
def test_a_compacted_copy_fits_with_its_field_indexes(path, index):
    with dststore.open(path, index=index, auto_compact=False) as db:
        db.create_index("tags")
        db.set_limit(300_000)
        with db.transaction():
            for key in range(1200):
                db.put(key, {"tags": [key, key % 7, str(key)]}, ttl=1000)
        db.compact()
        assert 150_000 < os.path.getsize(path) < 300_000 + 65_536
        assert len(db) < 1000
        assert sorted(db.find(field("tags").has(3)).keys()) == sorted(
            key for key, value in db.items() if 3 in value["tags"]
        )


def size_of_all(folder):
    return sum((folder / name).stat().st_size for name in listing(folder))


@pytest.mark.parametrize(("is_stored", "resizes"), [(True, True), (False, True), (True, False)])
def test_the_file_and_its_draft_keep_their_bound(path, is_stored, resizes, monkeypatch):
    if not resizes:
        monkeypatch.setattr(system, "resize_map", None)  # As on macOS and Windows.
    rng, limit, peak = random.Random(0), 3 << 20, 0
    with dststore.open(path, size_limit=None if is_stored else limit) as db:
        if is_stored:
            db.set_limit(limit)
        for key in range(3000):
            db[key] = bytes(int(min(rng.paretovariate(1.2) * 1500, 60_000)))
            peak = max(peak, size_of_all(path.parent))
    assert 2 * limit < peak < 2.75 * limit + (256 << 10)


def test_expired_keys_can_be_deleted_and_counted(db):
    with Clock() as clock:
        for key in range(10):
            db.put(key, key, ttl=key + 1)
        clock.now += 4
        assert [db.delete_expired(), db.delete_expired(), len(db)] == [4, 0, 6]
        assert db.table("missing", create=False).delete_expired() == 0
        clock.now -= 4
        assert sorted(db) == list(range(4, 10))


def test_large_values_from_several_writers_keep_the_bound(path):
    limit, peaks = 2 << 20, []

    def rename(*arguments):
        peaks.append(size_of_all(path.parent))
        original(*arguments)

    def write(seed):
        rng = random.Random(seed)
        with dststore.open(path, timeout=600) as db:
            for key in range(12):
                db[seed, key] = bytes(rng.choice([100_000, 500_000, 1_400_000]))

    with dststore.open(path) as db:
        db.set_limit(limit)
    original = system.rename
    with seam.replaced(rename=rename), ThreadPoolExecutor(3) as pool:
        list(pool.map(write, range(3)))
    assert limit < max(peaks) < 2.75 * limit + (256 << 10)


def test_a_finalizer_at_exit_can_make_a_large_put(path):
    program = """
        import sys, dststore

        class Last:
            def __init__(self):
                self.db, self.value = dststore.open(sys.argv[1], size_limit=10**5), bytes(40_000)

            def __del__(self):
                for key in 1, 2, 3, 4, 5, 6:
                    self.db[key] = self.value

        last = Last()
    """
    run_python(program, path)
    with dststore.open(path, "r") as db:
        assert sorted(db) == [5, 6]
