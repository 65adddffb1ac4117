import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest

import dststore
from tests.oracles import nested


class Abort(Exception):
    pass


@contextlib.contextmanager
def rolled_back(db):
    with pytest.raises(Abort), db.transaction():
        yield
        raise Abort


@pytest.fixture
def other(db):
    with dststore.open(db.path, timeout=0) as store:
        yield store


def test_it_reads_its_own_writes_and_others_see_them_only_at_the_end(db, other):
    db.update(kept=0, deleted=0)
    with db.transaction():
        db["new"] = db.table("table")["new"] = 1
        del db["deleted"]
        assert (len(db), "deleted" in db, db.get_many(["new"])) == (2, False, [1])
        assert list(db.scan()) == [("kept", 0), ("new", 1)]
        assert (other, other.tables()) == ({"kept": 0, "deleted": 0}, [])
    assert (other, other.table("table")) == ({"kept": 0, "new": 1}, {"new": 1})


def test_it_belongs_to_its_thread(db):
    with ThreadPoolExecutor(1) as pool:
        with db.transaction():
            db["key"] = 1
            assert pool.submit(db.get, "key").result() is None
        assert pool.submit(db.get, "key").result() == 1


@pytest.mark.parametrize("error", [Abort, KeyboardInterrupt, SystemExit, GeneratorExit])
def test_any_exception_rolls_back_every_table_and_frees_the_lock(db, other, error):
    table = db.table("table")
    db["key"] = table["key"] = "before"
    with pytest.raises(error), table.transaction():
        db["key"] = db["new"] = "changed"
        table.clear()
        raise error
    assert db == table == {"key": "before"}
    assert other.add("new", 1)


def test_leaving_by_break_commits(db):
    for key in "ab":
        with db.transaction():
            db[key] = 1
            break
    assert db == {"a": 1}


def test_a_savepoint_rolls_back_alone(any_db):
    with any_db.transaction():
        any_db.update(a=1, b=1)
        with rolled_back(any_db):
            any_db.update(a=2, c=2)
            del any_db["b"]
        assert any_db == {"a": 1, "b": 1}
        any_db["d"] = 3
    assert any_db == {"a": 1, "b": 1, "d": 3}


def test_a_finished_savepoint_commits_nothing_by_itself(db, other):
    with rolled_back(db):
        with db.transaction():
            db["key"] = 1
        assert (db, other) == ({"key": 1}, {})
    assert db == {}


def test_savepoints_nest_deeply(db):
    def descend(level):
        with db.transaction():
            db[level] = level
            if level == 100:
                raise Abort
            with contextlib.suppress(Abort) if level == 50 else contextlib.nullcontext():
                descend(level + 1)

    descend(0)
    assert sorted(db) == list(range(51))


def test_a_rollback_undoes_growth_of_the_file(any_db):
    any_db["key"] = "before"
    with rolled_back(any_db):
        any_db.update((number, bytes(5000)) for number in range(300))
    any_db["after"] = 1
    assert any_db == {"key": "before", "after": 1}


BAD_INPUT = [
    (TypeError, lambda db: db.put(1.5, 1)),
    (TypeError, lambda db: db.put("kept", [1, object()])),
    (TypeError, lambda db: db.put("kept", 1, ttl="soon")),
    (ValueError, lambda db: db.put("kept", 1, ttl=-1)),
    (ValueError, lambda db: db.put("k" * 65_536, 1)),
    (ValueError, lambda db: db.put("kept", bytes((1 << 30) + 1))),
    (ValueError, lambda db: db.put("kept", nested(lambda value: [value], 257))),
    (TypeError, lambda db: db.add("new", object())),
    (TypeError, lambda db: db.setdefault("new", object())),
    (TypeError, lambda db: db.update({"kept": 1, "new": object()})),
    (TypeError, lambda db: db.incr("kept")),
    (KeyError, lambda db: db.__delitem__("missing")),
    (KeyError, lambda db: db.pop("missing")),
    (KeyError, lambda db: db.edit("missing").__enter__()),
    (KeyError, lambda db: db.drop_table("missing")),
    (ValueError, lambda db: db.table("new", index="btree")),
    (TypeError, lambda db: db.table(5)),
    (TypeError, lambda db: db.scan(1.5)),
    (TypeError, lambda db: db.scan(prefix=5)),
    (TypeError, lambda db: db.longest_prefix(5)),
    (TypeError, lambda db: db.match(b"*")),
    (ValueError, lambda db: db.near("a", -1)),
]


def test_after_bad_input_the_transaction_carries_on(any_db):
    with any_db.transaction():
        any_db["kept"] = "text"
        for error, call in BAD_INPUT:
            with pytest.raises(error):
                call(any_db)
            any_db.incr("steps")
    with dststore.open(any_db.path, "r") as reader:
        assert (reader, reader.tables()) == ({"kept": "text", "steps": len(BAD_INPUT)}, [])


def test_sync_inside_a_transaction_commits_nothing(db):
    with rolled_back(db):
        db["key"] = 1
        db.sync()
    assert db == {}


def test_closing_inside_a_transaction_rolls_it_back_and_says_so(db, other):
    with pytest.raises(dststore.ClosedError), db.transaction():
        db["key"] = 1
        db.close()
    assert other.add("key", 2)


def test_transactions_ended_out_of_turn_are_not_committed(db, other):
    outer, inner = db.transaction(), db.transaction()
    outer.__enter__()
    inner.__enter__()
    db["key"] = 1
    for transaction in (outer, inner):
        with pytest.raises(dststore.Error, match="not committed"):
            transaction.__exit__(None, None, None)
    assert other.add("key", 2)


def test_a_snapshot_is_frozen_in_every_table(any_db):
    any_db["key"] = any_db.table("dropped")["key"] = "before"
    with any_db.snapshot() as view:
        any_db.update(key="after", new=1)
        any_db.drop_table("dropped")
        any_db.table("created")["key"] = 1
        any_db.compact()
        assert view == view.snapshot() == view.table("dropped") == {"key": "before"}
        assert (view.table("created"), view.tables()) == ({}, ["dropped"])


def test_closing_a_snapshot_leaves_the_others(db):
    db["key"] = 1
    with db.snapshot() as outer:
        outer.snapshot().close()
        db.snapshot().close()
        assert outer == db == {"key": 1}


@pytest.mark.parametrize("in_savepoint", [False, True])
def test_readers_opened_in_a_transaction_outlive_its_rollback(any_db, in_savepoint):
    with any_db.transaction() if in_savepoint else contextlib.nullcontext():
        with rolled_back(any_db):
            any_db.update(dict.fromkeys(range(100), "undone"))
            view, items = any_db.snapshot(), iter(any_db.items())
            any_db[0] = "later"
        any_db.update(dict.fromkeys(range(50, 150), "in its place"))
    assert view == dict(items) == dict.fromkeys(range(100), "undone")
    assert any_db == dict.fromkeys(range(50, 150), "in its place")
