"""Which calls of a memoized function match, and what type a hit has."""

import argparse
import array
import cmath
import collections
import dataclasses
import datetime as dt
import enum
import functools
import itertools
import math
import operator
import os
import pathlib
import re
import statistics
import subprocess
import sys
import threading
import time
import types
import typing
from fractions import Fraction

import attrs
import numpy as np
import pandas as pd
import polars as pl
import pydantic
import pytest

import dststore
from tests.children import PACKAGE
from tests.codec.test_more_types import Admin, Pair, Size, Tagged, User, with_attribute
from tests.codec.test_user_types import codec_of
from tests.oracles import exactly

pytestmark = pytest.mark.filterwarnings("error")


class Mode(enum.Enum):
    FAST = 1
    SLOW = 2


@attrs.define
class Box:
    item: object


class Query(pydantic.BaseModel):
    words: list[str]


@dataclasses.dataclass
class Summer(dt.tzinfo):
    """Its zones agree in January."""

    hours: int

    def __reduce__(self):
        return Summer, (self.hours,)

    def utcoffset(self, when):
        return dt.timedelta(hours=self.hours * (when.month == 7))

    def tzname(self, when):
        return "summer"


OFF = ([], ["2024-12-25"])


def with_columns(value, columns):
    object.__setattr__(value, "columns", columns)
    return value


def arguments():
    """All different, and made anew at each call."""
    frame = pd.DataFrame({"a": [1, 2], "b": ["x", None]})
    grid = np.arange(6).reshape(2, 3)
    return [
        *(pd.Timestamp(1), pd.Timestamp(2), pd.Timestamp(1, tz="UTC"), pd.Timestamp(0), pd.NaT),
        *(pd.Timedelta(1), pd.Timedelta(2), pd.NA, pd.Period("2024"), pd.Period("2025")),
        *(User("a"), Admin("a", (1,)), Admin("a", (2,)), with_attribute(Tagged()), Tagged(), {}),
        *(grid, grid.T, grid + 1, grid.astype("f8"), grid.reshape(3, 2), grid[:, ::2]),
        *(np.ma.array([1, 2], mask=[0, 1]), np.ma.array([1, 2]), np.array([1, 2])),
        *(
            np.array([{"a": 1}]),
            np.array([{"a": 2}]),
            np.array(["1"], object),
            np.array([1], object),
        ),
        *(np.zeros(1, [("a", "i4")]), np.zeros(1, [("b", "i4")]), np.int32(1), np.int64(1)),
        *(frame, frame.iloc[::-1], frame.rename(columns={"a": "c"}), frame.fillna("y")),
        *(
            frame.astype({"a": "Int64"}),
            frame.astype({"b": "category"}),
            frame.set_index(["a", "b"]),
        ),
        *(frame["a"], frame["a"].rename("z"), frame.columns, pd.Series([1, None], dtype="Int64")),
        *(pd.date_range("2024", periods=2, tz=zone) for zone in (None, "UTC", "Europe/London")),
        *(
            pathlib.Path("a"),
            pathlib.Path("b"),
            pathlib.PurePosixPath("a"),
            "a",
            1j,
            Fraction(1, 2),
        ),
        *(Mode.FAST, Mode.SLOW, Box(1), Box(grid), Query(words=["a"]), Query(words=["b"])),
        *(range(2), range(3), collections.deque([0, 1]), collections.deque([0, 1], 2)),
        *(collections.defaultdict(kind) for kind in (None, int, list, lambda: 1, lambda: 2)),
        *(memoryview(bytes(4)), memoryview(bytes(4)).cast("i"), array.array("i", [0])),
        *(np.zeros(1, np.dtype("i4", metadata={"unit": unit})) for unit in "ms"),
        *(np.ma.masked, np.ma.array([1, 2], hard_mask=True), np.dtype("i4"), np.dtype("i8")),
        *(pd.Timestamp("2024").as_unit(unit) for unit in ("s", "ms", "us", "ns")),
        *(dt.datetime(2024, 1, 1, tzinfo=Summer(hours)) for hours in (1, 2)),
        *(pd.date_range("2024", periods=2, freq=pd.offsets.CDay(holidays=days)) for days in OFF),
        *(pd.MultiIndex.from_tuples([(2**60 + more, "a"), (None, "b")]) for more in (0, 1)),
        *(pd.MultiIndex.from_product([["a", last], [1]])[:1] for last in "bc"),
        *(pd.MultiIndex.from_tuples([("a", last)], names=[1, None]) for last in "bc"),
        frame.set_flags(allows_duplicate_labels=False),
        *(os.stat_result(range(10), {"st_mtime": when}) for when in (8.0, 8.5)),
        *(time.struct_time(range(9), {"tm_zone": zone}) for zone in ("GMT", "BST")),
        *(collections.namedtuple("Row", names)(1, 2) for names in ("a b", "b a")),
        *(enum.IntEnum("Level", names)(1) for names in ("LOW HIGH", "HIGH LOW")),
        *(with_columns(User("a"), names) for names in (["a"], ["b"])),
        *(int, float, list[int], list[str], int | None, math.sqrt, cmath.sqrt, math, cmath),
        *(statistics.mean, statistics.median, np.mean, np.median, np.sin, np.cos),
        *(str.upper, str.lower, "-".join, "+".join, operator.itemgetter(0), operator.itemgetter(1)),
        *(functools.partial(pow, 2), functools.partial(pow, 3), re.compile("a"), re.compile("b")),
        *(types.SimpleNamespace(a=1), argparse.Namespace(a=1), argparse.Namespace(a=2), ...),
        *(pl.DataFrame({"a": [1]}), pl.DataFrame({"a": [2]}), pl.DataFrame({"b": [1]})),
        *(pl.Series([1], dtype=kind) for kind in (pl.Int8, pl.Int64, pl.Datetime("ns"))),
        *(pl.Series([2], dtype=pl.Datetime("ns")), pl.Series([None, 1.0]), pl.Series([math.nan])),
        *(pl.Series([[word]], dtype=pl.List(pl.Categorical)) for word in "ab"),
        *(pl.Series([word], dtype=pl.Categorical) for word in "ab"),
    ]


