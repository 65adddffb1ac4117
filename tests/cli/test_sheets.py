"""Exports as CSV and TSV."""

import codecs
import csv
import io
import os
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import pytest

import dststore


def cells(data, delimiter=","):
    text = io.StringIO(data.decode("utf-8-sig"), newline="")
    return list(csv.reader(text, delimiter=delimiter, strict=True))


@pytest.mark.parametrize(("name", "delimiter"), [("out.csv", ","), ("OUT.TSV", "\t")])
def test_the_suffix_chooses_a_sheet_with_a_column_for_each_field(run, db, name, delimiter):
    db.update({"zoë": {"age": 36}, "bo": {"town": 'a "b",\tc\nd', "age": -1}})
    run("export", "db", name)
    data = Path(name).read_bytes()
    assert data.startswith(codecs.BOM_UTF8)
    assert cells(data, delimiter) == [
        ["key", "town", "age"],
        ["bo", 'a "b",\tc\nd', "-1"],
        ["zoë", "", "36"],
    ]
    run("import", "copy", name)
    assert run("get", "copy", "zoë").json == {"key": "zoë", "town": "", "age": "36"}


@pytest.mark.parametrize(
    ("items", "rows"),
    [
        ({}, [["key", "value"]]),
        ({"a": {}}, [["key", "value"], ["a", "{}"]]),
        ({"a": {"n": 1}, "b": 2}, [["key", "n", "value"], ["a", "1", ""], ["b", "", "2"]]),
        ({"a": {"Key": "x"}}, [["_key", "Key"], ["a", "x"]]),
        ({("a", 1): {1: 2}}, [["key", "value"], ['["a", 1]', '{"$dict": [[1, 2]]}']]),
    ],
)
def test_no_value_is_left_without_a_column(run, db, items, rows):
    db.update(items)
    assert cells(run("export", "db", "--format", "csv").raw) == rows


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        (-2.5, "-2.5"),
        (Decimal("-1.10"), "-1.10"),
        (None, ""),
        (True, "true"),
        (date(2024, 5, 6), "2024-05-06"),
        (datetime(2024, 5, 6, 7, 8), "2024-05-06 07:08:00"),
        ([1, "é"], '[1, "é"]'),
        (b"\xff", '{"$base64": "/w=="}'),
        ("\ud800", '{"$str": [55296]}'),
    ],
)
def test_each_kind_of_value_has_a_cell(run, db, value, cell):
    db[1] = value
    assert cells(run("export", "db", "--format", "csv").raw)[1] == ["1", cell]


@pytest.mark.parametrize(
    "text",
    [
        "=1+1",
        "=1",
        "+1+1",
        "-1-1",
        "-A1",
        "-E1",
        "-",
        "-1,A1",
        "@SUM(A1)",
        "\t=1",
        "\r=1",
        "  =1",
        "-1\n=A1",
    ],
)
def test_no_key_name_or_value_can_run_as_a_formula(run, db, text):
    db[text] = {text: text}
    guarded = f"'{text}"
    assert cells(run("export", "db", "--format", "csv", hints=1).raw) == [
        ["key", guarded],
        [guarded] * 2,
    ]
    raw = run("export", "db", "--format", "csv", "--raw").raw
    assert raw.startswith(b"key,")
    assert cells(raw) == [["key", text], [text, text]]


@pytest.mark.parametrize("text", ["-79.225", "+1e-3", "-5", "-.5", "-1,5", "-1,234.50", "+2.5%"])
def test_a_signed_number_is_no_formula(run, db, text):
    db[text] = {text: text}
    assert cells(run("export", "db", "--format", "csv").raw) == [["key", text], [text, text]]


@pytest.mark.parametrize("text", ["007", "-007", "+4930123456", "1E5", "4111111111111111", 2**60])
def test_text_that_would_not_survive_as_a_number_is_quoted_and_pointed_out(run, db, text):
    db["a"] = text
    result = run("export", "db", "--format", "csv", hints=1)
    assert result.lines[1] == f'a,"{text}"'
    assert f"'{text}'" in result.error


def test_a_sheet_says_which_tables_it_leaves_out(run, db):
    db.table("people")["a"] = 1
    assert "--table for a named table: 'people'" in run("export", "db", "a.csv", status=3).error
    assert not os.path.exists("a.csv")
    run("export", "db", "a.csv", "--table", "people")
    assert cells(Path("a.csv").read_bytes())[1] == ["a", "1"]
    db["b"] = 2
    assert "'people'" in run("export", "db", "a.csv", hints=1).error


def test_a_suffix_that_promises_another_format_is_pointed_out(run, db):
    assert "JSON Lines and not .xlsx" in run("export", "db", "a.xlsx", hints=1).error


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.txt", "a.json", "a.csv.gz", "a"])
def test_import_knows_an_export_under_any_suffix(run, db, name):
    db.table("t")[1] = {(2, 3)}
    run("export", "db", name, "--format", "export")
    run("import", "copy", name)
    with dststore.open("copy", "r") as copy:
        assert dict(copy.table("t")) == {1: {(2, 3)}}


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", "a.tsv.xz"])
def test_an_export_that_meets_damage_leaves_the_earlier_file(run, name):
    with dststore.open("db") as db:
        db.update({"a": "whole", "b": "fragile"})
    Path("db").write_bytes(Path("db").read_bytes().replace(b"fragile", b"fragilE"))
    Path(name).write_text("earlier")
    run("export", "db", name, status=3)
    assert (Path(name).read_text(), sorted(os.listdir())) == ("earlier", [name, "db"])
    os.unlink("db")  # Every store that a test leaves is checked.
