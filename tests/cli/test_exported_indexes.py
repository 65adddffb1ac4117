"""Field indexes go through `export` and `import`."""

import json
from pathlib import Path

import pytest

import dststore
from dststore import field


def definitions(db):
    return {table.name: set(table.indexes()) for table in [db, *map(db.table, db.tables())]}


@pytest.fixture
def users(db):
    table = db.table("users", index="tst")
    table.update(ada={"mail": "a@x"}, bo={"mail": "b@x"})
    table.create_index("mail", unique=True)
    return table


def test_every_kind_of_index_is_kept(run, db, users):
    db["k"] = {"a.b": 1, "tags": ["x", "y"], "at": [{"é\n": 2}]}
    db.create_index("a.b", field("at")[0]["é\n"])
    db.create_index("tags")
    db.table("empty").create_index(field(), unique=True)
    db.table("plain")["k"] = 1
    run("import", "copy", "-", stdin=run("export", "db").raw)
    run("check", "copy")
    with dststore.open("copy") as copy:
        assert definitions(copy) == definitions(db)
        assert sum(map(len, definitions(copy).values())) == 4
        found = copy.find(field("tags").has("y"))
        assert list(found.keys()) == ["k"]
        assert "every value" not in found.explain()
        with pytest.raises(dststore.DuplicateError):
            copy.table("users")["cy"] = {"mail": "a@x"}


def test_only_an_export_that_lists_an_index_has_version_2(run, db, users):
    db.table("plain")
    assert run("export", "db", "--table", "users").lines[:2] == [
        '{"$dststore": "export", "version": 2}',
        '{"table": "users", "index": "tst", "indexes": [{"fields": ["mail"], "unique": true}]}',
    ]
    assert json.loads(run("export", "db", "--table", "plain").lines[0])["version"] == 1
    users.drop_index("mail")
    users.clear()
    assert run("export", "db").lines == [
        '{"$dststore": "export", "version": 1}',
        '{"table": null, "index": "dst"}',
        '{"table": "plain", "index": "dst"}',
        '{"table": "users", "index": "tst"}',
        '{"$dststore": "end"}',
    ]


@pytest.mark.parametrize("is_empty", [False, True])
def test_a_renamed_table_keeps_its_indexes(run, db, users, is_empty):
    if is_empty:
        users.clear()
    run("import", "db", "-", "--table", "other", stdin=run("export", "db").raw)
    other = db.table("other")
    assert (dict(other), other.index, other.indexes()) == (dict(users), "tst", users.indexes())
    assert db.indexes() == []


def test_the_indexes_of_two_tables_are_not_merged(run, db, users):
    db.create_index("n")
    said = run("import", "copy", "-", "--table", "t", stdin=run("export", "db").raw, status=3)
    assert "line 3: a second table" in said.error


def test_an_export_can_be_imported_over_its_source(run, db, users):
    before = definitions(db)
    assert "2 older values" in run("import", "db", "-", stdin=run("export", "db").raw).out
    assert definitions(db) == before


@pytest.mark.parametrize("has_a_plain_index", [False, True])
def test_an_index_that_cannot_be_unique_undoes_the_import(run, users, has_a_plain_index):
    with dststore.open("copy") as copy:
        copy.table("users")["old"] = {"mail": "b@x"}
        if has_a_plain_index:
            copy.table("users").create_index("mail")
        before = definitions(copy)
        said = run("import", "copy", "-", stdin=run("export", "db").raw, status=3).error
        assert all(part in said for part in ("line 3: ", "'old'", "'bo'", "Nothing was imported"))
        assert (list(copy.table("users")), definitions(copy)) == (["old"], before)


def test_an_index_that_no_table_can_have_is_refused_with_its_line(run, db):
    start = {"table": "t", "index": "dst", "indexes": [{"fields": ["a", ["a"]], "unique": False}]}
    stdin = f'{{"key": 1, "value": 2}}\n{json.dumps(start)}\n'.encode()
    said = run("import", "db", "-", stdin=stdin, status=3).error
    assert "line 2: an index cannot have the same field twice" in said
    assert (len(db), db.tables()) == (0, [])


def test_a_row_that_breaks_a_unique_index_undoes_the_import(run, users):
    Path("a.csv").write_text("id,mail\ncy,c@x\ndi,a@x\n")
    said = run("import", "db", "a.csv", "--table", "users", status=3).error
    assert all(part in said for part in ("line 3: ", "'ada'", "'di'", "Nothing was imported"))
    assert sorted(users) == ["ada", "bo"]


def test_a_stored_limit_is_exported_and_shown(run, db):
    db.table("cache").set_limit(50_000)
    run("export", "db", "out.jsonl")
    run("import", "new", "out.jsonl")
    assert run("stats", "new", "--table", "cache", "--json").json["limit"] == 50_000
