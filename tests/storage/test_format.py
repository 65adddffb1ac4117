"""Holds docs/format.md to the code, through a reader that knows only that page."""

import contextlib
import datetime as dt
import random
import re
from dataclasses import dataclass
from decimal import Decimal
from uuid import UUID
from zoneinfo import ZoneInfo

import pytest

import dststore
from dststore.storage import layout
from tests import format_reader as page
from tests.compressible import early_training, pages
from tests.format_reader import Reader, decode_key, decode_value

FAR_FUTURE = 4_000_000_000

KEYS = [
    *(sign * (256**size + step) for size in range(11) for step in (-1, 0) for sign in (1, -1)),
    *("", "a", "ab", "é\0\1😀\ud800", "k" * 3000, b"", b"\0", b"\0\0", b"\xff"),
    *((), ((),), (0, -1, 2**70), ("\0\1\2", b"\1\1", ("nested", (256,)), "")),
]
VALUES = [
    *(None, True, -1, 2**63, 2**64, -(2**200), 1.5, "\ud800", b"", [1, [2]], {(1, 2): {3: 4}}),
    *((), (2**70, "a"), {1}, frozenset({(1,)}), Decimal("1.50"), UUID(int=7)),
    *(dt.date(2024, 2, 29), dt.time(1, 2, 3, 4), dt.timedelta(-1, 2, 3)),
    dt.datetime(2024, 10, 27, 2, 30, fold=1, tzinfo=ZoneInfo("Europe/Paris")),
    dt.datetime(1999, 1, 2, 3, 4, 5, 6, dt.timezone(dt.timedelta(hours=-5), "EST")),
    dt.time(12, tzinfo=dt.timezone.utc),
    *(b"v" * size for size in (2043, 2044, 2045, 70_000)),  # Around the first long value.
]


def read_tables(reader):
    """The store's contents by the log, once the nodes are seen to say the same."""
    tables = reader.replay()
    descriptors = reader.in_order(reader.catalog_root())
    assert {node.record.key for node in descriptors if node.tag} == set(tables)
    for name, records in tables.items():
        check_index(reader, name, records)
        check_deadlines(reader, reader.descriptor(name), records)
    return {
        page.text(name): {decode_key(key): decode_value(put.value) for key, put in records.items()}
        for name, records in tables.items()
    }


def check_index(reader, name, records):
    descriptor = reader.descriptor(name)
    assert descriptor.record.value == bytes([descriptor.tag])
    anchor = reader.node(descriptor.link2)
    assert anchor.link1 == len(records)
    assert 8 * anchor.entry == sum(put.end - put.at + 32 for put in records.values())
    for key in {put.key for put in reader.of_kind("PUT")}:
        assert reader.find(descriptor, key) is records.get(key)
    if descriptor.tag == page.INDEXES["sorted"]:
        assert [node.record.key for node in reader.in_order(anchor.link0)] == sorted(records)


def check_deadlines(reader, descriptor, records):
    expiring = [put for put in records.values() if put.expiry]
    nodes = reader.in_order(descriptor.link3)
    assert len(nodes) == len(expiring)
    for put in expiring:
        assert reader.deadline(descriptor, put) == put.expiry
    for node in nodes:
        for child in filter(None, node.links[:2]):
            assert page.expiry(reader.node(child)) >= page.expiry(node)


def churn(table, rng, steps):
    """Change `table` at random, with rollbacks, and return what it should then hold."""
    model = dict(table.items())
    for step in range(steps):
        key = rng.choice([rng.randrange(150), f"user/{rng.randrange(150)}"])
        if step % 25 == 0:
            with contextlib.suppress(KeyError), table.transaction():
                table[key] = "rolled back"
                del table["absent"]
        elif key in model and rng.random() < 0.5:
            del table[key], model[key]
        else:
            expires = FAR_FUTURE + rng.randrange(1000) if rng.random() < 0.3 else None
            table.put(key, step, expires=expires)
            model[key] = step
    return model


def test_the_numbers_are_those_of_the_code():
    in_prose = re.findall(r"(\d+) `([A-Z_]+)`", page.PAGE)
    in_brackets = re.findall(r"(\d+)(?: bytes)? \(`([A-Z_]+)`\)", page.PAGE)
    in_hex = re.findall(r"`(\w+)`\s\(`([A-Z_]+)`\)", page.PAGE)
    stated = {name: int(number) for number, name in in_prose + in_brackets}
    stated |= page.OFFSETS | page.KINDS
    stated |= {
        "MAGIC": page.MAGIC,
        "VERSION": int(re.search(r"This is version (\d+)", page.PAGE)[1]),
        **{name: bytes.fromhex(text) for text, name in in_hex},
        "MIXER": page.formulas.mix(1),
        "LINK_MASK": 2 ** len(page.NODE_BITS["link0"][0]) - 1,
        "TAG_MASK": 2 ** len(page.NODE_BITS["tag"][0]) - 1,
        "MAX_FILE_SIZE": 2 ** int(re.search(r"a (\d+)-bit value", page.PAGE)[1]),
    }
    derived = {"FIELDS", "COMMIT_SIZE", "IMAGE_SIZE", "WORD_MASK", "HALF_MASK", "TOTAL_MASK"}
    in_code = {name: value for name, value in vars(layout).items() if name.isupper()}
    assert stated == {name: value for name, value in in_code.items() if name not in derived}
    assert {name: code for code, name in enumerate(dststore.INDEXES, 1)} == page.INDEXES


