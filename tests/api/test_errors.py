"""Each error is raised by every call that should, and names the file, the cause and the way out."""

import pickle
import zlib

import pytest

import dststore
from dststore.storage import layout

READS = {
    "getitem": lambda db: db["key"],
    "get": lambda db: db.get("missing"),
    "get_many": lambda db: db.get_many([]),
    "contains": lambda db: "key" in db,
    "len": len,
    "iter": lambda db: next(iter(db)),
    "items": lambda db: next(iter(db.items())),
    "values": lambda db: next(iter(db.values())),
    "expiry": lambda db: db.expiry("key"),
    "scan": lambda db: list(db.scan()),
    "scan_keys": lambda db: list(db.scan_keys(prefix="k")),
    "longest_prefix": lambda db: db.longest_prefix("keys"),
    "match": lambda db: list(db.match("k*")),
    "near": lambda db: list(db.near("hey")),
    "snapshot": lambda db: dict(db.snapshot()),
    "table": lambda db: dict(db.table("table")),
    "tables": lambda db: db.tables(),
    "stats": lambda db: db.stats().keys,
    "outline": lambda db: db.outline(),
    "backup": lambda db: db.backup(db.path + ".backup"),
}
WRITES = {
    "setitem": lambda db: db.__setitem__("key", 1),
    "delitem": lambda db: db.__delitem__("key"),
    "put": lambda db: db.put("key", 1, ttl=1),
    "add": lambda db: db.add("new", 1),
    "incr": lambda db: db.incr("new"),
    "edit": lambda db: db.edit("key").__enter__(),
    "pop": lambda db: db.pop("key"),
    "popitem": lambda db: db.popitem(),
    "setdefault": lambda db: db.setdefault("new", 1),
    "update": lambda db: db.update(new=1),
    "clear": lambda db: db.clear(),
    "transaction": lambda db: db.transaction().__enter__(),
    "drop_table": lambda db: db.drop_table("table"),
    "compact": lambda db: db.compact(),
}


@pytest.fixture
def filled(path):
    with dststore.open(path) as db:
        db["key"] = db.table("table")["key"] = ["precious value"]
    return path


def calls_that_do_not_raise(calls, handle, error, message):
    names = []
    for name, call in calls.items():
        try:
            call(handle)
        except error as caught:
            assert handle.path in str(caught) and message in str(caught), name
        else:
            names.append(name)
    return names


@pytest.mark.parametrize(
    "name",
    [
        "NotAStoreError",
        "VersionError",
        "CorruptError",
        "LockTimeout",
        "ReadOnlyError",
        "ClosedError",
    ],
)
def test_an_error_derives_from_error_and_can_cross_processes(name):
    error = pickle.loads(pickle.dumps(getattr(dststore, name)("message")))
    assert (type(error).__name__, str(error)) == (name, "message")
    assert isinstance(error, dststore.Error)
    assert not isinstance(error, (OSError, LookupError))


@pytest.mark.parametrize("flag", "rw")
def test_every_call_on_a_closed_store_its_tables_and_its_snapshots(filled, flag):
    with dststore.open(filled, flag) as db:
        table, view = db.table("table"), db.snapshot()
    upkeep = {"sync": lambda db: db.sync(), "check": lambda db: db.check(), "pickle": pickle.dumps}
    for handle, calls in [(db, READS | WRITES | upkeep), (table, READS | WRITES), (view, READS)]:
        assert not calls_that_do_not_raise(calls, handle, dststore.ClosedError, "open it again")
    assert "closed" in repr(db)


@pytest.mark.parametrize("compacted", [False, True])
def test_an_iterator_does_not_end_quietly_when_its_store_closes(any_db, compacted):
    any_db.update(dict.fromkeys(range(50)))
    keys = iter(any_db)
    first = next(keys)
    if compacted:
        any_db.compact()
    any_db.close()
    try:
        rest = list(keys)
    except dststore.ClosedError:
        with pytest.raises(dststore.ClosedError):
            next(keys)
    else:
        assert sorted([first, *rest]) == list(range(50))


def test_every_read_of_a_closed_snapshot(filled):
    with dststore.open(filled) as db:
        with db.snapshot() as view:
            table = view.table("table")
        for handle in (view, table):
            assert not calls_that_do_not_raise(READS, handle, dststore.ClosedError, "take another")
        assert db["key"] == ["precious value"]


def test_every_write_to_a_read_only_store(filled):
    before = filled.read_bytes()
    with dststore.open(filled, "r") as db:
        for handle in (db, db.table("table")):
            assert not calls_that_do_not_raise(WRITES, handle, dststore.ReadOnlyError, 'flag "w"')
    assert filled.read_bytes() == before


def test_every_write_to_a_snapshot(filled):
    with dststore.open(filled) as db, db.snapshot() as view:
        for handle in (view, view.table("table")):
            assert not calls_that_do_not_raise(
                WRITES, handle, dststore.ReadOnlyError, "write to the store itself"
            )


def test_every_read_answers_alike_when_read_only_in_a_snapshot_and_in_a_transaction(filled):
    def answers(handle):
        return {name: call(handle) for name, call in READS.items()}

    with dststore.open(filled) as db, dststore.open(filled, "r") as reader:
        expected = answers(db)
        assert answers(reader) == answers(db.snapshot()) == expected
        with db.transaction():
            assert answers(db) == expected


def test_every_write_times_out_behind_another_writer_and_no_read_does(filled):
    with dststore.open(filled) as holder, dststore.open(filled, timeout=0.002) as db:
        with holder.transaction():
            holder["held"] = 1
            assert not calls_that_do_not_raise(WRITES, db, dststore.LockTimeout, "longer timeout")
            assert calls_that_do_not_raise(READS, db, dststore.LockTimeout, "") == list(READS)
            with pytest.raises(dststore.LockTimeout, match=r"another writer after 0\.002 s"):
                dststore.open(filled, "n", timeout=0.002)
        assert db.incr("held") == 2


@pytest.mark.leaves_damage
@pytest.mark.parametrize("flag", "rwc")
def test_a_file_from_a_later_release(filled, flag):
    data = bytearray(filled.read_bytes())
    data[layout.VERSION_AT] = 99
    at = layout.PREAMBLE_CRC_AT
    data[at : at + 4] = zlib.crc32(data[:at]).to_bytes(4, "little")
    filled.write_bytes(data)
    with pytest.raises(dststore.VersionError, match=r"store\.db.*version 99.*upgrade"):
        dststore.open(filled, flag)
    assert filled.read_bytes() == data


@pytest.mark.leaves_damage
def test_a_damaged_value(filled):
    filled.write_bytes(filled.read_bytes().replace(b"precious", b"specious"))
    with (
        dststore.open(filled) as db,
        pytest.raises(dststore.CorruptError, match=r"store\.db is damaged: .*checksum.*salvage"),
    ):
        db.get("key")


def test_compacting_inside_a_transaction_is_refused_and_the_transaction_carries_on(db):
    with db.transaction():
        db["before"] = 1
        with pytest.raises(dststore.Error, match=r"store\.db.*inside a transaction; end it"):
            db.compact()
        db["after"] = 2
    assert dict(db) == {"before": 1, "after": 2}
