"""The store and its tables as mappings."""

import collections
import collections.abc
import weakref

import pytest

import dststore
from tests.oracles import key_order

ITEMS = {"one": 1, 2: [2], b"three": None, ("four", 4): {"k": 4.0}}


@pytest.fixture(params=["store", "table"])
def empty(request, db):
    return db if request.param == "store" else db.table("table")


@pytest.fixture
def mapping(empty):
    empty.update(ITEMS)
    return empty


def test_it_is_a_mutable_mapping(mapping):
    assert isinstance(mapping, collections.abc.MutableMapping)
    assert dict(mapping) == {**mapping} == ITEMS
    assert collections.ChainMap({}, mapping)["one"] == 1
    assert "{one}".format_map(mapping) == "1"
    match mapping:
        case {"one": 1, 2: [2]}:
            pass
        case _:
            pytest.fail("a match statement does not take it for a mapping")


def test_an_empty_one(empty):
    assert (bool(empty), len(empty), empty.get("key"), "key" in empty) == (False, 0, None, False)
    assert list(empty) == list(empty.values()) == list(empty.items()) == list(reversed(empty)) == []
    with pytest.raises(KeyError):
        empty.popitem()


@pytest.mark.parametrize("key", ["missing", (), ("a", 1)])
def test_a_key_error_carries_the_key(db, key):
    for call in (db.__getitem__, db.__delitem__, db.pop, db.expiry):
        with pytest.raises(KeyError) as caught:
            call(key)
        assert caught.value.args == (key,)


def test_a_stored_none_is_not_a_missing_key(mapping):
    assert b"three" in mapping
    assert mapping.get(b"three", "default") is None
    assert mapping.get_many([b"three"], "default") == [None]
    assert mapping.setdefault(b"three", "default") is None
    assert not mapping.add(b"three", "default")
    assert mapping.pop(b"three", "default") is None


def test_a_default_need_not_be_storable(mapping):
    default = object()
    assert mapping.get("missing", default) is mapping.get("missing", default=default) is default
    assert mapping.pop("missing", default) is default
    assert mapping.pop("missing", None) is None


def test_equality_is_by_contents(mapping, db):
    twin = db.table("twin", index="tst")
    twin.update(mapping)
    assert mapping == ITEMS == twin == mapping
    twin["one"] = "changed"
    assert mapping != twin
    assert mapping != list(ITEMS)
    with pytest.raises(TypeError):
        hash(mapping)


def test_views_follow_the_mapping(mapping):
    keys, values, items = mapping.keys(), mapping.values(), mapping.items()
    mapping["new"] = [5]
    assert len(keys) == len(values) == len(items) == 5
    assert list(zip(keys, values, strict=True)) == list(items)
    assert "new" in keys and [5] in values and ("new", [5]) in items
    assert "old" not in keys and [6] not in values and ("new", [6]) not in items
    assert keys & {"one", "other"} == {"one"}
    assert keys - ITEMS.keys() == {"new"}
    assert items == (ITEMS | {"new": [5]}).items()


def test_setdefault(empty):
    assert empty.setdefault("none") is None
    assert empty.setdefault("key", [1]) == empty.setdefault("key", [2]) == [1]
    assert empty == {"none": None, "key": [1]}


def test_popitem_drains_it(any_db):
    items = {number: str(number) for number in range(150)}
    any_db.update(items)
    assert dict(any_db.popitem() for _ in items) == items
    with pytest.raises(KeyError):
        any_db.popitem()


def test_update_takes_what_a_dicts_does(empty):
    class OnlyKeys:
        def keys(self):
            return ["c"]

        def __getitem__(self, key):
            return 3

    expected = {}
    for target in (empty, expected):
        target.update()
        target.update({"a": 1}, a="keyword wins")
        target.update([("b", 1), ["b", "last wins"], "xy"])
        target.update(OnlyKeys())
        target.update((number, number) for number in range(3))
        target.update(self=1, other=2)
        target.update(target)
    assert empty == expected


