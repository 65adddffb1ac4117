"""A field that is read from the bytes is the one that the decoded value has."""

import datetime as dt

import pytest

import dststore
from dststore.codec.values import memory_of
from dststore.fields.forms import NEUTRAL
from dststore.fields.paths import MISSING, Path

SIZES = [0, 1, 15, 16, 31, 32, 255, 256, 65535, 65536]
NEIGHBOURS = [None, True, 1.5, dt.date.max, {1, 2}, ((), [()])]
NEIGHBOURS += [sign * 2**bits for sign in (1, -1) for bits in (*range(0, 140, 7), 3000, 600_000)]
NEIGHBOURS += [kind * size for kind in ("x", b"x", [0]) for size in SIZES if size != 65535]
NEIGHBOURS += [dict.fromkeys(map(str, range(size))) for size in SIZES[:-2]]


def read(value, *steps):
    data = dststore.Codec().dumps(value)
    return Path(steps).read(NEUTRAL, memory_of(data), 0, len(data))


def test_an_item_of_every_format_is_read_and_passed_over():
    for neighbour in NEIGHBOURS:
        value = {"before": neighbour, "wanted": (neighbour, 7)}
        assert read(value, "before") == neighbour
        assert read(value, "wanted", 1) == read(value, "wanted", -1) == 7
        assert read(value, "wanted", 2) is read(value, "other") is MISSING


@pytest.mark.parametrize("size", SIZES[1:])
def test_a_name_of_any_length(size):
    assert read({"x" * (size - 1): 1, "x" * size: 2}, "x" * size) == 2


@pytest.mark.parametrize("value", [dt.date(2024, 1, 2), {5}, "text", 1j, None])
def test_the_parts_that_a_type_is_stored_as_are_no_fields(value):
    assert read(value, 0) is read(value, "year") is MISSING


def test_a_value_that_is_cut_short_is_reported():
    data = dststore.Codec().dumps({"a": [1, "text", 2.5], "b": 1000})
    for end in range(1, len(data)):
        with pytest.raises(dststore.CorruptError):
            Path(("b",)).read(NEUTRAL, memory_of(data), 0, end)
