"""Shelves, and what holds for every migration into an ordinary store."""

import dbm.dumb
import os
import pickle
import shelve
import sqlite3
import stat
import sys
from contextlib import closing
from pathlib import Path

import pytest

import dststore
from dststore.interchange.migration import pickles, staging
from tests.oracles import exactly

from .support import (
    EVERYDAY,
    OTHERS,
    TRUST,
    Payload,
    Point,
    contents,
    files,
    in_main,
    kill_at,
    leaving_all_but,
)

MIGRATE = ("migrate", "old", "--from", "shelve")


def write(items, backend=dbm.dumb, name="old", **options):
    with shelve.Shelf(backend.open(name, "c"), **options) as shelf:
        shelf.update(items)


@pytest.mark.parametrize("backend", ["dumb", "gnu", "ndbm", "sqlite3"])
def test_every_backend_is_copied(run, backend):
    module = pytest.importorskip(f"dbm.{backend}", exc_type=ImportError)
    write({**EVERYDAY, **OTHERS, "gone": 1, "row": 0}, module)
    with shelve.Shelf(module.open("old", "w")) as shelf:
        del shelf["gone"]
        shelf["row"] = EVERYDAY["row"]
    with leaving_all_but("old.dst"):
        said = run(*MIGRATE, TRUST).lines
    assert said[0] == "Copied 7 entries from old to old.dst."
    assert "still pickles: 3." in said[1]
    copied = contents("old.dst", pickle=True)[None]
    assert exactly(sorted(copied.items())) == exactly(sorted({**EVERYDAY, **OTHERS}.items()))


@pytest.mark.parametrize("protocol", [2, 5])
def test_everyday_values_need_no_pickle_afterwards(run, protocol):
    write(EVERYDAY, protocol=protocol)
    assert len(run("migrate", "old.dat", "new", "--from", "shelve", TRUST).lines) == 1
    assert contents("new") == {None: EVERYDAY}


def test_shared_parts_stay_shared(run):
    write({"twice": [part := [1], part]})
    run(*MIGRATE, TRUST)
    first, second = contents("old.dst", pickle=True)[None]["twice"]
    assert first is second


def test_the_format_of_dbm_sqlite3_is_read_by_any_python(run):
    with closing(sqlite3.connect("old.db")) as db, db:
        db.execute("CREATE TABLE Dict (key BLOB UNIQUE NOT NULL, value BLOB NOT NULL)")
        db.execute("INSERT INTO Dict VALUES (?, ?)", ["é".encode(), pickle.dumps([1])])
    run("migrate", "old.db", "new", "--from", "shelve", TRUST)
    assert contents("new") == {None: {"é": [1]}}


@pytest.mark.parametrize(
    ("name", "start", "module"),
    [
        ("old", b"\xcf\x9a\x57\x13", "dbm.gnu"),
        ("old.db", bytes(12) + b"\x61\x15\x06\0", "dbm.ndbm"),
    ],
)
def test_a_missing_module_is_named(run, monkeypatch, name, start, module):
    monkeypatch.setitem(sys.modules, module, None)
    Path(name).write_bytes(start + bytes(100))
    with leaving_all_but():
        assert f"{module}, which this Python lacks; install" in run(*MIGRATE, status=3).error


@pytest.mark.parametrize("library", ["shelve", "sqlitedict", "lmdb", "diskcache"])
@pytest.mark.parametrize("source", ["missing", "text", "folder"])
def test_what_is_not_a_source_is_refused(run, library, source):
    Path("text").write_text("Not a store. " * 1000)
    os.mkdir("folder")
    with leaving_all_but():
        assert source in run("migrate", source, "--from", library, status=3).error


def test_nothing_is_unpickled_or_made_without_the_flag(run):
    write({"trap": Payload()})
    with leaving_all_but():
        error = run(*MIGRATE, status=3).error
    assert "'trap'" in error
    assert TRUST in error
    with leaving_all_but("old.dst"):
        assert "not copied: the key 'trap'" in run(*MIGRATE, "--partial", status=3).out
    assert contents("old.dst") == {None: {}}


