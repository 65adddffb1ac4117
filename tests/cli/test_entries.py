import os
import time
from datetime import date

import pytest

import dststore


@pytest.mark.parametrize("text", ["hello", "-5", "-1.5e3", "-", "", "007", "é\n", "[1]"])
def test_a_value_is_text(run, db, text):
    assert run("put", "db", "k", text).out == ""
    assert db["k"] == text
    assert run("get", "db", "k").out == text + "\n"


def test_negative_numbers_mix_with_options(run, db):
    run("put", "--table", "-1", "db", "-7", "--key-type=int", "-5", "--json")
    assert dict(db.table("-1")) == {-7: -5}


def test_a_mistyped_option_is_not_stored(run, db):
    assert "-- before an argument" in run("put", "db", "k", "-x", status=2).error
    assert "--json" in run("put", "db", "k", "--jsno", status=2).error
    run("put", "db", "k", "--ttl", status=2)
    assert len(db) == 0
    run("put", "db", "--", "--help", "--json")
    assert dict(db) == {"--help": "--json"}


def test_standard_input_is_exact_bytes(run, db):
    data = bytes(range(256)) + b"\r\n"
    run("put", "db", "k", stdin=data)
    assert db["k"] == run("get", "db", "k").raw == data


def test_an_argument_that_is_not_utf8_comes_back(run):
    run("put", "db", "k", os.fsdecode(b"caf\xe9"))
    assert run("get", "db", "k").raw == b"caf\xe9\n"


def test_get_prints_json_that_put_takes_back(run, db):
    db["k"] = {"when": date(2024, 5, 1), "pair": (1, 2.0)}
    printed = run("get", "db", "k")
    assert printed.lines == ['{"when": {"$date": "2024-05-01"}, "pair": {"$tuple": [1, 2.0]}}']
    run("put", "db", "copy", "--json", stdin=printed.raw)
    assert db["copy"] == db["k"]


def test_get_json_quotes_text(run, db):
    db.update(text="a\n", nothing=None)
    assert run("get", "db", "text", "--json").json == "a\n"
    assert run("get", "db", "nothing").out == "null\n"


@pytest.mark.parametrize(
    ("key_type", "typed", "key"),
    [("int", "7", 7), ("hex", "00fF", b"\0\xff"), ("json", '["a", [1]]', ("a", (1,)))],
)
def test_key_types(run, db, key_type, typed, key):
    run("put", "db", typed, "v", "--key-type", key_type)
    assert dict(db) == {key: "v"}
    assert f"--key-type {key_type} finds one" in run("get", "db", typed, status=1).error
    assert run("get", "db", typed, "--key-type", key_type).out == "v\n"
    run("delete", "db", typed, "--key-type", key_type)
    assert len(db) == 0


def test_ttl(run, db):
    before = time.time()
    run("put", "db", "k", "v", "--ttl", "1000")
    assert before + 999 < db.expiry("k") < time.time() + 1001


@pytest.mark.parametrize(
    "arguments",
    [
        ["x", "v", "--key-type", "int"],
        ["abc", "v", "--key-type", "hex"],
        ["true", "v", "--key-type", "json"],
        ["k", "{", "--json"],
        ["k", "v", "--ttl", "0"],
        ["k", "v", "--ttl", "nan"],
        ["k", "v", "--table", ""],
        ["k", "v", "--index", "btree"],
        ["k", "v", "extra"],
    ],
)
def test_wrong_usage_creates_nothing(run, arguments):
    assert "dststore put --help" in run("put", "db", *arguments, status=2).error
    assert os.listdir() == []


def test_index_chooses_the_tree_of_what_is_created(run):
    run("put", "db", "k", "v", "--index", "tst")
    run("put", "db", "k", "v", "--index", "sorted", "--table", "t")
    assert "compact" in run("put", "db", "k", "v", "--index", "dst", status=3).error
    with dststore.open("db", "r") as db:
        assert (db.index, db.table("t").index) == ("tst", "sorted")


def test_a_refused_put_leaves_no_table(run, db):
    run("put", "db", "k" * 70_000, "v", "--table", "t", status=3)
    assert db.tables() == []


def test_delete_removes_what_it_finds_and_names_the_rest(run, db):
    db.update(a=1, b=2, c=3)
    run("delete", "db", "a", "a")
    assert 'no such key: "x\\ny"' in run("delete", "db", "x\ny", "b", status=1).error
    assert dict(db) == {"c": 3}


@pytest.mark.parametrize("command", ["get", "delete"])
def test_a_missing_table_has_no_keys_and_is_not_created(run, db, command):
    assert "no table 't'" in run(command, "db", "k", "--table", "t", status=1).error
    assert db.tables() == []
