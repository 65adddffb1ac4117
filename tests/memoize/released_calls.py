"""Calls whose keys left nothing out in the releases. tests/fixtures/memoize.dst has their results.

It was written by `call_all` under the last release, so neither this list nor that file may change.
"""

import collections
import dataclasses
import datetime as dt
import enum
import fractions
import os
import pathlib
import threading
import uuid
import zoneinfo
from decimal import Decimal

import attrs
import numpy as np
import pandas as pd
import pydantic

import dststore

Pair = collections.namedtuple("Pair", "a b")


@dataclasses.dataclass
class Point:
    x: object
    y: int = 0


@dataclasses.dataclass
class Span:
    start: int
    stop: int

    def __post_init__(self):
        self.length = self.stop - self.start


@attrs.define
class Box:
    width: int
    height: int


class Query(pydantic.BaseModel):
    words: list[str]
    limit: int = 10


class Level(enum.IntEnum):
    HIGH = 3


class Mode(enum.Enum):
    FAST = "fast"


def arguments():
    yield from [None, True, -1, 1 << 70, 0.5, "é", b"b" * 40_000, [1, (2,)], {"a": {1, "b"}}, {}]
    yield from [
        collections.OrderedDict(b=1, a=2),
        collections.deque([1]),
        range(3),
        bytearray(b"a"),
    ]
    yield from [dt.datetime(2024, 1, 2, tzinfo=dt.timezone.utc), dt.date(2024, 1, 2), dt.time(3)]
    yield dt.datetime(2024, 1, 2, tzinfo=zoneinfo.ZoneInfo("Asia/Tokyo"))
    yield from [Decimal("1.0"), uuid.UUID(int=1), fractions.Fraction(1, 3), 1j]
    if os.name != "nt":  # The result was stored for a path of Unix.
        yield pathlib.Path("a")
    yield from [Point([Level.HIGH]), Span(1, 3), Box(1, 2), Query(words=["a"]), Mode.FAST]
    yield from [Pair(1, 2), dststore.Foreign("name", 1), memoryview(b"a")]
    yield from [np.float64(1.5), np.int8(1), np.arange(6).reshape(2, 3), np.ma.array([1], mask=[1])]
    frame = pd.DataFrame({"a": [1, 2], "b": [0.5, 1.5], "c": pd.array(["x", "y"], "string")})
    frame.columns = frame.columns.astype(object)
    yield from [frame, frame["a"], frame.set_index(["a", "b"]), pd.Timestamp(1)]
    yield from [
        pd.Timestamp("2024-01-02").as_unit("us"),
        pd.date_range("2024", periods=2, unit="s"),
    ]


def run():
    """Replaced by the test, which must not get here."""


def compute(first, second=2, *rest, **named):
    return run()


def scaler(factor, names, db, lock):
    log = []

    def scale(number):
        log.append(number)
        return run() and (factor, names, db, lock, scale)

    return scale


def call_all(path, flag):
    codec = dststore.Codec()
    codec.register(Point)
    with dststore.open(path, flag, codec=codec) as db:
        memoized = db.memoize(compute)
        for argument in arguments():
            memoized(argument)
        memoized(1, 2, 3, a=4)
        db.memoize(compute, name="named", ignore=["second"])(1, object())
        db.memoize(scaler(2, ("a", "b"), db, threading.Lock()))(1)
        return len(db)