def test_a_class_of_the_main_module_arrives(run):
    with in_main(Point):
        write({"p": [Point(3, "a")]})
    run(*MIGRATE, TRUST)
    with in_main(Point):
        assert contents("old.dst", pickle=True) == {None: {"p": [Point(3, "a")]}}


def test_each_entry_that_cannot_be_copied_is_named(run):
    write({"first": 1, "k" * 70_000: 2, "last": 3})
    with dbm.dumb.open("old") as db:
        db["cut"], db[b"\xff"] = pickle.dumps(OTHERS)[:-9], pickle.dumps(4)
    with open("old.dir", "a") as index:
        index.write("'torn', (0,\n'far', (99999999, 5)\n'first', (1024, 5)\n")
    with leaving_all_but():
        result = run(*MIGRATE, TRUST, status=3)
    assert "5 entries cannot be" in result.error
    names = ["kkk…kkk", "'cut'", r"b'\xff'", "line 6 of old.dir", "'far'"]
    assert all(name in line for name, line in zip(names, result.lines, strict=True))
    partial = run(*MIGRATE, TRUST, "--partial", status=3)
    assert partial.lines == [*result.lines, "Copied 2 entries from old to old.dst."]
    assert contents("old.dst") == {None: {"first": 3, "last": 3}}


def test_a_target_with_data_is_refused(run):
    write({"a": 1})
    with dststore.open("full") as db:
        db.table("named")["mine"] = 1
    os.mkdir("folder")
    for target in ("full", "old.dat", "folder", "nowhere/new"):
        with leaving_all_but():
            assert "TARGET" in run(*MIGRATE, target, TRUST, status=3).error


def test_a_program_that_has_the_empty_target_open_sees_the_data(run, db):
    write({"a": 1})
    run(*MIGRATE, "db", TRUST)
    db["b"] = 2
    assert dict(db) == contents("db")[None] == {"a": 1, "b": 2}


def meanwhile(monkeypatch, action):
    real = pickles.read_value

    def read_value(*arguments):
        monkeypatch.setattr(pickles, "read_value", real)
        action()
        return real(*arguments)

    monkeypatch.setattr(pickles, "read_value", read_value)


def test_a_target_that_gets_data_meanwhile_keeps_it(run, db, monkeypatch):
    write({"a": 1})
    meanwhile(monkeypatch, lambda: db.put("mine", 2))
    assert "with data in it" in run(*MIGRATE, "db", TRUST, status=3).error
    assert contents("db") == {None: {"mine": 2}}


def test_a_source_that_changes_meanwhile_is_noticed(run, monkeypatch):
    write({"a": 1})
    meanwhile(monkeypatch, lambda: write({"b": 2}))
    assert "changed while it was being read" in run(*MIGRATE, TRUST, status=3).error
    assert not os.path.exists("old.dst")


def test_two_migrations_to_one_target_do_not_mix(run):
    write({"a": 1})
    with staging.hidden_folder(os.path.realpath("old.dst")):
        assert "another migration" in run(*MIGRATE, TRUST, status=3).error


@pytest.mark.parametrize(("mode", "expected"), [(0o600, 0o600), (0o440, 0o640)])
def test_the_target_is_as_private_as_the_source(run, mode, expected):
    write({"a": 1})
    os.chmod("old.dat", mode)
    run(*MIGRATE, TRUST)
    assert stat.S_IMODE(os.stat("old.dst").st_mode) == expected


def test_a_killed_migration_leaves_no_target_and_can_be_run_again(run):
    write(EVERYDAY)
    with leaving_all_but("old.dst"):
        before = files()
        kill_at("pickles.read_value", 3, *MIGRATE[1:], TRUST)
        assert {name: file for name, file in files().items() if name[0] != "."} == before
        run(*MIGRATE, TRUST)
    assert contents("old.dst") == {None: EVERYDAY}
