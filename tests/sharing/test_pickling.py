import dataclasses
import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor

import pytest

import dststore
from tests.sharing.actors import PATIENCE


@dataclasses.dataclass
class Point:
    x: int
    y: int


def copy_of(handle):
    return pickle.loads(pickle.dumps(handle))


def test_a_copy_is_another_handle_on_the_same_file(any_db):
    any_db["key"] = bytes(10_000)
    assert len(pickle.dumps(any_db)) < 1000
    with copy_of(any_db) as copy:
        copy["copy"] = 1
        assert (type(copy), copy.index) == (dststore.Store, any_db.index)
    assert dict(any_db) == {"key": bytes(10_000), "copy": 1}


def test_a_table_stays_that_table(db, index):
    copy = copy_of(db.table("other", index=index))
    copy["key"] = 1
    assert (copy.name, copy.index, db.table("other")["key"], len(db)) == ("other", index, 1, 0)


def test_a_copy_never_empties_the_file(path):
    with dststore.open(path, "n") as db:
        db["key"] = 1
        with copy_of(db) as copy:
            assert dict(copy) == dict(db) == {"key": 1}


def test_a_copy_finds_the_file_from_another_folder(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    with dststore.open("relative.db") as db:
        db["key"] = 1
        monkeypatch.chdir("elsewhere")
        with copy_of(db) as copy:
            assert copy["key"] == 1
    assert os.listdir() == []


def test_a_copy_keeps_the_flag_the_timeout_and_the_codec(path):
    codec = dststore.Codec()
    codec.register(Point)
    with dststore.open(path, timeout=0.01, codec=codec) as db, copy_of(db) as copy:
        copy["point"] = Point(1, 2)
        assert db["point"] == copy["point"] == Point(1, 2)
        with db.transaction(), pytest.raises(dststore.LockTimeout, match=r"0\.01 s"):
            copy["key"] = 1
    with dststore.open(path, "r") as db, copy_of(db) as copy, pytest.raises(dststore.ReadOnlyError):
        copy["key"] = 1


def test_a_copy_does_not_create_a_file_that_is_gone(db, path):
    pickled = pickle.dumps(db)
    db.close()
    path.unlink()
    with pytest.raises(FileNotFoundError):
        pickle.loads(pickled)
    assert not path.exists()


def test_a_snapshot_or_a_closed_store_is_refused(db):
    with pytest.raises(TypeError, match="snapshot"):
        pickle.dumps(db.snapshot())
    db.close()
    with pytest.raises(dststore.ClosedError):
        pickle.dumps(db)


def count(table, task):
    if task % 9 == 4:
        table.compact()
    return dststore.__file__, [table.incr("count") for _ in range(10)]


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_incr_from_a_pool_of_workers_loses_nothing(db, method):
    tables = [db, *(db.table(index, index=index) for index in dststore.INDEXES[1:])]
    with ProcessPoolExecutor(3, multiprocessing.get_context(method)) as pool:
        results = list(pool.map(count, tables * 8, range(8 * len(tables)), timeout=PATIENCE))
    assert {build for build, _ in results} == {dststore.__file__}
    for number, table in enumerate(tables):
        counts = [count for _, counts in results[number :: len(tables)] for count in counts]
        assert sorted(counts) == list(range(1, 81))
        assert table["count"] == 80
