import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dststore
from tests.clock import Clock

TEXTS = st.text("ab\0é", max_size=3)
PREFIXES = (
    TEXTS | st.binary(max_size=2) | st.lists(TEXTS | st.integers(0, 2), max_size=2).map(tuple)
)
KEYS = PREFIXES | st.integers(-3, 300)


@settings(max_examples=40)
@given(st.sets(KEYS, max_size=60), st.none() | KEYS, st.none() | KEYS, st.none() | PREFIXES)
def test_it_removes_what_scan_gives(any_db, keys, start, stop, prefix):
    any_db.clear()
    any_db.update(dict.fromkeys(keys, 1))
    doomed = set(any_db.scan_keys(start, stop, prefix=prefix))
    assert any_db.delete_range(start, stop, prefix=prefix) == len(doomed)
    assert set(any_db) == keys - doomed


def test_a_long_range_leaves_its_neighbours_and_snapshots_alone(any_db):
    pairs = {number * 7919 % 3001: number for number in range(2000)}
    any_db.update(pairs)
    any_db.table("other")[500] = 1
    kept = {key: value for key, value in pairs.items() if not 100 <= key < 2900}
    with any_db.snapshot() as before:
        assert any_db.delete_range(100, 2900) == len(pairs) - len(kept)
        assert dict(before) == pairs
    assert dict(any_db) == kept
    assert any_db.delete_range() == len(kept)
    assert (dict(any_db), dict(any_db.table("other"))) == ({}, {500: 1})


def test_expired_keys_are_not_counted(db):
    with Clock() as clock:
        db.put("a1", 1, ttl=5)
        db.put("a2", 1, ttl=50)
        clock.now += 10
        assert db.delete_range(prefix="a") == 1


def test_it_belongs_to_the_transaction_around_it(db):
    db.update(a1=1, b=2)
    with pytest.raises(ZeroDivisionError), db.transaction() as bound:
        db["a2"] = 3
        assert bound.delete_range(prefix="a") == 2
        assert dict(db) == {"b": 2}
        raise ZeroDivisionError
    assert dict(db) == {"a1": 1, "b": 2}


def test_an_interruption_removes_nothing(db, monkeypatch):
    db.update(dict.fromkeys(range(100)))
    delete, allowed = dststore.Store.__delitem__, list(range(50))
    monkeypatch.setattr(dststore.Store, "__delitem__", lambda *call: (allowed.pop(), delete(*call)))
    with pytest.raises(IndexError):
        db.delete_range()
    assert len(db) == 100


def test_refusals(db, path):
    db["a"] = 1
    with pytest.raises(TypeError, match="a prefix is"):
        db.delete_range(prefix=1)
    with db.snapshot() as frozen, pytest.raises(dststore.ReadOnlyError):
        frozen.delete_range(prefix="none")
    with dststore.open(path, "r") as reader, pytest.raises(dststore.ReadOnlyError):
        reader.delete_range()
    assert dict(db) == {"a": 1}


def test_a_missing_table_is_not_created(db):
    assert db.table("none", create=False).delete_range() == 0
    assert db.tables() == []
