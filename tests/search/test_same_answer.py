"""Any condition, on any history, with any indexes, gives what a comprehension gives."""

import dataclasses
import datetime as dt
import enum
import functools
import operator
import random
import time
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple
from uuid import UUID
from zoneinfo import ZoneInfo

import pytest

import dststore
from dststore import field

MISSING = object()
LONG = "é" * 127 + "xy"  # Just as much as an index holds of a text.
BERLIN = ZoneInfo("Europe/Berlin")


class Level(enum.IntEnum):
    LOW = 1
    HIGH = 7


@dataclasses.dataclass
class Box:
    a: object
    b: object


class Pair(NamedTuple):
    a: object
    c: object


class Pickled(dict):
    pass


NUMBERS = [0, -0.0, 1, 1.0, True, False, Decimal(1), -1, 7, 7.5, -7.5, 0.1, Decimal("0.1")]
NUMBERS += [
    2**53,
    2**53 + 1,
    2.0**53,
    2**53 + 2,
    -(2**53) - 1,
    2**70,
    2**70 + 1,
    10**400,
    -(10**400),
]
NUMBERS += [float("inf"), float("-inf"), Fraction(1, 3), Fraction(7), Level.LOW, Level.HIGH]
TEXTS = ["", "a", "a\0", "a\1", "ab", "b", "\ud800", "😀", LONG, LONG + "a", LONG + "b", LONG[:-1]]
BYTES = [b"", b"a", b"\xff", b"\xff\xff\0", b"\xff" * 300, b"\0" * 300, b"z" * 5000]
AWARE = [dt.datetime(2024, 10, 27, 2, 30, tzinfo=BERLIN, fold=fold) for fold in (0, 1)]
AWARE += [dt.datetime(2024, 10, 27, hour, 30, tzinfo=dt.timezone.utc) for hour in (0, 1)]
NAIVE = [dt.datetime(2024, 10, 27, 0, 30), dt.datetime.min, dt.datetime.max]
DATES = [dt.date(2024, 10, 27), dt.date.min]
DURATIONS = [dt.timedelta(0), dt.timedelta.min, dt.timedelta.max]
ORDERED = [NUMBERS, TEXTS, BYTES, AWARE, NAIVE, DATES, DURATIONS, [UUID(int=1), UUID(int=2**127)]]
SCALARS = [value for kind in ORDERED for value in kind]
SCALARS += [None, float("nan"), Decimal("NaN"), dt.time(1), dt.time(2)]
PATHS = [("a",), ("b",), ("c",), ("a", "b"), ("b", 0), ("b", -1), ()]
COMPARISONS = [operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge]


def any_field(rng, pool):
    roll = rng.random()
    if roll < 0.7:
        return rng.choice(pool)
    if roll < 0.9:
        return rng.choice([list, tuple, set])(rng.choices(pool, k=rng.randrange(4)))
    return {"b": rng.choice(pool)} if roll < 0.97 else [{"b": rng.choice(pool)}, {"b": 1}]


def any_value(rng, pool):
    fields = {name: any_field(rng, pool) for name in rng.sample("abc", rng.choice([1, 2, 3, 3]))}
    roll = rng.random()
    if roll < 0.15:
        return rng.choice([Box, Pair])(any_field(rng, pool), any_field(rng, pool))
    return any_field(rng, pool) if roll < 0.2 else Pickled(fields) if roll < 0.25 else fields


def picked(value, path):
    for step in path:
        if isinstance(value, (Box, Pair)) and isinstance(step, str):
            value = getattr(value, step, MISSING)
        elif isinstance(value, (dict, list, tuple)):
            try:
                value = value[step]
            except (LookupError, TypeError):
                return MISSING
        else:
            return MISSING
    return value


def in_utc(value):
    return value.astimezone(dt.timezone.utc) if getattr(value, "tzinfo", None) else value


def holds(compare, left, right):
    try:
        return left is not MISSING and compare(in_utc(left), in_utc(right))
    except (TypeError, ArithmeticError):
        return False


