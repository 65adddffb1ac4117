"""`incr`, `put --if-absent`, `get --default`, `delete --prefix` and `clear`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import dststore
from tests.clock import Clock

from .test_shell import ENVIRONMENT


def test_incr_creates_the_store_and_prints_each_sum(run):
    steps = [[], ["--by", "-3"], ["--by=0"], ["--by", str(10**30)]]
    sums = [run("incr", "db", "n", *step).out for step in steps]
    assert sums == ["1\n", "-2\n", "-2\n", f"{10**30 - 2}\n"]


def test_incr_takes_the_options_of_put(run, db):
    run("incr", "db", "-7", "--key-type", "int", "--table", "t", "--index", "tst")
    assert (dict(db), dict(db.table("t")), db.table("t").index) == ({}, {-7: 1}, "tst")


def test_a_counter_keeps_its_first_expiry(run):
    with Clock() as clock:
        sums = []
        for _ in range(3):
            sums += run("incr", "db", "n", "--ttl", "1m").lines
            clock.now += 40
    assert sums == ["1", "2", "1"]


@pytest.mark.parametrize("value", ["5", 1.5, True, None, b"5", [1]])
def test_incr_leaves_any_other_value_alone(run, db, value):
    db["n"] = value
    assert '"n" is not stored as an integer' in run("incr", "db", "n", status=3).error
    assert repr(db["n"]) == repr(value)


@pytest.mark.parametrize("options", ["--by 1.5", "--by=", "--ttl 0", "--key-type int"])
def test_a_mistyped_incr_creates_nothing(run, options):
    run("incr", "db", "n", *options.split(), status=2)
    assert os.listdir() == []


def race(folder, lines):
    """Runs the commands at once, on a store that none of them finds, for statuses and outputs."""
    script = "import sys; from dststore.cli import main; print(flush=True); input(); main()"
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    children = [
        subprocess.Popen(
            [sys.executable, "-c", script, *line.split()], cwd=folder, env=ENVIRONMENT, **pipes
        )
        for line in lines
    ]
    for child in children:
        child.stdout.readline()
    for child in children:
        os.write(child.stdin.fileno(), b"\n")
    outputs = [child.communicate(timeout=60)[0] for child in children]
    return [child.returncode for child in children], outputs


def test_processes_that_count_at_once_each_get_their_own_sum(tmp_path):
    statuses, outputs = race(tmp_path, ["incr db n --table t"] * 6)
    assert statuses == [0] * 6
    assert sorted(map(int, outputs)) == [1, 2, 3, 4, 5, 6]


def test_one_of_many_processes_wins_an_absent_key(tmp_path):
    statuses, _ = race(tmp_path, [f"put db lock {number} --if-absent" for number in range(6)])
    assert sorted(statuses) == [0, 1, 1, 1, 1, 1]
    with dststore.open(tmp_path / "db") as db:
        assert db["lock"] == str(statuses.index(0))


def test_if_absent_changes_nothing_until_the_key_expires(run, db):
    with Clock() as clock:
        run("put", "db", "k", "first", "--if-absent", "--ttl", "10")
        refused = run("put", "db", "k", "second", "--if-absent", "--ttl", "99", status=1)
        assert 'already there: "k"' in refused.error
        assert (db["k"], db.expiry("k")) == ("first", clock.now + 10)
        clock.now += 11
        run("put", "db", "k", "third", "--if-absent")
        assert (db["k"], db.expiry("k")) == ("third", None)


@pytest.mark.parametrize("default", ["none", "", "-1", "{}"])
@pytest.mark.parametrize("place", ["db", "db --json", "db --table t", "new", "no/new", "blank"])
def test_a_default_stands_for_whatever_is_missing(run, db, place, default):
    Path("blank").touch()
    assert run("get", *place.split(), "k", "--default", default).out == default + "\n"
    assert (sorted(os.listdir()), db.tables()) == (["blank", "db"], [])
    assert Path("blank").read_bytes() == b""


@pytest.mark.parametrize(("value", "shown"), [(None, "null\n"), ("", "\n"), (0, "0\n")])
def test_a_default_does_not_stand_for_an_empty_value(run, db, value, shown):
    db["k"] = value
    assert run("get", "db", "k", "--default", "x").out == shown


@pytest.mark.leaves_damage
def test_a_default_does_not_hide_a_failure(run):
    run("put", "db", "k", "fragile")
    Path("db").write_bytes(Path("db").read_bytes().replace(b"fragile", b"fragilE"))
    assert run("get", "db", "k", "--default", "x", status=3).out == ""
    assert run("get", ".", "k", "--default", "x", status=3).out == ""


KEYS = ["a", "a:1", "a:2", "a*", "b", b"a:", b"\0a", ("a",), ("a", 1), ("a:", 1), 7]


@pytest.mark.parametrize(
    ("typed", "key_type", "prefix"),
    [
        ("a:", "str", "a:"),
        ("a*", "str", "a*"),
        ("none", "str", "none"),
        ("00", "hex", b"\0"),
        ('["a"]', "json", ("a",)),
    ],
)
def test_delete_by_prefix(run, db, typed, key_type, prefix):
    for table in db, db.table("t"):
        table.update(dict.fromkeys(KEYS))
    assert run("delete", "db", "--prefix", typed, "--key-type", key_type, "--table", "t").out == ""
    kept = {key for key in KEYS if type(key) is not type(prefix) or key[: len(prefix)] != prefix}
    assert (set(db), set(db.table("t"))) == (set(KEYS), kept)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--prefix", ""], "empty"),
        (["--prefix", " ", "--key-type", "hex"], "empty"),
        (["--prefix", "[]", "--key-type", "json"], "empty"),
        (["--prefix", '""', "--key-type", "json"], "empty"),
        (["--prefix", "7", "--key-type", "int"], "integers"),
        (["--prefix", "a", "b"], "either"),
        (["--prefix"], "requires"),
        ([], "either"),
    ],
)
def test_a_doubtful_delete_removes_nothing(run, db, options, cause):
    db.update(dict.fromkeys(KEYS))
    assert cause in run("delete", "db", *options, status=2).error
    assert set(db) == set(KEYS)


def test_clear_empties_one_table(run, db):
    for table in db, db.table("a", index="tst"), db.table("b"):
        table["k"] = 1
    run("clear", "db", "--table", "a")
    assert (len(db), len(db.table("a")), db.table("a").index) == (1, 0, "tst")
    run("clear", "db")
    assert (len(db), db.tables(), len(db.table("b"))) == (0, ["a", "b"], 1)
    assert "'b'" in run("clear", "db", hints=1).error


def test_a_mistyped_table_is_not_taken_for_another(run, db):
    db["k"] = 1
    run("clear", "db", "--table", "", status=2)
    run("clear", "db", "t", status=2)
    run("clear", "db", "--table", "t", status=3)
    run("delete", "db", "--prefix", "k", "--table", "t", status=1)
    assert (dict(db), db.tables()) == ({"k": 1}, [])
