"""--type, --infer and --row-numbers."""

import csv
import gc
import io
import json
import os
import subprocess
import sys
from datetime import date, datetime, timedelta, timezone
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dststore
from tests.children import PACKAGE
from tests.interchange.reading import read, records

UTC = timezone.utc


def sheet(cells, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("id", "n"), *enumerate(cells)])
    return text.getvalue()


def column(cells, delimiter=",", **options):
    """As a repr, which tells 1 from 1.0 and True, and one offset from another."""
    return repr(list(read(sheet(cells, delimiter), key="id", value="n", **options).values()))


@pytest.mark.parametrize(
    ("kind", "cells", "values"),
    [
        ("int", ["007", " +5 ", "-3.0", "9" * 30, "", " "], [7, 5, -3, 10**30 - 1, None, None]),
        ("float", ["1", "1e5", ".5", "-Inf", "0e-999"], [1.0, 1e5, 0.5, -float("inf"), 0.0]),
        ("bool", ["TRUE", "no", "1", "f", ""], [True, False, True, False, None]),
        ("int", ["1 200", "1,200,300", "1,000", "\u2212\uff17"], [1200, 1200300, 1000, -7]),
        ("float", ["1.234", "1,234", "1,234.5", "1'234.5"], [1.234, 1234.0, 1234.5, 1234.5]),
        ("float", ["0,125", "1.234", "1,234", "1\xa0234,5"], [0.125, 1234.0, 1.234, 1234.5]),
        (
            "date",
            ["2024-02-09", "2024/2/9", "09.02.2024", "9-FEB-2024", "February 9, 2024"],
            [date(2024, 2, 9)] * 5,
        ),
        (
            "datetime",
            ["2024-02-29", "2024-02-29T01:02Z", "2024-02-29 01:02:03.500000000-0330"],
            [
                datetime(2024, 2, 29),
                datetime(2024, 2, 29, 1, 2, tzinfo=UTC),
                datetime(2024, 2, 29, 1, 2, 3, 500_000, timezone(-timedelta(hours=3.5))),
            ],
        ),
        ("json", ['{"a": [1]}', '{"$tuple": [1]}', '""', ""], [{"a": [1]}, (1,), "", None]),
        ("str", ["1", "", " "], ["1", "", " "]),
    ],
)
@pytest.mark.parametrize("infer", [False, True])
def test_a_stated_type(kind, cells, values, infer):
    assert column(cells, types=(("N", kind),), infer=infer) == repr(values)


@pytest.mark.parametrize(
    ("kind", "good", "bad"),
    [
        ("int", "1", ["1.5", "1_000", "1,000", "1.000", "1 2", "2\xb2", "\u0663", "1e5", "NA"]),
        ("float", "1", ["1,234", "1_0.5", "1e999", "1e-999", "1,2,3", "-", "5%"]),
        ("float", "1.234", ["1,5", "1.234,5"]),
        ("float", "1,5", ["1.5", "1,234.5"]),
        ("bool", "y", ["2", "maybe"]),
        ("date", "2024-01-02", ["01/02/2024", "2023-02-29", "20240102", "2024-01-02 10:00"]),
        ("datetime", "2024-01-02", ["2024-01-02 25:00", "2024-01-02 10:00:00.1234567", "17000"]),
        ("json", "1", ["{'a': 1}", "[" * 100_000]),
    ],
)
def test_a_bad_cell_is_named_and_nothing_is_imported(run, db, kind, good, bad):
    db["0"] = "kept"
    for cell in bad:
        options = f"--format csv --type n={kind}".split()
        said = run("import", "db", "-", *options, stdin=sheet([good, cell]).encode(), status=3)
        assert f"line 3: {repr(cell[:40])[:-1]}" in said.error
        assert " in column 'n' is not " in said.error
        assert dict(db) == {"0": "kept"}


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--type n", 2, "is not COLUMN=TYPE"),
        ("--type n=number", 2, "one of int, float"),
        ("--type m=int", 3, "no column 'm'; give --type one of: 'id', 'n'"),
        ("--type n=int --type 2=float", 3, "two types"),
        ("--type n=int --value id", 3, "not in the value"),
        ("--row-numbers --key-type int", 2, "makes the keys"),
        ("--row-numbers --format export", 3, "no meaning"),
        ("--infer --format jsonl", 3, "no meaning"),
    ],
)
def test_options_that_cannot_work_create_no_store(run, options, status, message):
    said = run("import", "db", "-", *options.split(), stdin=b"id,n\na,1\n", status=status)
    assert message in said.error
    assert os.listdir() == []


