import os
from pathlib import Path

import pytest

import dststore


def test_import_reports_rows_repeats_and_its_choices(run, db):
    db["b"] = "older"
    Path("rows.csv").write_text("Stock\nid,n\na,1\nb,2\na,007\n")
    assert run("import", "db", "rows.csv", "--value", "N").out == (
        "Read 3 rows: 2 keys stored, 1 repeated (the last wins), 1 older value replaced; "
        "the header is on line 2; the key is column 'id'.\n"
    )
    assert dict(db) == {"a": "007", "b": "2"}


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        (b"id,n\n,kg\na,1\n", "--key id", "the key on line 2 is empty"),
        (b"id,n\na,1\nTotal,1\n", "--key id", "line 3 looks like a total, and was stored as a row"),
        (b"a\nb \n c\n", "", "spaces around keys were kept, first on line 2"),
    ],
)
def test_import_points_out_doubtful_rows(run, content, options, note):
    report = run("import", "db", "-", "--json", *options.split(), stdin=content).json
    assert report["notes"] == [note]


def test_import_from_standard_input_into_a_table(run, db):
    options = "--table t --index tst --encoding cp1252 --delimiter tab --no-header --value 2 --json"
    report = run("import", "db", "-", *options.split(), stdin=b"caf\xe9\t1\n").json
    assert (report["rows"], report["keys"], report["repeated"]) == (1, 1, 0)
    assert (dict(db.table("t")), db.table("t").index, db.index) == ({"café": "1"}, "tst", "dst")


def test_a_bad_last_row_imports_nothing(run, db):
    db["0"] = "kept"
    Path("rows.csv").write_text("id,n\n" + "".join(f"{n},x\n" for n in range(500)) + "1,2,3\n")
    assert "rows.csv, line 502: 3 cells" in run("import", "db", "rows.csv", status=3).error
    assert dict(db) == {"0": "kept"}


@pytest.mark.parametrize(
    ("arguments", "status"),
    [("absent.csv", 3), (".", 3), ("- --key nope", 3), ("- --encoding hex", 2), ("- --skip x", 2)],
)
def test_an_import_that_cannot_start_creates_no_store(run, arguments, status):
    run("import", "db", *arguments.split(), stdin=b"a,b\n1,2\n", status=status)
    assert os.listdir() == []


def test_export_then_import_keeps_trees_expiry_and_users_types(run):
    codec = dststore.Codec(keep_unknown=True)
    with dststore.open("db", index="sorted", codec=codec) as db:
        db.put(1, dststore.Foreign("point", (1, 2)), ttl=500)
        db.table("empty", index="tst")
        expires = db.expiry(1)
    assert run("export", "db", "out.jsonl").out == ""
    assert run("export", "db").raw == Path("out.jsonl").read_bytes()
    run("import", "copy", "out.jsonl")
    with dststore.open("copy", "r", codec=codec) as copy:
        assert (copy.index, copy.table("empty").index) == ("sorted", "tst")
        assert (copy[1], copy.expiry(1)) == (dststore.Foreign("point", (1, 2)), expires)


def test_one_table_can_be_exported_and_renamed(run, db):
    db["other"] = 0
    db.table("t", index="tst")["k"] = 1
    run("import", "db", "-", "--table", "u", stdin=run("export", "db", "--table", "t").raw)
    assert (dict(db.table("u")), db.table("u").index) == ({"k": 1}, "tst")


def test_export_never_overwrites_a_store(run, db):
    db["k"] = 1
    if os.name != "nt":
        os.symlink("db", "link")
    for target in filter(os.path.exists, ["db", "link"]):
        assert "this is a store" in run("export", "db", target, status=3).error
    assert run("get", "db", "k").out == "1\n"


def test_export_replaces_a_file_only_when_complete(run, db, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    earlier = Path("out")
    earlier.write_text("earlier")
    earlier.chmod(0o600)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        assert "out: No space left" in run("export", "db", "out", status=3).error
    assert (earlier.read_text(), sorted(os.listdir())) == ("earlier", ["db", "out"])
    run("export", "db", "out")
    assert "$dststore" in earlier.read_text()
    assert earlier.stat().st_mode & 0o777 == 0o600 or os.name == "nt"
