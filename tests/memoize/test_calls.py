import asyncio
import datetime as dt
import functools
import inspect
from decimal import Decimal
from fractions import Fraction

import pytest

import dststore
from tests.children import run_python
from tests.clock import Clock


@pytest.fixture
def calls():
    return []


@pytest.fixture
def describe(db, calls):
    @db.memoize()
    def describe(first, second=2, *rest, **named):
        """Its own docstring."""
        calls.append(first)
        return repr((first, second, rest, named))

    return describe


def test_the_function_keeps_its_name_docstring_and_signature(describe):
    assert (describe.__name__, describe.__doc__) == ("describe", "Its own docstring.")
    assert str(inspect.signature(describe)) == "(first, second=2, *rest, **named)"


def test_equal_calls_hit_however_they_are_spelled(describe, calls):
    assert describe(1) == describe(1, 2) == describe(first=1) == describe(second=2, first=1)
    assert describe(2, a=1, b=2) == describe(a=1, first=2, b=2)
    assert describe({"a": 1, "b": {0, 8}}) == describe({"a": 1, "b": {8, 0}})
    assert len(calls) == 3


def test_the_order_of_a_dict_and_of_keywords_counts(describe):
    assert describe(1, a=1, b=2) != describe(1, b=2, a=1)
    assert describe({"a": 1, "b": 1}) != describe({"b": 1, "a": 1})


def test_calls_that_differ_in_any_way_do_not_collide(describe, calls):
    alike = [1, 1.0, True, Decimal(1), "1", b"1", 0, 0.0, -0.0, False, None, ""]
    alike += [dt.date(2024, 1, 1), dt.datetime(2024, 1, 1)]
    arguments = [(), [], {}, set(), frozenset(), (1, 2), (2, 1), ((1,), 2), (1, (2,)), [(1, 2)]]
    arguments += [("ab", "c"), ("a", "bc"), {1: 2}, {2: 1}]
    for item in alike:
        arguments += [item, [item], (item,), {item}, {item: 0}]
    for _ in range(2):
        for argument in arguments:
            assert describe(argument) == repr((argument, 2, (), {}))
    assert len(calls) == len(arguments)
    assert len({describe(1, 2, 3), describe(1, 2, (3,)), describe(1, a=3), describe(1, b=3)}) == 4


def test_an_argument_may_be_larger_than_a_key(describe, calls):
    assert describe("a" * 100_000) == describe("a" * 100_000) != describe("a" * 99_999 + "b")
    assert len(calls) == 2


def test_an_argument_that_cannot_be_stored_is_refused_before_the_call(describe, calls):
    looped = []
    looped.append(looped)
    with pytest.raises(TypeError, match="object"):
        describe([object()])
    with pytest.raises(ValueError, match="256"):
        describe(looped)
    with pytest.raises(TypeError, match="first"):
        describe()
    assert calls == []


def test_a_default_that_the_caller_leaves_alone_need_not_be_storable(db, calls):
    @db.memoize()
    def ordered(words, key=str.lower):
        calls.append(words)
        return sorted(words, key=key)

    assert ordered(["B", "a"]) == ordered(["B", "a"]) == ["a", "B"]
    assert len(calls) == 1


def test_none_is_kept_and_an_exception_is_not(db, calls):
    @db.memoize
    def flaky():
        calls.append(1)
        if len(calls) == 1:
            raise KeyError("first time")

    with pytest.raises(KeyError):
        flaky()
    assert (flaky(), flaky(), len(calls)) == (None, None, 2)


def test_a_result_that_is_changed_later_is_not_changed_in_the_store(db):
    listed = db.memoize(name="listed")(lambda item: [item])
    listed(1).append("changed")
    assert listed(1) == [1]


def test_recursion_and_the_lock_is_free_during_the_call(db):
    with dststore.open(db.path, timeout=0) as other:

        @db.table("cache").memoize()
        def fibonacci(n):
            other.incr("calls")
            return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

        assert fibonacci(50) == 12_586_269_025
    assert db == {"calls": 51}


def test_results_expire(db, calls):
    with pytest.raises(ValueError):
        db.memoize(ttl=-1)

    @db.memoize(ttl=10)
    def count():
        calls.append(1)
        return len(calls)

    with Clock() as clock:
        assert count() == 1
        clock.now += 9
        assert count() == 1
        clock.now += 1
        assert count() == 2


def test_a_coroutine_function(db, calls):
    @db.memoize()
    async def double(number):
        calls.append(number)
        return 2 * number

    assert inspect.iscoroutinefunction(double)
    assert (asyncio.run(double(2)), asyncio.run(double(2)), calls) == (4, 4, [2])


def test_different_functions_do_not_share_results(db):
    def total(numbers):
        return sum(numbers)

    functions = [
        total,
        max,
        min,
        lambda numbers: numbers[0] + 10,
        lambda numbers: numbers[0] + 20,
        lambda numbers: sum(number + 1 for number in numbers),
        lambda numbers: sum(number + 2 for number in numbers),
    ]
    assert [db.memoize()(function)([1, 2]) for function in functions] == [3, 2, 1, 11, 21, 5, 7]


def test_a_bound_method_needs_a_name_or_two_objects_would_share_results(db):
    for method in ("a{}".format, Fraction(1, 3).limit_denominator):
        with pytest.raises(TypeError, match="name="):
            db.memoize()(method)


def test_a_name_stands_in_for_the_functions_own(db):
    with pytest.raises(TypeError, match="name="):
        db.memoize()(functools.partial(pow, 2))
    assert db.memoize(name="twos")(functools.partial(pow, 2))(3) == 8
    assert db.memoize(name="tens")(functools.partial(pow, 10))(3) == 1000
    assert db.memoize(name="twos")(functools.partial(pow, 0))(3) == 8


RUN_WITH_SETS = """
    import collections, dataclasses, sys
    import dststore

    codec = dststore.Codec()

    @codec.register
    @dataclasses.dataclass
    class Search:
        words: set

    with dststore.open(sys.argv[1], codec=codec) as db:
        @db.memoize()
        def named(label, argument):
            print(label)

        words = set("the quick brown fox jumps over a lazy dog".split())
        named("set", words)
        named("dict", dict.fromkeys(sorted(words)))
        named("nested", [{frozenset(words): (words,)}])
        named("Counter", collections.Counter(sorted(words)))
        named("dataclass", Search(words))
        db.memoize(lambda word: print("lambda") or word in {"a", "b", "c", "d", "e"})("a")
"""


def test_equal_calls_hit_in_a_later_run_with_another_hash_seed(path):
    misses = [run_python(RUN_WITH_SETS, path, PYTHONHASHSEED=seed).split() for seed in "12"]
    assert misses == [["set", "dict", "nested", "Counter", "dataclass", "lambda"], []]