def test_only_the_stated_columns_change():
    rows = read("id,a=b,c\n1,,\n2,3,4\n", types=(("a=b", "int"),))
    assert rows == {"1": {"id": "1", "a=b": None, "c": ""}, "2": {"id": "2", "a=b": 3, "c": "4"}}


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["0", "-12", "", "12345678901234567891"], [0, -12, None, 12345678901234567891]),
        (["1", "2.50", "1e5", "-.5", "1.234"], [1.0, 2.5, 1e5, -0.5, 1.234]),
        (["1", "1e-05"], [1.0, 1e-5]),
        (["0.10000000000000001", "0.1" + "0" * 30, str(2**53)], [0.1, 0.1, 2.0**53]),
        (["true", "FALSE", ""], [True, False, None]),
        (["2024-02-29", ""], [date(2024, 2, 29), None]),
        (["2024-02-29 01:02"], [datetime(2024, 2, 29, 1, 2)]),
        (["2024-02-29T01:02:03Z"], [datetime(2024, 2, 29, 1, 2, 3, tzinfo=UTC)]),
        (["a", "", " "], ["a", None, " "]),
        (["", ""], [None, None]),
    ],
)
def test_an_inferred_type(cells, values):
    assert column(cells, infer=True) == repr(values)


@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        ("1", ["007", "1_000", "1e5", "+4930", "-0", "\u0663", "1\u0663", " 1", "1\n", "1,000"]),
        ("1", ["true", "NA", "0x1f", "1.", "-", "9" * 5000]),
        ("1.5", ["12345678901234567891", str(2**53 + 1), f"{2**53 + 1}.0", "00.5", "nan", "inf"]),
        ("1.5", ["3.14159265358979323846", "1e999", "1e-999", "1e" + "9" * 30, "e5", "."]),
        ("true", ["no", "1", "T"]),
        ("2024-01-02", ["2023-02-29", "2024-01-02 10:00", "2024-W01-1", "01/02/2024"]),
        ("2024-01-02 10:00", ["2024-01-02 10:00Z", "2024-01-02 10:00:00.1234567"]),
        ("[1]", ["[2]"]),
    ],
)
def test_one_odd_cell_keeps_the_whole_column_as_text(usual, odd):
    for cell in odd:
        for cells in ([usual, usual, cell], [cell, usual]):
            assert column(cells, infer=True) == repr(cells)


def test_a_dot_may_group_thousands_where_semicolons_separate_cells():
    assert column(["950", "1.234"], ";", infer=True) == repr(["950", "1.234"])
    assert column(["9.5", "1.234"], ";", infer=True) == repr([9.5, 1.234])


@given(
    st.one_of(
        st.lists(st.none() | kind, max_size=6)
        for kind in (
            st.integers(),
            st.floats(allow_nan=False, allow_infinity=False),
            st.booleans(),
            st.dates(),
            st.datetimes().map(lambda moment: moment.replace(fold=0)),
        )
    )
)
def test_what_the_csv_module_writes_is_inferred_back(values):
    assert column(values, infer=True) == repr(values)


def test_the_last_row_of_a_pipe_decides_and_is_reported(run, db):
    rows = "".join(f"k{n},{n},{n},{'x' * 1000}\n" for n in range(600))
    stdin = f"id,zip,n,note\n{rows}last,01234,0.5,\n".encode()
    assert run("import", "db", "-", "--infer", "--key", "id", "--json", stdin=stdin).json[
        "notes"
    ] == ["column 'n' is float", "kept as text: 'zip' because of '01234' on line 602"]
    assert repr(db["k7"]) == repr({"id": "k7", "zip": "7", "n": 7.0, "note": "x" * 1000})
    assert (len(db), db["last"]["note"]) == (601, None)