@pytest.mark.parametrize("codec", [None, codec_of(User), dststore.Codec(pickle=True)])
def test_arguments_match_by_content_and_need_not_be_storable(path, codec):
    counter = itertools.count()
    with dststore.open(path, codec=codec) as db:
        number = db.memoize(name="number")(lambda argument: next(counter))
        first = [number(argument) for argument in arguments()]
        assert first == list(range(len(first))) == [number(argument) for argument in arguments()]
        grid = np.arange(6).reshape(2, 3)
        assert number(np.asfortranarray(grid)) == number(grid)
        parts = pl.concat([pl.DataFrame({"a": [0, 1]}), pl.DataFrame({"a": [2]})], rechunk=False)
        assert number(parts[1:]) == number(pl.DataFrame({"a": [1, 2]}))


@pytest.mark.parametrize(
    "item", [1, [1.5, (None,)], {"a": 1}, {"b": [1], "a": 2}, [{1}], Mode.FAST]
)
def test_a_record_has_one_key_from_its_first_call_on(db, item):
    memoized = db.memoize(repr)
    assert memoized(User(item)) == memoized(User(item)) and memoized.cache_info() == (1, 1)


def test_a_subclass_that_is_written_in_c_may_hold_anything(db):
    class Failure(Exception):
        pass

    for argument in (dataclasses.dataclass(Failure)(), iter([1]), collections.ChainMap()):
        with pytest.raises(TypeError, match="is not known"):
            db.memoize(repr)(argument)


def test_an_unknown_object_beside_the_fields_counts_by_its_identity(db):
    first, second = with_columns(User("a"), object()), with_columns(User("a"), object())
    address = db.memoize(lambda user: id(user.columns))
    with pytest.warns(RuntimeWarning, match="object through 'user'.*ignore=.'user'.*Codec"):
        assert [*map(address, [first, second, first])] == [
            id(user.columns) for user in (first, second, first)
        ]
    assert address.cache_info().hits == 1


@pytest.mark.parametrize(
    "argument", [threading.Lock(), [object()], lambda: 1, Box(object())], ids=type
)
def test_an_argument_that_cannot_be_hashed_names_its_parameter(db, argument):
    def fetch(url, session):
        return url

    with pytest.raises(TypeError, match=r"'session'.*ignore=\['session'\]"):
        db.memoize(fetch)("a", argument)
    assert db.memoize(fetch, ignore=["session"])("a", argument) == "a"