@pytest.mark.parametrize(("fields", "size"), [(page.RECORD_BITS, 64), (page.NODE_BITS, 256)])
def test_every_bit_has_one_meaning(fields, size):
    bits = [bit for ranges in fields.values() for part in ranges for bit in part]
    assert sorted(bits) == list(range(size))


def test_the_header(path):
    with dststore.open(path) as db:
        db["key"] = "value"
        assert Reader(path).field("STATE") == layout.UNCLEAN
    reader = Reader(path)
    assert reader.version == layout.FIRST_VERSION
    assert reader.field("COMMITTED") == reader.field("TAIL") == reader.field("SYNCED")
    assert reader.field("STATE") == reader.field("NOTICE") == reader.field("DOUBT") == 0
    assert reader.field("IDENTITY") != 0
    unnamed = set(range(0, layout.LOG_START, 8)) - set(page.OFFSETS.values())
    assert not any(map(reader.word, unnamed))


@pytest.mark.parametrize(("example", "encoded"), [row[2:] for row in page.table("Keys")])
def test_the_examples_of_keys(db, path, example, encoded):
    db[eval(example)] = None
    (put,) = Reader(path).of_kind("PUT")
    assert put.key == bytes.fromhex(encoded)


def test_every_kind_of_key(any_db, path):
    any_db.update(dict.fromkeys(KEYS))
    reader = Reader(path)
    assert read_tables(reader) == {"": dict.fromkeys(KEYS)}
    assert list(map(decode_key, sorted(reader.replay()[b""]))) == list(any_db.scan_keys())


def test_every_kind_of_value(db, path):
    table = db.table("values")
    for number, value in enumerate(VALUES):
        table.put(number, value, expires=FAR_FUTURE)
    reader = Reader(path)
    assert repr(list(read_tables(reader)["values"].values())) == repr(VALUES)
    assert {put.expiry for put in reader.of_kind("PUT")} == {FAR_FUTURE * 10**6}


def test_a_type_of_a_codec(path):
    codec = dststore.Codec()

    @codec.register
    @dataclass
    class Point:
        x: int

    with dststore.open(path, codec=codec) as db:
        db[1] = [Point(2)]
    assert read_tables(Reader(path)) == {"": {1: [("Point", {"x": 2})]}}


def test_compressed_values_and_settings(db, path):
    values = {"before": "no dictionary yet " * 9, **pages(60), "zeros": bytes(10**6), "short": "a"}
    table = db.table("packed", compress=True)
    table.set_limit(10**9)
    with early_training():
        table.update(values)
    for _ in range(2):
        reader = Reader(path)
        tables = reader.replay()
        puts = {decode_key(key): put for key, put in tables[b"packed"].items()}
        assert {key: decode_value(reader.encoded_value(put)) for key, put in puts.items()} == values
        settings = decode_value(tables[page.DEFINITIONS][page.SETTINGS + b"packed"].value)
        assert set(settings) == {row[0].strip('"') for row in page.table("Settings")}
        assert (settings["limit"], settings["compress"]) == (10**9, True)
        key = page.DICTIONARY + settings["dictionary"].to_bytes(8, "big") + b"\0"
        offsets = [page.integer(puts[key].value[1 : page.FRAME_AT]) for key in ("before", "zeros")]
        assert offsets == [0, tables[page.DICTIONARIES][key].at]
        db.compact()


def test_a_store_with_a_past(any_db, path, index):
    rng = random.Random(1)
    expected = {"": churn(any_db, rng, 500)}
    with any_db.transaction():
        for name in ("a", "b", "é", "cleared", "dropped"):
            expected[name] = churn(any_db.table(name, index=index), rng, 30)
    any_db.table("cleared").clear()
    expected["cleared"] = {}
    any_db.drop_table("dropped")
    del expected["dropped"]

    reader = Reader(path)
    assert {record.kind for record in reader.log.values()} == set(page.KINDS.values())
    assert reader.descriptor(b"").tag == page.INDEXES[index]
    assert read_tables(reader) == expected
    any_db.compact()
    assert read_tables(Reader(path)) == expected


def test_an_open_transaction_is_not_seen(any_db, path):
    rng = random.Random(2)
    committed = churn(any_db, rng, 200)
    with any_db.transaction():
        churn(any_db, rng, 200)
        reader = Reader(path)
    assert reader.field("TAIL") > reader.field("COMMITTED")
    assert read_tables(reader) == {"": committed}


def test_an_earlier_commit_can_still_be_read(db, path):
    rng = random.Random(3)
    earlier = churn(db, rng, 200)
    horizon = Reader(path).horizon
    churn(db, rng, 200)
    assert read_tables(Reader(path, horizon)) == {"": earlier}


def test_a_directory_half_way_to_its_next_level(db, path):
    db.update(dict.fromkeys(range(775)))
    reader = Reader(path)
    anchor = reader.node(reader.descriptor(b"").link2)
    assert 0 < anchor.link2 < 4 ** (anchor.tag - 1)
    assert read_tables(reader) == {"": dict.fromkeys(range(775))}


def test_a_commit_names_the_free_end_of_a_slab(db, path):
    db.update(dict.fromkeys(range(40)))
    reader = Reader(path)
    commit, slab = reader.of_kind("COMMIT")[-1], reader.of_kind("SLAB")[-1]
    next_free, count = page.integer(commit.value[8:16]), page.integer(commit.value[20:])
    assert 32 * (next_free + count) == slab.end
    used = range(page.aligned(slab.end - slab.value_length, 64) // 32, next_free)
    assert used
    assert all(reader.node(number).entry for number in used)
