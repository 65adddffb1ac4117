"""Any text goes through CSV unchanged, as Python's csv module writes and reads it."""

import csv
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from dststore.interchange import text

PIECES = [*"a0é ,;|\t\r\n\"'\\=-#\ufeff\x1a\x85\u2028", "\r\n", '\\"', "-1.5", "sep=;"]
CELLS = st.lists(st.sampled_from(PIECES), max_size=4).map("".join)
TABLES = st.dictionaries(CELLS.filter(str.strip), st.tuples(CELLS, CELLS), min_size=1, max_size=6)
DELIMITERS = {"csv": ",", "tsv": "\t"}
ESCAPED = {"escapechar": "\\", "doublequote": False}
QUOTINGS = [
    ({}, []),
    ({"quoting": csv.QUOTE_ALL}, []),
    (ESCAPED, ["--escape", "\\"]),
    ({**ESCAPED, "quoting": csv.QUOTE_ALL}, ["--escape", "\\"]),
    ({**ESCAPED, "quoting": csv.QUOTE_NONE}, ["--escape", "\\", "--no-quotes"]),
]


def records(table):
    return {key: {"left": left, "right": right} for key, (left, right) in table.items()}


def imported(run, db, name, *options):
    db.clear()
    run("import", "db", name, "--key", "key", "--value", "left", "--value", "right", *options)
    return dict(db)


@settings(max_examples=150)
@given(
    table=TABLES,
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from(QUOTINGS),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    chunk=st.sampled_from([64, 67, text.CHUNK_BYTES]),
)
def test_import_reads_what_the_csv_module_wrote(
    run, db, monkeypatch, table, delimiter, quoting, encoding, chunk
):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk)
    dialect, options = quoting
    with open("in.csv", "w", newline="", encoding=encoding) as file:
        writer = csv.writer(file, delimiter=delimiter, **dialect)
        writer.writerow(["key", "left", "right"])
        writer.writerows([key, *cells] for key, cells in table.items())
    assert imported(run, db, "in.csv", *options) == records(table)


@settings(max_examples=100)
@given(table=TABLES, suffix=st.sampled_from(list(DELIMITERS)))
def test_a_raw_export_is_exact_to_the_csv_module_and_to_import(run, db, table, suffix):
    db.clear()
    db.update(records(table))
    name = f"out.{suffix}"
    Path(name).write_bytes(run("export", "db", "--format", suffix, "--raw").raw)
    with open(name, newline="", encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter=DELIMITERS[suffix], strict=True)
        assert {row.pop("key"): row for row in rows} == records(table)
    assert imported(run, db, name) == records(table)