def failing_pairs():
    yield "one", "changed"
    raise ZeroDivisionError


@pytest.mark.parametrize(
    ("source", "error"),
    [
        (lambda: {"one": "changed", "bad": object()}, TypeError),
        (lambda: [("one", "changed"), (1, 2, 3)], ValueError),
        (lambda: [("one", "changed"), 5], TypeError),
        (lambda: None, TypeError),
        (failing_pairs, ZeroDivisionError),
    ],
)
def test_update_is_all_or_nothing(mapping, source, error):
    with pytest.raises(error):
        mapping.update(source())
    assert mapping == ITEMS


def test_update_from_a_loop_over_itself(any_db):
    any_db.update((number, number) for number in range(100))
    any_db.update((key + 100, value) for key, value in any_db.items())
    assert any_db == {number: number % 100 for number in range(200)}


def test_clear_keeps_the_index_and_the_other_tables(any_db, index):
    any_db.update(ITEMS)
    any_db.table("other").update(ITEMS)
    any_db.clear()
    any_db["after"] = 1
    assert (any_db, any_db.index, any_db.table("other")) == ({"after": 1}, index, ITEMS)


@pytest.mark.leaves_damage
def test_len_clear_and_starting_a_loop_do_not_read_the_entries(path, index):
    with dststore.open(path, index=index) as db:
        db.update({f"key {number}": number for number in range(100)})
    path.write_bytes(path.read_bytes().replace(b"key ", b"KEY "))
    with dststore.open(path) as db:
        items = iter(db.items())
        assert len(db) == 100
        db.clear()
        assert len(db) == 0
        with pytest.raises(dststore.CorruptError):
            next(items)


def test_a_loop_sees_the_store_as_it_began_whatever_it_changes(any_db):
    items = {number: number for number in range(200)}
    any_db.update(items)
    seen = []
    for key, value in any_db.items():
        seen.append((key, value))
        any_db.pop(199 - key, None)
        any_db[key + 1000] = any_db[(key + 1) % 200] = "changed"
        if len(seen) == 50:
            any_db.compact()
        if len(seen) == 150:
            any_db.clear()
    assert sorted(seen) == list(items.items())


def test_an_exhausted_iterator_stays_so(mapping):
    keys = iter(mapping)
    assert iter(keys) is keys
    assert len(list(keys)) == len(ITEMS)
    mapping["new"] = 1
    assert list(keys) == []


@pytest.mark.parametrize("index", ["tst", "sorted"])
def test_an_ordered_index_iterates_in_key_order(any_db):
    any_db.update(ITEMS)
    keys = sorted(ITEMS, key=key_order)
    assert list(any_db) == list(any_db.keys()) == keys
    assert list(any_db.values()) == [ITEMS[key] for key in keys]
    assert list(reversed(any_db)) == keys[::-1]


def test_get_many_answers_in_the_order_asked(any_db):
    any_db.update((number, -number) for number in range(0, 300, 2))
    asked = [*range(299, -1, -1), 0, 0]
    assert any_db.get_many(iter(asked)) == [None if key % 2 else -key for key in asked]
    assert any_db.get_many((1, 2), default="none") == ["none", -2]
    assert any_db.get_many([]) == []


def test_get_many_reads_one_moment(db):
    def keys_while_the_store_changes():
        for key in "ab":
            db.update(a=key, b=key)
            yield key

    first, second = db.get_many(keys_while_the_store_changes())
    assert first == second


@pytest.mark.parametrize("one_key", ["ab", b"ab"])
def test_get_many_does_not_take_a_string_for_its_characters(db, one_key):
    with pytest.raises(TypeError, match="collection of keys"):
        db.get_many(one_key)


def test_the_repr_names_the_file_and_not_the_contents(db, path):
    db["key"] = "secret"
    assert repr(db) == f"<dststore.Store {str(path)!r}>"
    assert repr(db.table("t")) == f"<dststore.Table {str(path)!r} table 't'>"


def test_it_can_be_weakly_referenced(empty):
    assert weakref.ref(empty)() is empty
