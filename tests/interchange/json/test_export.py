import pytest

import dststore
from dststore.interchange.json.export import Export
from dststore.interchange.loading import load
from dststore.interchange.records import InputError
from tests.interchange.reading import records
from tests.interchange.values import AWKWARD, exact

KEYS = [7, "7", b"7", "", b"\xff", "a\nb", "\udc80", -(10**30), (), ("a", (1, b"\0"))]


def tables(db):
    return [db, *map(db.table, db.tables())]


def exported(db):
    with db.snapshot() as view:
        return [f"{line}\n" for line in Export(tables(view))]


def contents(db):
    return {
        table.name: (table.index, {key: (exact(table[key]), table.expiry(key)) for key in table})
        for table in tables(db)
    }


@pytest.fixture
def small(new_store):
    db = new_store("small")
    db["a"] = (1,)
    db.table("t")["b"] = 2
    return exported(db)


def test_nothing_is_lost(new_store):
    source, copy = new_store("source"), new_store("copy")
    source.update(enumerate(AWKWARD))
    for index in dststore.INDEXES:
        table = source.table(f"with\n{index}", index=index)
        table.update((key, key) for key in KEYS)
        table.put("soon", 1, ttl=3600.123456)
    source.table("empty", index="tst")
    report = load(copy, records("".join(exported(source)), "-"))
    assert contents(copy) == contents(source)
    assert (report.rows, report.repeated) == (sum(map(len, tables(source))), 0)


def test_the_format(small):
    assert small == [
        '{"$dststore": "export", "version": 1}\n',
        '{"table": null, "index": "dst"}\n',
        '{"key": "a", "value": {"$tuple": [1]}}\n',
        '{"table": "t", "index": "dst"}\n',
        '{"table": "t", "key": "b", "value": 2}\n',
        '{"$dststore": "end"}\n',
    ]


def test_an_export_that_is_cut_short_is_refused(small):
    for kept in range(1, len(small)):
        with pytest.raises(InputError, match=f"line {kept}: the export stops here"):
            list(records("".join(small[:kept]), "-"))


def test_rows_picked_out_of_an_export_still_import(small):
    picked = records("".join(line for line in small if '"key"' in line), "-")
    assert [(row.table, row.key, row.value) for row in picked] == [(None, "a", (1,)), ("t", "b", 2)]


def test_two_tables_are_not_merged(small):
    with pytest.raises(InputError, match="line 5: a second table"):
        list(records("".join(small), "-", table="into"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"$dststore": "export", "version": 3}', "newer dststore"),
        ('{"key": 1.5, "value": 0}', "cannot be a key"),
        ('{"key": 1, "value": 0, "expires": "soon"}', "Unix time"),
        ('{"key": 1, "value": 0, "table": 3}', "must be a name"),
        ('{"key": 1, "value": {"$uuid": "x"}}', "malformed"),
        ('{"table": "t", "index": "btree"}', "must be one of"),
        *(
            (f'{{"table": "t", "index": "dst", "indexes": {indexes}}}', '"indexes" must be')
            for indexes in (
                "null",
                '["a"]',
                '[{"fields": ["a"]}]',
                '[{"fields": "a", "unique": true}]',
                '[{"fields": [], "unique": true}]',
                '[{"fields": [["a", true]], "unique": true}]',
                '[{"fields": ["a"], "unique": "no"}]',
                '[{"fields": ["a"], "unique": true, "where": 1}]',
            )
        ),
        ('{"key": 1}', "not a line of an export"),
    ],
)
def test_bad_lines_are_refused(line, message):
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        list(records("\n" + line, format="export"))
