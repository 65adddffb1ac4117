"""Values that are too deep or too large. None of these tests touches a gibibyte of memory."""

import collections
import datetime as dt
import mmap
import tracemalloc

import numpy as np
import pytest

from tests.oracles import nested

GIB = 1 << 30
MIB = 1 << 20

WRAPPERS = {
    "list": lambda value: [value],
    "tuple": lambda value: (value,),
    "dict": lambda value: {"k": value},
    "frozenset": lambda value: frozenset([value]),
    "subclass": lambda value: collections.OrderedDict(k=value),
}


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
@pytest.mark.parametrize("core", [0, 1 << 70, dt.date(2024, 1, 1)], ids=["int", "huge", "date"])
def test_nesting_of_256_is_the_most(db, wrap, core):
    db["key"] = deepest = nested(wrap, 256, core)
    with pytest.raises(ValueError, match="256"):
        db["key"] = wrap(deepest)
    assert db["key"] == deepest


def test_nesting_counts_inside_a_dicts_keys(db):
    db["key"] = deepest = {nested(WRAPPERS["tuple"], 255): 1}
    with pytest.raises(ValueError, match="256"):
        db["key"] = {nested(WRAPPERS["tuple"], 256): 1}
    assert db["key"] == deepest


def test_a_shared_part_counts_at_its_deepest(db):
    shared = nested(WRAPPERS["list"], 200, [0] * 300)
    db["key"] = value = [shared, nested(WRAPPERS["list"], 54, shared)]
    with pytest.raises(ValueError, match="256"):
        db["key"] = [shared, nested(WRAPPERS["list"], 55, shared)]
    assert db["key"] == value


def test_a_value_that_holds_itself_is_refused(db):
    looped_list, looped_dict = [], {}
    looped_list += [looped_list, looped_list]
    looped_dict["self"] = (looped_dict,)
    for value in (looped_list, looped_dict):
        with pytest.raises(ValueError, match=r"256.*holds itself"):
            db["key"] = value
    assert not db


TOO_LARGE = {
    "bytes": lambda: bytes(GIB + 1),  # Zero pages that nothing touches.
    "bytes in a list": lambda: [bytes(GIB + 1)],
    "memoryview": lambda: memoryview(mmap.mmap(-1, GIB + 1)),
    "repeated bytes": lambda: [bytes(MIB)] * 1025,
    "repeated text": lambda: dict.fromkeys(range(1025), "x" * MIB),
    "shared lists": lambda: nested(lambda inner: [inner] * 1000, 6),
    "shared pairs": lambda: nested(lambda inner: (inner, {0: inner}), 100),
    "array": lambda: np.broadcast_to(0.0, (1 << 20, 1 << 20)),
    "repeated tuples": lambda: ((bytes(MIB),) * 33,) * 32,
}


@pytest.mark.parametrize("make", TOO_LARGE.values(), ids=TOO_LARGE)
def test_more_than_a_gibibyte_is_refused_without_being_copied(db, path, make):
    db["key"] = ["before"]
    before = path.read_bytes()
    value = make()
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="1 GiB"):
            db["key"] = value
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 16 * MIB
    assert path.read_bytes() == before


def test_a_value_far_larger_than_the_file_so_far(db):
    value = bytes(range(256)) * (3 * MIB // 256)
    db.update(bare=value, inside=[value, "end"])
    assert db.get_many(["bare", "inside"]) == [value, [value, "end"]]
