"""Results that the first release stored are still hits. The digests below are that release's."""

import collections
import dataclasses
import datetime as dt
import enum
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd

import dststore


@dataclasses.dataclass
class Point:
    x: object


class Level(enum.IntEnum):
    HIGH = 3


def compute(first, second=2, *rest, order=str.lower, **named):
    return None


def keys_of_calls(path):
    codec = dststore.Codec()
    codec.register(Point)
    codec.register(np.ndarray, np.ndarray.tolist, np.array)
    arguments = [None, True, 1 << 70, 0.5, "é", b"b" * 40_000, [1, (2,)], {"a": {1, "b"}}]
    arguments += [collections.OrderedDict(b=1, a=2), collections.Counter("aab"), bytearray(b"a")]
    arguments += [dt.datetime(2024, 1, 2, tzinfo=dt.timezone.utc), Decimal("1.0"), uuid.UUID(int=1)]
    arguments += [Point([Level.HIGH]), np.float64(1.5), np.arange(2), pd.Timestamp("2024-01-02")]
    arguments += [collections.namedtuple("Pair", "a b")(1, 2), dststore.Foreign("name", 1)]
    with dststore.open(path, codec=codec) as db:
        memoized = db.memoize(compute)
        for argument in arguments:
            memoized(argument)
            (key,) = db
            db.clear()
            yield key
        memoized(1, 2, 3, a=4)
        yield from db


RELEASED = """
    daf149dd 45bd14ff 0f0ff521 c38dc124 f3fae3b0 a1b88332 c17c51d8
    0f9eba66 04716488 524dad42 726bf95f bfb4e0f9 b0e1d6b2 beccf77d
    41d76a8a 2e52b031 d8c4ee18 5d0b86cc d7f5f4d6 2012155b fe12995b
"""


def test_each_call_has_the_key_that_it_had(path):
    keys = list(keys_of_calls(path))
    assert {key[:2] for key in keys} == {("memoize", f"{__name__}.compute")}
    assert [key[2].hex()[:8] for key in keys] == RELEASED.split()
