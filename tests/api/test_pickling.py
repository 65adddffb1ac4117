import copy
import dataclasses
import pickle
import re

import pytest

import dststore


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_pickled_store_is_another_handle_on_the_same_file(db, protocol):
    db["key"] = "not in the pickle"
    pickled = pickle.dumps(db, protocol)
    assert b"not in the pickle" not in pickled
    with pickle.loads(pickled) as twin:
        assert type(twin) is dststore.Store
        twin["from twin"] = 1
    assert db == {"key": "not in the pickle", "from twin": 1}


def test_it_reopens_by_absolute_path_and_never_empties_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with dststore.open("store.db", "n") as db:
        pickled = pickle.dumps(db)
        db["key"] = 1
    monkeypatch.chdir(tmp_path.parent)
    with pickle.loads(pickled) as twin:
        assert twin == {"key": 1}


def test_it_does_not_create_a_file_that_has_gone(path):
    with dststore.open(path) as db:
        pickled = pickle.dumps(db)
    path.unlink()
    with pytest.raises(FileNotFoundError):
        pickle.loads(pickled)
    assert not path.exists()


def test_it_keeps_its_options(db):
    with (
        dststore.open(db.path, "r") as reader,
        pickle.loads(pickle.dumps(reader)) as twin,
        pytest.raises(dststore.ReadOnlyError),
    ):
        twin["key"] = 1
    with (
        dststore.open(db.path, timeout=0.003) as hasty,
        pickle.loads(pickle.dumps(hasty)) as twin,
        db.transaction(),
        pytest.raises(dststore.LockTimeout, match=r"0\.003 s"),
    ):
        twin["key"] = 1


def test_it_does_not_take_the_open_transaction_along(db):
    with db.transaction():
        db["key"] = 1
        twin = pickle.loads(pickle.dumps(db))
        assert twin == {}
    with twin:
        assert twin == {"key": 1}


def test_a_store_and_its_table_pickled_together_share_transactions(db):
    twin, table = pickle.loads(pickle.dumps((db, db.table("table", index="tst"))))
    with twin, twin.transaction():
        table["key"] = 1
        assert db.table("table") == {}
    assert db.table("table", index="tst") == {"key": 1}


def test_a_snapshot_says_that_it_cannot_be_pickled(db):
    with db.snapshot() as view:
        for handle in (view, view.table("table")):
            with pytest.raises(TypeError, match="pickle its store"):
                pickle.dumps(handle)


def test_a_closed_store_is_refused(db):
    db.close()
    with pytest.raises(dststore.ClosedError):
        pickle.dumps(db)


def test_a_table_stays_that_table(db, index):
    twin = pickle.loads(pickle.dumps(db.table("other", index=index)))
    twin["key"] = 1
    assert (twin.name, twin.index, db.table("other")["key"], len(db)) == ("other", index, 1, 0)


def test_a_shallow_copy_shares_the_transaction(db):
    with db.transaction():
        db["key"] = 1
        assert copy.copy(db) == {"key": 1} and copy.deepcopy(db) == {}


@dataclasses.dataclass
class Point:
    x: int
    y: int


def test_it_keeps_its_codec_and_names_no_submodule(path):
    codec = dststore.Codec()
    codec.register(Point)
    with dststore.open(path, codec=codec) as db:
        pickled = pickle.dumps(db.table("table"), 0)
        pickle.loads(pickled)["point"] = Point(1, 2)
        assert db.table("table")["point"] == Point(1, 2)
    assert set(re.findall(rb"c(dststore\S*)\n(\w+)", pickled)) == {
        (b"dststore", name) for name in (b"open", b"Codec")
    }
