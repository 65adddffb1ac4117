"""Compression of values through `compact`, `import`, `export` and `stats`."""

import json
from pathlib import Path

import pytest

import dststore

PAGES = {f"page {n}": f"<p>Paragraph {n * n}</p>" * (8 + n % 11) for n in range(20)}


def tables(db):
    return [db, *map(db.table, db.tables())]


def states(db):
    """For each table, its setting and whether it holds compressed values."""
    return {each.name: (each.compress, each.stats().compression_ratio > 1) for each in tables(db)}


def rows(table=None):
    lines = [{"table": table, "key": key, "value": value} for key, value in PAGES.items()]
    return "".join(f"{json.dumps(line)}\n" for line in lines).encode()


def test_compact_converts_every_table_unless_one_is_named(run, db):
    db.update(PAGES)
    db.table("t").update(PAGES)
    db.table("empty")
    db.queue("jobs").put(PAGES)
    on, off = (True, True), (False, False)
    run("compact", "db", "--compress", "--table", "t")
    run("compact", "db")
    assert states(db) == {None: off, "t": on, "empty": off}
    run("compact", "db", "--compress", "--index", "tst")
    assert states(db) == {None: on, "t": on, "empty": (True, False)}
    assert (db.index, db.table("t").index) == ("tst", "dst")
    assert db.queue("jobs").claim().value == PAGES
    db.table("t", compress=False)  # Its values are still compressed.
    run("compact", "db", "--no-compress")
    assert states(db) == {None: off, "t": off, "empty": off}
    assert not any(db.table(name).compress for name in db.tables(hidden=True))
    assert dict(db) == dict(db.table("t")) == PAGES


def test_tables_with_nothing_to_rewrite_cost_no_copy(run, db, monkeypatch):
    for name in "abc":
        db.table(name).update(PAGES if name == "b" else {})
    compacted = []
    monkeypatch.setattr(dststore.Table, "compact", lambda table, **_: compacted.append(table.name))
    run("compact", "db", "--compress")
    run("compact", "db", "--no-compress")
    assert compacted == ["b", None]


def test_import_compresses_the_tables_that_get_rows(run, db):
    db.table("other").update(PAGES)
    start = b'{"table": "other", "index": "dst"}\n'
    run("import", "db", "-", "--format", "export", "--compress", stdin=start + rows() + rows("t"))
    assert states(db) == {None: (True, True), "t": (True, True), "other": (False, False)}
    assert dict(db) == dict(db.table("t")) == PAGES


def test_an_import_that_fails_turns_nothing_on(run, db):
    db.table("t")
    stdin = rows() + rows("t") + b"[]\n"
    run("import", "db", "-", "--format", "export", "--compress", stdin=stdin, status=3)
    assert (states(db), len(db)) == ({None: (False, False), "t": (False, False)}, 0)
    assert Path("db").read_bytes()[8] == 1  # The version of the format.


def test_an_export_keeps_the_setting(run, db):
    db.update(PAGES)
    db.table("t", compress=True).update(PAGES)
    db.table("empty", compress=True)
    assert run("export", "db", "--table", "t").lines[:2] == [
        '{"$dststore": "export", "version": 2}',
        '{"table": "t", "index": "dst", "compress": true}',
    ]
    run("import", "copy", "-", stdin=run("export", "db").raw)
    with dststore.open("copy") as copy:
        assert (states(copy), dict(copy.table("t"))) == (states(db), PAGES)


@pytest.mark.parametrize("had_keys", [False, True])
def test_only_an_empty_table_takes_the_setting_of_an_export(run, db, had_keys):
    db.table("t", compress=True).update(PAGES)
    db.table("empty", compress=True)  # It is no second table to `--table`.
    exported = run("export", "db").raw
    db.table("new").update({"old": 1} if had_keys else {})
    run("import", "db", "-", "--table", "new", stdin=exported)
    assert states(db)["new"] == (not had_keys, not had_keys)


def test_a_setting_that_is_no_truth_value_is_refused(run):
    stdin = b'{"table": null, "index": "dst", "compress": "no"}\n'
    said = run("import", "db", "-", "--format", "export", stdin=stdin, status=3).error
    assert 'line 1: "compress" must be true or false' in said


def test_stats_shows_the_ratio(run, db):
    assert "compression" not in run("stats", "db").out
    table = db.table("t", compress=True)
    table.update(PAGES)
    ratio = table.stats().compression_ratio
    figures = run("stats", "db", "--table", "t", "--json").json
    assert (figures["compress"], figures["compression_ratio"]) == (True, ratio)
    assert f"compression on, ratio {ratio:.2f}" in run("stats", "db", "--table", "t").lines
    db.table("t", compress=False)
    assert f"off for new values, ratio {ratio:.2f}" in run("stats", "db", "--table", "t").out
