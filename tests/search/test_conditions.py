"""What a condition or a selection refuses, and what it does besides listing."""

import functools
import itertools
import operator
import pickle

import pytest

import dststore
from dststore import field

A = field("a")


@pytest.fixture
def db(path):
    with dststore.open(path) as store:
        store.update({key: {"a": key % 10, "a.b": key, "self": 1} for key in range(100)})
        yield store


def nested(depth):
    condition = A == 0
    for level in range(depth):
        condition = condition & (A > 1) if level % 2 else condition | (A > 1)
    return condition


@pytest.mark.parametrize(
    ("make", "kind", "words"),
    [
        (lambda db: 1 < A < 5, TypeError, "no truth value"),
        (lambda db: A == 1 and A == 2, TypeError, "no truth value"),
        (lambda db: A in [1, 2], TypeError, "no truth value"),
        (lambda db: not A, TypeError, "no truth value"),
        (lambda db: 1 in A, TypeError, "has"),
        (lambda db: list(A), TypeError, "has"),
        (lambda db: A > 1 & field("b") < 2, TypeError, "parentheses"),
        (lambda db: field("b") == A, TypeError, "with a value"),
        (lambda db: (A == 1) & True, TypeError, "not bool"),
        (lambda db: db.find(A), TypeError, "not the field"),
        (lambda db: db.find("a > 1"), TypeError, "not str"),
        (lambda db: db.find(lambda value: True), TypeError, "not function"),
        (lambda db: A.isin("abc"), TypeError, "collection"),
        (lambda db: A.isin(itertools.count()), ValueError, "too long"),
        (lambda db: A.startswith(1), TypeError, "str or bytes"),
        (lambda db: field(1.5), TypeError, "name"),
        (lambda db: functools.reduce(operator.getitem, "a" * 200, A), ValueError, "too deep"),
        (lambda db: nested(10**6), ValueError, "too deep"),
        (
            lambda db: functools.reduce(lambda c, _: c | c, range(64), A == 1),
            ValueError,
            "too long",
        ),
        (lambda db: db.find().limit(-1), ValueError, "0 or more"),
        (lambda db: db.find().order_by("a", "b"), TypeError, "one field"),
        (lambda db: db.create_index(), TypeError, "needs a field"),
        (lambda db: db.create_index(("a", "b")), TypeError, "separate arguments"),
        (lambda db: db.find().order_by(["a", "b"]), TypeError, "one field"),
        (lambda db: db.create_index("a", A), ValueError, "twice"),
        (lambda db: db.create_index(*"abcdefghi"), ValueError, "8 fields"),
        (lambda db: db.create_index("a" * 70_000), ValueError, "65,535"),
        (lambda db: db.drop_index("a"), KeyError, "no index"),
        (lambda db: db.snapshot().create_index("a"), dststore.ReadOnlyError, "snapshot"),
        (lambda db: db.snapshot().find().delete(), dststore.ReadOnlyError, "snapshot"),
    ],
)
def test_a_mistake_is_named(db, make, kind, words):
    with pytest.raises(kind, match=words):
        make(db)
    assert (len(db), db.indexes()) == (100, [])


@pytest.mark.parametrize("has_index", [False, True])
def test_a_long_chain_and_the_deepest_nesting_work(db, has_index):
    if has_index:
        db.create_index("a")
    assert db.find(functools.reduce(operator.or_, [n == A for n in range(9, 1500)])).count() == 10
    assert db.find(nested(99)).count() == 80


def test_any_text_is_one_name(db):
    assert list(db.find(field("a.b") == 7, self=1).keys()) == [7]
    assert db.find(field("a")["b"].exists()).count() == 0


def test_a_selection_is_lazy_and_its_iterator_keeps_its_moment(db):
    threes = db.find(a=3)
    before = threes.keys()
    db[100] = {"a": 3}
    assert (len(list(before)), threes.count()) == (10, 11)
    assert threes.limit(2).order_by("a.b", reverse=True).first() == (93, db[93])
    assert threes.limit(2).limit(5).count() == 2
    assert threes.limit(0).first() is db.find(a=-1).first() is None
    assert dict(threes) == dict(threes.items()) == {k: v for k, v in db.items() if v["a"] == 3}
    with pytest.raises(KeyError):
        threes[4]
    assert threes
    assert not db.table("missing", create=False).find()


def test_delete_removes_the_selected_and_no_others(db):
    db.create_index("a")
    assert db.find(A < 2).order_by("a.b").limit(3).delete() == 3
    assert db.find(A > 4).delete() == 50
    assert sorted(db) == [key for key in range(100) if key % 10 < 5 and key not in (0, 1, 10)]
    assert db.check() == []


def test_a_condition_can_be_sent_to_another_process(db):
    assert db.find(pickle.loads(pickle.dumps((A > 7) & ~(A == 9)))).count() == 10


def test_numpy_numbers_compare_as_those_of_python(db):
    numpy = pytest.importorskip("numpy")
    db.create_index("a")
    db["big"], db["small"] = {"a": 2**53 + 1}, {"a": numpy.float32(8.5)}
    assert list(db.find(numpy.float64(2.0**53) < A).keys()) == ["big"]
    assert "index" in db.find(a=numpy.int64(3)).explain()
    assert list(db.find(A > 8).order_by("a").keys()) == ["small", *range(9, 100, 10), "big"]
    db["array"] = {"a": numpy.arange(3)}
    assert db.find(a=1).count() == 10
