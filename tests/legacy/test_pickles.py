"""Handles that the releases pickled still load."""

import pickle
import re
from fractions import Fraction

import pytest

import dststore
from tests.legacy.handles import PLACEHOLDER, Point
from tests.released import FIXTURES

RELEASES = ["46438f6", "5b5af7a"]


@pytest.mark.parametrize("protocol", [0, 5])
@pytest.mark.parametrize("release", RELEASES)
def test_a_store_a_table_and_a_reader(release, protocol, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "s" * len(PLACEHOLDER)  # As long, so that the pickle stays whole.
    pickled = (FIXTURES / "pickles" / f"{release}.{protocol}.pickle").read_bytes()
    with dststore.open(name) as other:
        other["unknown"] = dststore.Foreign("other", 1)
        db, table, reader = pickle.loads(pickled.replace(PLACEHOLDER.encode(), name.encode()))
        assert [type(db), type(table), table.name] == [dststore.Store, dststore.Table, "é"]
        with db, reader:
            with db.transaction():
                table["values"] = [Point(1), Fraction(1, 3)]
                assert other.tables() == []
            assert (table["values"], table.index) == ([Point(1), Fraction(1, 3)], "tst")
            assert db["unknown"] == dststore.Foreign("other", 1)
            with pytest.raises(dststore.Error, match="'point'"):
                reader.table("é")["values"]
            with pytest.raises(dststore.ReadOnlyError):
                reader["key"] = 1
            with other.transaction(), pytest.raises(dststore.LockTimeout, match=r"0\.003 s"):
                db["key"] = 1


def test_what_is_pickled_now_has_only_public_names(db):
    values = [db, db.table("table"), dststore.Foreign("name", 1), dststore.Codec()]
    names = re.findall(r"c(dststore\S*)\n(\w+)", pickle.dumps(values, 2).decode("latin-1"))
    assert len(names) >= 3 and set(names) <= {("dststore", name) for name in dststore.__all__}
