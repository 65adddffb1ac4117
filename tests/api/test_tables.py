import contextlib

import pytest

import dststore


def test_tables_hold_the_same_key_apart_each_in_its_own_index(path):
    with dststore.open(path) as db:
        db["key"] = "unnamed"
        for index in dststore.INDEXES:
            db.table(index, index=index)["key"] = index
    with dststore.open(path, "r") as db:
        assert (db.name, db, db.tables()) == (None, {"key": "unnamed"}, sorted(dststore.INDEXES))
        for index in dststore.INDEXES:
            table = db.table(index)
            assert isinstance(table, dststore.Table)
            assert (table.name, table.index, table) == (index, index, {"key": index})


def test_an_empty_table_lasts(path):
    with dststore.open(path) as db:
        db.table("never used", index="tst")
        db.table("cleared")["key"] = 1
        db.table("cleared").clear()
        db.compact()
    with dststore.open(path) as db:
        assert db.tables() == ["cleared", "never used"]
        assert db.table("never used").index == "tst"


def test_any_text_is_a_name(db):
    names = ["\0", " ", "A", "a", "a/b", "n" * 65_535, "é", "\ud800", "😀"]
    for name in reversed(names):
        db.table(name)["name"] = name
    assert db.tables() == names
    assert [db.table(name)["name"] for name in names] == names


@pytest.mark.parametrize(
    ("name", "error"),
    [("", ValueError), ("n" * 65_536, ValueError), (b"name", TypeError), (None, TypeError)],
    ids=["empty", "long", "bytes", "None"],
)
def test_a_bad_name_is_refused(db, name, error):
    db["key"] = 1
    for call in (db.table, db.drop_table):
        with pytest.raises(error, match="table's name"):
            call(name)
    assert (db, db.tables()) == ({"key": 1}, [])


def test_hundreds_of_tables(db):
    names = [f"table {number:03}" for number in range(200)]
    with db.transaction():
        for name in names:
            db.table(name)["name"] = name
        for name in names[::2]:
            db.drop_table(name)
    assert db.tables() == names[1::2]
    assert [db.table(name)["name"] for name in db.tables()] == names[1::2]


def test_another_index_than_the_tables_points_to_compact(db):
    table = db.table("words")
    table["key"] = 1
    with pytest.raises(ValueError, match=r"'words'.*store\.db.*compact\(index='tst'\)"):
        db.table("words", index="tst")
    table.compact(index="tst")
    assert db.table("words", index="tst") == {"key": 1}
    assert (table.index, db.index) == ("tst", "dst")


def test_dropping_removes_one_table_and_frees_its_name(db):
    db["key"] = db.table("kept")["key"] = db.table("dropped")["key"] = 1
    db.drop_table("dropped")
    assert (db.tables(), db, db.table("kept")) == (["kept"], {"key": 1}, {"key": 1})
    with pytest.raises(KeyError, match="dropped"):
        db.drop_table("dropped")
    assert db.table("dropped", index="sorted") == {}


def test_the_handle_of_a_dropped_table_is_empty_until_a_write_brings_it_back(db):
    table = db.table("table", index="tst")
    table["old"] = 1
    db.drop_table("table")
    assert (len(table), list(table.scan()), table.get_many(["old"])) == (0, [], [None])
    assert (table.pop("old", None), table.longest_prefix("old"), table.outline()) == (None,) * 3
    assert (table.stats().keys, table.stats().index) == (0, table.index)
    table.clear()
    assert db.tables() == []
    table["new"] = 2
    assert db.table("table", index="tst") == {"new": 2}


def test_creating_and_dropping_roll_back(db):
    old = db.table("old")
    old["key"] = 1
    with contextlib.suppress(ZeroDivisionError), db.transaction():
        db.drop_table("old")
        db.table("old", index="tst")["other"] = 2
        new = db.table("new")
        new["key"] = 3
        raise ZeroDivisionError
    assert (db.tables(), old, old.index, new) == (["old"], {"key": 1}, "dst", {})


def test_a_reader_sees_a_table_that_is_created_later(db):
    with dststore.open(db.path, "r") as reader:
        awaited = reader.table("table")
        assert (awaited, db.tables()) == ({}, [])
        db.table("table", index="sorted")["key"] = 1
        assert (awaited, awaited.index) == ({"key": 1}, "sorted")


def test_tables_do_not_nest(db):
    db.table("one").table("two")["key"] = 1
    assert db.table("two") == {"key": 1}