def test_an_odd_first_cell_is_reported_but_plain_text_is_not(run):
    said = run("import", "db", "-", "--infer", stdin=b"id,n\na,n/a\nb,\nc,1.5\n").out
    assert "; kept as text: 'n' because of 'n/a' on line 2;" in said


def test_inference_holds_no_rows_in_memory():
    rows = records(sheet(["x" * 500] * 5000), infer=True)
    gc.collect()
    before = sys.getallocatedblocks()
    assert next(rows).value == {"id": 0, "n": "x" * 500}
    gc.collect()
    assert sys.getallocatedblocks() - before < 1000
    assert sum(1 for _ in rows) == 4999


def test_fields_of_json_take_a_stated_type(run, db):
    rows = [
        {"id": 1, "n": 2, "user": {"born": "1815-12-10"}},
        {"id": 2, "n": "2.5", "user": {"born": None}},
        {"id": 3},
    ]
    Path("a.json").write_text(json.dumps(rows))
    typed = ["import", "db", "a.json", "--key", "id", "--type"]
    assert "no value has a field 'm'" in run(*typed, "m=int", status=3).error
    assert "'2.5' in column 'n'" in run(*typed, "n=int", status=3).error
    assert "two types" in run(*typed, "n=int", "--type", "N=float", status=3).error
    assert len(db) == 0
    run(*typed, "n=float", "--type", "user.born=date")
    assert repr([db[1], db[2], db[3]]) == repr(
        [
            {"id": 1, "n": 2.0, "user": {"born": date(1815, 12, 10)}},
            {"id": 2, "n": 2.5, "user": {"born": None}},
            {"id": 3},
        ]
    )


@pytest.mark.parametrize("index", dststore.INDEXES)
@pytest.mark.parametrize(
    ("keys", "first"),
    [([], 1), ([-5, "9", b"", (9,)], 1), ([3, 300, -400, "z", b""], 301), ([2**70], 2**70 + 1)],
)
def test_row_numbers_continue_after_the_highest(run, db, index, keys, first):
    db[1000] = "in another table"
    table, before = db.table("t", index=index), dict.fromkeys(keys)
    table.update(before)
    options = ["--row-numbers", "--table", "t", "--value", "n"]
    said = run("import", "db", "-", *options, stdin=b"m,n\nx,a\n\nx,a\nx,b\n").out
    assert said == f"Read 3 rows: 3 keys stored, 0 repeated; the keys are {first} to {first + 2}.\n"
    assert dict(table) == {**before, first: "a", first + 1: "a", first + 2: "b"}


@pytest.mark.parametrize(
    ("stdin", "values"),
    [
        (b"one\none\n", ["one", "one"]),
        (b'[5, {"a": 1}]', [5, {"a": 1}]),
        (b'{"a": 1}\n', [{"a": 1}]),
        (b'{"key": 7, "value": 1}\n{"a": 2}\n', [{"key": 7, "value": 1}, {"a": 2}]),
    ],
)
def test_row_numbers_in_other_formats(run, db, stdin, values):
    assert (
        run("import", "db", "-", "--row-numbers", "--json", stdin=stdin).json["first_number"] == 1
    )
    assert dict(db) == dict(enumerate(values, 1))


def test_imports_at_the_same_time_take_different_numbers(db, tmp_path):
    command = [sys.executable, "-m", "dststore", "import", tmp_path / "db"]
    children = []
    for name in "abc":
        (tmp_path / name).write_text(f"{name}\n" * 1000)
        typed = [*command, tmp_path / name, "--row-numbers"]
        children.append(subprocess.Popen(typed, cwd=PACKAGE.parent, stdout=subprocess.DEVNULL))
    assert [child.wait() for child in children] == [0, 0, 0]
    values = "".join(db[number] for number in range(1, 3001))
    assert sorted(values[at : at + 1000] for at in (0, 1000, 2000)) == [n * 1000 for n in "abc"]