def any_condition(rng, pool, paths, depth=2):
    """And a plain function that says the same."""
    roll = rng.random()
    if depth and roll < 0.5:
        (one, first), (other, second) = (any_condition(rng, pool, paths, depth - 1) for _ in "12")
        if roll < 0.3:
            return one & other, lambda value: first(value) and second(value)
        if roll < 0.45:
            return one | other, lambda value: first(value) or second(value)
        return ~one, lambda value: not first(value)
    path = rng.choice(paths)
    named = functools.reduce(operator.getitem, path, field())
    operand = any_field(rng, pool) if rng.random() < 0.3 else rng.choice(pool)
    roll = rng.random()
    if roll < 0.1:
        choices = rng.choices(pool, k=rng.randrange(4))
        return named.isin(choices), lambda value: any(
            holds(operator.eq, picked(value, path), each) for each in choices
        )
    if roll < 0.3:
        return (
            named.has(operand),
            lambda value: (
                isinstance(found := picked(value, path), (list, tuple, set))
                and any(holds(operator.eq, each, operand) for each in found)
            ),
        )
    if roll < 0.6 and isinstance(operand, (str, bytes)):
        return (
            named.startswith(operand),
            lambda value: (
                isinstance(found := picked(value, path), type(operand))
                and found.startswith(operand)
            ),
        )
    compare = rng.choice([operator.eq] * 3 + COMPARISONS)
    return compare(named, operand), lambda value: holds(compare, picked(value, path), operand)


def change(rng, pool, db, tables):
    key, roll = rng.choice([rng.randrange(60), f"k{rng.randrange(9)}"]), rng.random()
    value = any_value(rng, pool)
    expires = time.time() + rng.choice([-1, 1000]) if rng.random() < 0.2 else None
    with db.transaction():
        for table in tables:
            if roll < 0.8:
                table.put(key, value, expires=expires)
            elif roll < 0.85:
                table.touch(key, 1000)
            elif roll < 0.998:
                table.pop(key, None)
            else:
                table.clear()


def opened(path):
    codec = dststore.Codec(pickle=True)
    for kind in (Level, Box, Pair):
        codec.register(kind)
    return dststore.open(path, codec=codec)


def compare_searches(rng, pool, paths, indexed, plain):
    items = list(plain.items())
    uses = 0
    for _ in range(12):
        condition, meets = any_condition(rng, pool, paths)
        wanted = sorted([key for key, value in items if meets(value)], key=str)
        assert sorted(indexed.find(condition).keys(), key=str) == wanted, condition
        assert plain.find(condition).count() == len(wanted), condition
        order, reverse, limit = rng.choice(paths), rng.random() < 0.5, rng.choice([3, 1000])
        conditions = [condition] * rng.randrange(2)
        one, other = (
            table.find(*conditions).order_by(field(order), reverse).limit(limit)
            for table in (indexed, plain)
        )
        assert list(one.keys()) == list(other.keys()), (conditions, order, reverse)
        uses += "every value" not in one.explain()
    return uses


@pytest.mark.parametrize("seed", range(6))
def test_an_index_never_changes_the_answer(tmp_path, seed):
    rng = random.Random(seed)
    pool = SCALARS if seed % 3 == 0 else [*rng.choice(ORDERED[:4]), *rng.sample(SCALARS, 3), None]
    paths = [*PATHS[:2], *rng.sample(PATHS[2:], 1)]
    uses = 0
    with opened(tmp_path / "s") as db:
        tables = indexed, plain = db.table("i", index=rng.choice(dststore.INDEXES)), db.table("p")
        for _ in range(8):
            indexed.create_index(*map(field, rng.sample(paths, rng.choice([1, 1, 2, 3]))))
            for _ in range(25):
                change(rng, pool, db, tables)
            with pytest.raises(InterruptedError), db.transaction():
                for _ in range(5):
                    change(rng, pool, db, tables)
                indexed.drop_index(*indexed.indexes()[0].fields)
                uses += compare_searches(rng, pool, paths, indexed, plain)
                raise InterruptedError
            with db.snapshot() as earlier:
                change(rng, pool, db, tables)
                if rng.random() < 0.3:
                    db.compact()
                uses += compare_searches(rng, pool, paths, earlier.table("i"), earlier.table("p"))
        assert db.check() == []
    assert uses > 50


@pytest.mark.parametrize("kind", ORDERED, ids=lambda kind: type(kind[0]).__name__)
@pytest.mark.parametrize("has_index", [False, True])
def test_the_order_is_that_of_sorted(tmp_path, kind, has_index):
    values = random.Random(0).sample(kind * 2, 2 * len(kind))
    present = sorted(range(len(values)), key=lambda key: in_utc(values[key]))
    with opened(tmp_path / "s") as db:
        if has_index:
            db.create_index("a")
        db.update({key: {"a": value} for key, value in enumerate(values)})
        db.update({-3: {"a": None}, -2: {}, -1: {"a": None}})
        assert list(db.find().order_by("a").keys()) == [*present, -3, -2, -1]
        assert list(db.find().order_by("a", reverse=True).keys()) == [*present[::-1], -1, -2, -3]
