"""Commands point the way on standard error, and keep their output and status."""

import os
import time
from pathlib import Path

import pytest


def test_finding_nothing_names_the_tables(run, db):
    assert run("list", "db").error == ""
    db.table("cats")["tom"] = db.table("dogs")["rex"] = 1
    listed = run("list", "db", hints=1)
    assert listed.out == ""
    assert "--table for a named table: 'cats', 'dogs'" in listed.error
    assert "--table 'dogs' finds one" in run("get", "db", "rex", status=1).error
    assert "--table" not in run("delete", "db", "bo", status=1).error
    assert run("list", "db", "--table", "cats", "--prefix", "x").error == ""


@pytest.mark.parametrize(("key", "key_type"), [(3, "int"), (b"3", "hex"), ((3,), "json")])
def test_a_bound_of_the_wrong_type_names_the_right_one(run, db, key, key_type):
    db[key] = None
    assert f"--key-type {key_type}" in run("list", "db", "--start", "2", hints=1).error


def test_a_bound_of_the_right_type_needs_no_hint(run, db):
    db[3] = None
    assert run("list", "db", "--start", "4", "--key-type", "int").out == ""


@pytest.mark.parametrize("command", ["import", "export"])
@pytest.mark.parametrize("store_exists", [True, False])
def test_swapped_arguments_are_pointed_out_and_harm_nothing(run, command, store_exists):
    Path("a.csv").write_text("id\n1\n")
    if store_exists:
        run("put", "db", "k", "v")
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    error = run(command, "a.csv", "db", status=3).error
    assert f"swapped; try: dststore {command} db a.csv" in error
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("set db k v", "put"),
        ("ls db", "list"),
        ("del db k", "delete"),
        ("help", "--help"),
        ("help get", "get --help"),
        ("improt", "import"),
        ("db get k", "get db"),
    ],
)
def test_an_unknown_command_suggests_the_right_one(run, typed, meant):
    assert f"'dststore {meant}'" in run(*typed.split(), status=2).error


@pytest.mark.parametrize("options", ["", "--levels 1", "--levels 2"])
def test_the_tree_of_a_large_store_shows_keys(run, db, options):
    db.update((f"key {number}", None) for number in range(3000))
    drawn = run("tree", "db", *options.split()).out
    assert "directory" in drawn
    assert "key " in drawn


def test_a_json_listing_gives_expiry(run, db):
    db.put("a", 1, expires=4_000_000_000)
    db["b"] = 2
    assert run("list", "db", "--json", "--values").lines == [
        '{"key": "a", "value": 1, "expires": 4000000000.0}',
        '{"key": "b", "value": 2}',
    ]
    bare = run("list", "db", "--json", hints=1)
    assert bare.lines == ['"a"', '"b"']
    assert '"a" expires at 4000000000.0; add --values' in bare.error


@pytest.mark.parametrize(
    ("ttl", "seconds"), [("90", 90), ("90s", 90), ("90m", 5400), ("1.5h", 5400), ("2d", 172_800)]
)
def test_a_time_to_live_may_have_a_unit(run, db, ttl, seconds):
    before = time.time()
    run("put", "db", "k", "v", "--ttl", ttl)
    assert before - 0.01 <= db.expiry("k") - seconds <= time.time() + 0.01


@pytest.mark.parametrize("ttl", ["", "m", "0s", "-1h", "5w", "5ms", "nan", "infd"])
def test_a_bad_time_to_live_shows_good_ones(run, ttl):
    assert "90m" in run("put", "db", "k", "v", f"--ttl={ttl}", status=2).error


def test_a_near_listing_can_count_swaps_and_rank(run, db):
    db.update(dict.fromkeys(["farm", "form", "from"]))
    assert run("list", "db", "--near", "form").lines == ["farm", "form"]
    ranked = run("list", "db", "--near", "form", "--swaps", "--nearest-first")
    assert ranked.lines == ["form", "farm", "from"]
    assert "needs --near" in run("list", "db", "--swaps", status=2).error