def test_methods_and_the_calls_beside_them(db):
    class Client:
        @db.memoize(ignore=["self", "session", "verbose"])
        def fetch(self, session, url, **options):
            return [url, id(self)]

    other = db.memoize(name="other")(lambda: 1)
    first, second = Client(), Client()
    assert (
        first.fetch(object(), "a") == second.fetch(None, url="a", verbose=len) == ["a", id(first)]
    )
    assert second.fetch(None, "a", timeout=1) == ["a", id(second)] and other() == 1
    assert Client.fetch.cache_info() == (1, 2) and first.fetch.cache_info().hits == 1
    assert first.fetch.forget(first, None, "a") and not Client.fetch.forget(first, None, "a")
    assert second.fetch(None, "a") == ["a", id(second)]
    first.fetch.cache_clear()
    assert len(db) == 1 and first.fetch.cache_info() == (0, 0)
    with pytest.raises(ValueError, match="'sesion'"):
        db.memoize(ignore="sesion")(lambda session: 1)


def test_closures_from_one_factory_do_not_share_results(db):
    def scaler(factor):
        @db.memoize
        def scale(number):
            return repr(factor(number) if callable(factor) else factor * number)

        return scale

    factors = [
        2,
        3,
        2.0,
        "a",
        (1,),
        np.ones(1),
        np.ones(2),
        str,
        float,
        lambda x: x + 7,
        lambda x: -x,
    ]
    for _ in range(2):
        assert len({scaler(factor)(1) for factor in factors}) == len(factors) == len(db)
    assert (scaler([1])(2), scaler([2])(2)) == ("[1, 1]", "[2, 2]")


def test_a_closure_goes_on_hitting_beside_its_lists_counters_and_handles(db):
    calls, count, offset = [], 0, 1

    @db.memoize
    def shifted(number):
        nonlocal count
        count += 1
        calls.append(db.get("absent"))
        return number + offset if number else shifted(1)

    assert (shifted(0), shifted(0), shifted(1), count) == (2, 2, 2, 2)
    offset = 5
    assert shifted(1) == 6


SCRIPT = """
import sys, dststore

@dststore.open(sys.argv[1]).memoize
def load():
    print("ran")
    return NAME

NAME = {name!r}
print(load())
"""


def test_two_scripts_do_not_share_results_but_each_keeps_its_own(tmp_path, path, monkeypatch):
    def run(name):
        (tmp_path / name).mkdir(exist_ok=True)
        (script := tmp_path / name / "main.py").write_text(SCRIPT.format(name=name))
        return subprocess.check_output([sys.executable, script, path], text=True).split()

    monkeypatch.setenv("PYTHONPATH", str(PACKAGE.parent))
    assert [*map(run, "abab")] == [["ran", "a"], ["ran", "b"], ["a"], ["b"]]


@dataclasses.dataclass
class Report:
    sizes: "dict[str, Size]"
    pair: Pair | None


@pytest.mark.parametrize(
    ("annotation", "result"),
    [
        (Pair, Pair(1)),
        ("Size", Size.LARGE),
        (list[Mode] | None, [Mode.FAST]),
        (typing.Literal[Mode.SLOW], Mode.SLOW),
        (Report, Report({"a": Size.LARGE}, Pair(1))),
        (collections.Counter[str], collections.Counter("aab")),
        (Query, Query(words=["a"])),
        (None, User("registered")),
    ],
)
def test_a_hit_has_the_type_that_the_annotation_or_the_codec_names(path, annotation, result):
    def compute():
        return result

    compute.__annotations__["return"] = annotation
    for hits in (1, 2):
        with dststore.open(path, codec=codec_of(User)) as db:
            memoized = db.memoize(compute, name="compute")
            assert exactly([memoized(), memoized()]) == exactly([result] * 2)
            assert memoized.cache_info().hits == hits


def test_any_other_change_of_type_is_warned_of_once(db):
    pairs = db.memoize(lambda number: [Pair(number)])
    with pytest.warns(RuntimeWarning, match=r"Pair.*plain tuple.*return annotation") as caught:
        assert (pairs(1), pairs(2)) == ([(1, None)], [(2, None)])
    assert [warning.filename for warning in caught] == [__file__]


def test_a_result_that_was_stored_plain_takes_the_annotated_type(db):
    def annotated() -> Pair:
        raise AssertionError("it was a miss")

    db.memoize(name="pair", version=1)(lambda: (1, 2))()
    assert exactly(db.memoize(annotated, name="pair", version=1)()) == exactly(Pair(1, 2))
