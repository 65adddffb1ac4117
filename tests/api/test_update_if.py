import copy
import math
import pickle
import threading
import time
from types import MappingProxyType

import numpy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dststore
from dststore import ABSENT
from tests.clock import Clock

ENTRIES = st.dictionaries(
    st.integers(0, 4), st.sampled_from([ABSENT, None, 1, 1.0, "1", [1], b"x" * 5000]), max_size=3
)


@settings(max_examples=30)
@given(st.lists(st.tuples(ENTRIES, ENTRIES, st.booleans()), max_size=30))
def test_it_does_what_a_check_and_an_update_do_to_a_dict(any_db, calls):
    any_db.clear()
    model = {}
    for expected, changes, is_in_transaction in calls:
        holds = all(model.get(key, ABSENT) == value for key, value in expected.items())
        if holds:
            model = {key: value for key, value in (model | changes).items() if value is not ABSENT}
        if is_in_transaction:
            with any_db.transaction():
                assert any_db.update_if(expected, changes) is holds
        else:
            assert any_db.update_if(expected, changes) is holds
        assert dict(any_db) == model


def test_threads_that_retry_lose_no_update(db):
    def count():
        for _ in range(300):
            while not db.update_if({"n": (old := db["n"])}, {"n": old + 1}):
                pass

    db["n"] = 0
    threads = [threading.Thread(target=count) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert db["n"] == 1200


class Plain:
    def __init__(self):
        self.tags = {*range(0, 4000, 64)} - {*range(0, 3000, 64)}


@pytest.mark.parametrize("value", [math.nan, Plain(), {"a": numpy.arange(3)}, "word " * 3000])
def test_what_get_gave_matches_though_it_may_not_equal_itself(path, value):
    with dststore.open(path, codec=dststore.Codec(pickle=True), compress=True) as db:
        db["key"] = value
        assert not db.update_if({"key": {"a": numpy.ones(3)}}, {"key": 0})
        assert db.update_if({"key": db["key"]}, {"key": 1})


@pytest.mark.parametrize("can_pickle", [False, True])
def test_absent_is_false_and_one_of_a_kind_and_cannot_be_stored(path, can_pickle):
    assert not ABSENT
    assert copy.deepcopy(ABSENT) is pickle.loads(pickle.dumps(ABSENT)) is ABSENT
    with dststore.open(path, codec=dststore.Codec(pickle=can_pickle)) as db:
        with pytest.raises(TypeError, match="ABSENT stands for no value"):
            db["key"] = ABSENT
        with pytest.raises(TypeError, match="for the key 'key': ABSENT"):
            db.update_if({}, {"key": [ABSENT]})


def test_an_array_matches_only_its_like(db):
    db["key"] = numpy.array([1])
    others = [1, [1], numpy.array([1.0]), numpy.array([[1]]), numpy.array([1])]
    assert [db.update_if({"key": other}, {}) for other in others] == [False] * 4 + [True]


def test_an_equal_value_matches_though_its_bytes_differ(db):
    db["key"] = {"a": 1, "b": 2}
    assert db.update_if(MappingProxyType({"key": {"b": 2.0, "a": 1}}), {"key": ABSENT})
    assert not db


def test_an_expired_key_is_absent_and_a_change_has_no_expiry(db):
    with Clock() as clock:
        db.put("brief", 1, ttl=1)
        db.put("long", 1, ttl=100)
        clock.now += 2
        assert not db.update_if({"brief": 1}, {"long": 2})
        assert db.update_if({"brief": ABSENT}, {"long": 2})
        assert db.expiry("long") is None


def test_a_refused_change_undoes_those_before_it_and_spares_the_transaction(db):
    db.create_index("name", unique=True)
    db.update(a={"name": "x"}, b={"name": "y"})
    before, clash = dict(db), {"b": ABSENT, "c": {"name": "z"}, "d": {"name": "x"}}
    with pytest.raises(dststore.DuplicateError):
        db.update_if({}, clash)
    with db.transaction():
        db["e"] = 1
        with pytest.raises(dststore.DuplicateError):
            db.update_if({}, clash)
        with pytest.raises(TypeError):
            db.update_if({}, {"c": 1, "d": object()})
    assert dict(db) == before | {"e": 1}


def test_it_is_refused_where_other_writes_are(db):
    with pytest.raises(TypeError, match="two mappings"):
        db.update_if([("a", 1)], {})
    with db.snapshot() as snapshot, pytest.raises(dststore.ReadOnlyError):
        snapshot.update_if({}, {"a": 1})


@pytest.mark.parametrize("durable", [False, True])
def test_a_turn_that_comes_too_late_changes_nothing(db, durable):
    with dststore.open(db.path, durable=durable, timeout=600) as other, db.transaction():
        assert not other.update_if({}, {"a": 1}, within=0)
        assert not other.update_if({}, {"a": 1}, within=0.01)
    assert db.update_if({}, {"b": 1}, within=0)
    assert db.update_if({}, {"b": 2}, within=math.inf)
    assert dict(db) == {"b": 2}
    with pytest.raises(ValueError, match="within"):
        db.update_if({}, {"c": 1}, within=math.nan)


def test_a_slow_comparison_counts_against_the_time(db):
    class Slow(int):
        def __eq__(self, other):
            time.sleep(0.02)
            return True

    db["a"] = 1
    assert not db.update_if({"a": Slow(2)}, {"b": 1}, within=0.01)
    assert db.update_if({"a": Slow(2)}, {"c": 1}, within=600)
    assert set(db) == {"a", "c"}


@settings(max_examples=30)
@given(st.sets(st.integers(0, 30), max_size=12), *[st.none() | st.integers(0, 30)] * 2)
def test_a_range_is_vacant_if_a_scan_gives_nothing(any_db, keys, start, stop):
    with Clock() as clock, any_db.transaction():
        any_db.clear()
        for key in keys:
            any_db.put(key, 1, ttl=1 if key % 3 else None)
        clock.now += 2
        is_vacant = any_db.update_if({}, {}, vacant=(start, stop))
        assert is_vacant == (not list(any_db.scan(start, stop)))
    with pytest.raises(TypeError, match="vacant"):
        any_db.update_if({}, {}, vacant="ab")
