"""The calls on a `Codec` itself."""

import collections
import dataclasses
import datetime
import fractions

import msgpack
import pytest

from dststore import Codec, Error

PLAIN = [None, 7, -300, 1.5, "", "text", "é" * 40_000, b"\0" * 70_000, {"a": [1, {"b": b"c"}]}]


@dataclasses.dataclass
class Point:
    x: int
    y: int


@pytest.mark.parametrize("value", PLAIN, ids=range(len(PLAIN)))
def test_plain_values_are_msgpack_and_must_be_whole(value):
    codec, data = Codec(), msgpack.packb(value)
    assert codec.dumps(value) == data
    assert codec.loads(data) == codec.loads(bytearray(data)) == value
    for wrong in data[:-1], data + b"\0":
        with pytest.raises(ValueError, match="not one whole value"):
            codec.loads(wrong)


def test_knowing_adds_classes_to_the_new_codec_alone():
    plain, changes = Codec(), []
    typed = plain.knowing(list[Point], on_type_change=lambda *kinds: changes.append(kinds))
    value = [Point(1, 2), 1 << 80, {datetime.date(2020, 1, 2)}]
    assert typed.loads(typed.dumps(value)) == value
    with pytest.raises(Error, match="Point"):
        plain.loads(typed.dumps(value))
    assert type(typed.loads(typed.dumps(collections.Counter("a")))) is dict
    assert changes == [(collections.Counter, dict)]
    plain.register(range, lambda span: span.stop, range)
    assert typed.loads(typed.dumps(range(3))) == range(3)


def test_the_parts_of_a_value():
    codec = Codec()
    assert codec.registered_parts(Point(1, 2)) is codec.builtin_parts(Point(1, 2)) is None
    codec.register(Point, name="P")
    assert codec.registered_parts(Point(1, 2)) == (Point, [b"P", {"x": 1, "y": 2}])
    half = fractions.Fraction(1, 2)
    assert codec.builtin_parts(half) == (fractions.Fraction, [b"dststore.Fraction", (1, 2)])
    assert (codec.field_names(Point), codec.field_names(int)) == (["x", "y"], [])
