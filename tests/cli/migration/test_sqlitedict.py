import json
import os
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest
import sqlitedict
from sqlitedict import SqliteDict

from tests.oracles import exactly

from .support import EVERYDAY, OTHERS, TRUST, Payload, contents, leaving_all_but

MIGRATE = ("migrate", "old", "new", "--from", "sqlitedict")
PICKLED_KEYS = {"encode_key": sqlitedict.encode_key, "decode_key": sqlitedict.decode_key}


def write(items, name="old", **options):
    with SqliteDict(name, outer_stack=False, **options) as old:
        for key, value in items.items():
            old[key] = value
        old.commit()


def test_every_table_is_copied_without_the_package(run, monkeypatch):
    write(EVERYDAY)
    write(OTHERS, tablename='é "quoted"')
    write({1: "text", b"1": "bytes", "gAUx": "no pickle"}, tablename="keys")
    write({(1, "a"): 1, 2: 2, "3": 3}, tablename="pickled keys", **PICKLED_KEYS)
    write({}, tablename="empty")
    monkeypatch.setitem(sys.modules, "sqlitedict", None)
    with leaving_all_but("new"):
        run(*MIGRATE, TRUST)
    copied = contents("new", pickle=True)
    assert copied == {
        None: EVERYDAY,
        'é "quoted"': OTHERS,
        "keys": {"1": "text", b"1": "bytes", "gAUx": "no pickle"},
        "pickled keys": {(1, "a"): 1, 2: 2, "3": 3},
        "empty": {},
    }
    assert exactly(copied['é "quoted"']["order"]) == exactly(OTHERS["order"])


def test_values_of_the_programs_own_encoding_are_copied_as_stored_and_it_says_so(run):
    write({"a": [1]}, tablename="json", encode=json.dumps)
    write({"a": b"\x80\x04", "b": b"", "c": b"x"}, tablename="raw", encode=bytes)
    said = run(*MIGRATE).lines
    assert "'json' are not pickles" in said[1]
    assert "'raw' are not pickles" in said[2]
    raw = {"a": b"\x80\x04", "b": b"", "c": b"x"}
    assert contents("new") == {None: {}, "json": {"a": "[1]"}, "raw": raw}


@pytest.mark.parametrize(
    ("items", "options"),
    [({"a": Payload()}, {}), ({Payload(): 1}, {"encode": str, **PICKLED_KEYS})],
    ids=["value", "key"],
)
def test_nothing_is_unpickled_without_the_flag(run, items, options):
    write(items, **options)
    with leaving_all_but():
        assert TRUST in run(*MIGRATE, status=3).error


def test_what_cannot_be_copied_is_named(run):
    write({"a": 1, "b": 2, "c": 3, None: 4})
    write({1.5: 1, 2: 2}, tablename="keys", **PICKLED_KEYS)
    with closing(sqlite3.connect("old")) as db, db:
        db.execute("UPDATE unnamed SET value = 'text' WHERE key = 'b'")
        db.execute("CREATE TABLE mine (a, b, c)")
    with leaving_all_but():
        lines = run(*MIGRATE, TRUST, status=3).lines
    names = ["the table 'mine'", "the key 'b'", "the key None", "the key 1.5 in 'keys'"]
    assert [line.split(": ")[1] for line in lines] == names


@pytest.mark.parametrize("suffixes", [["", "-wal", "-shm"], ["", "-wal"]], ids=str)
def test_commits_in_a_wal_are_seen_and_left_there(run, suffixes):
    with SqliteDict("live", journal_mode="WAL") as live:
        live.update(EVERYDAY)
        live.commit()
        for suffix in suffixes:
            shutil.copy(f"live{suffix}", f"old{suffix}")
    assert EVERYDAY["big"][:256] not in Path("old").read_bytes()
    os.symlink("old", "a link?#%")
    with leaving_all_but("new"):
        run("migrate", "a link?#%", "new", "--from", "sqlitedict", TRUST)
    assert contents("new") == {None: EVERYDAY}


def test_no_wal_is_made_beside_a_database_that_was_closed(run):
    write({"a": 1}, journal_mode="WAL")
    with leaving_all_but("new"):
        run(*MIGRATE, TRUST)
    assert contents("new") == {None: {"a": 1}}


def test_a_transaction_that_a_crash_cut_short_is_not_copied(run):
    write(EVERYDAY, "live")
    with closing(sqlite3.connect("live")) as db:
        db.execute("PRAGMA cache_size = 1")
        db.execute("UPDATE unnamed SET value = zeroblob(300000)")
        for suffix in ("", "-journal"):
            shutil.copy(f"live{suffix}", f"old{suffix}")
    assert Path("old").read_bytes() != Path("live").read_bytes()
    with leaving_all_but("new"):
        run(*MIGRATE, TRUST)
    assert contents("new") == {None: EVERYDAY}


def test_a_database_that_is_cut_short_is_refused(run):
    write(EVERYDAY)
    os.truncate("old", 20_000)
    with leaving_all_but():
        assert "old cannot be read" in run(*MIGRATE, TRUST, status=3).error
