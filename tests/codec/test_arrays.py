"""NumPy's arrays and scalars."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import dststore
from dststore import Foreign
from tests.children import run_python

SIMPLE = arrays.scalar_dtypes() | arrays.byte_string_dtypes() | arrays.unicode_string_dtypes()
DTYPES = (
    SIMPLE | arrays.nested_dtypes(SIMPLE, max_leaves=4) | arrays.array_dtypes(allow_subarrays=True)
)
SHAPES = arrays.array_shapes(min_dims=0, min_side=0, max_side=3)
LAYOUTS = [lambda a: a, np.transpose, lambda a: a[::-2] if a.ndim else a]


def assert_same(found, array):
    assert type(found) is type(array)
    assert (found.dtype, found.dtype.type, found.shape) == (
        array.dtype,
        array.dtype.type,
        array.shape,
    )
    if array.dtype.names is None:
        assert found.dtype.str == array.dtype.str and found.tobytes() == array.tobytes()
    for name in array.dtype.names or ():
        assert_same(found[name], array[name])


def test_any_array_comes_back_the_same_and_writable(db):
    @settings(max_examples=150)
    @given(arrays.arrays(DTYPES, SHAPES), st.sampled_from(LAYOUTS))
    def round_trip(array, layout):
        array = layout(array)
        db.update(alone=array, inside={"k": [(1, array)]})
        for found in (db["alone"], db["inside"]["k"][0][1]):
            assert_same(found, array)
            assert found.flags.writeable

    round_trip()


def test_any_scalar_comes_back_the_same(db):
    @given(arrays.arrays(SIMPLE | arrays.array_dtypes(), ()))
    def round_trip(array):
        db["key"] = [scalar := array[()]]
        (found,) = db["key"]
        assert (type(found), found.dtype, repr(found)) == (type(scalar), scalar.dtype, repr(scalar))

    round_trip()


@pytest.mark.parametrize(
    "array",
    [
        np.zeros(2, np.dtype([("a", "u1"), ("b", ">f8")], align=True)),
        np.zeros(2, {"names": ["a"], "formats": ["i2"], "offsets": [3], "itemsize": 9}),
        np.zeros(2, [(("a title", "a"), "i4", (2, 2))]),
        np.zeros(3, []),
        np.zeros((0, 5), "U3"),
        np.arange(3, dtype=np.longlong),
        np.arange(3, dtype=np.longdouble().dtype.str),  # On Windows, that is a double.
        np.array(["NaT", "2024"], "M8[10ns]"),
        np.broadcast_to(np.arange(3), (4, 3)),
        np.frombuffer(b"read only", "V3"),
        np.asfortranarray(np.arange(20_000.0).reshape(100, 200)),
    ],
    ids=lambda array: str(array.dtype)[:20],
)
def test_unusual_arrays(db, array):
    db["key"] = [array, "after", array]
    first, _, second = db["key"]
    assert_same(first, array)
    assert_same(second, array)
    assert first.flags.writeable and not np.shares_memory(first, second)
    assert first.dtype.isalignedstruct == array.dtype.isalignedstruct


@pytest.mark.skipif(not hasattr(np.dtypes, "StringDType"), reason="needs NumPy 2")
@pytest.mark.parametrize("options", [{}, {"na_object": None}, {"coerce": False}])
def test_strings_of_any_length(db, options):
    db["key"] = array = np.array([["a", "é" * 40 + "\0"]], np.dtypes.StringDType(**options))
    assert (db["key"].dtype, db["key"].tolist()) == (array.dtype, array.tolist())


@pytest.mark.parametrize(
    "scalar", [np.arange(4).sum(), np.float64(0.1), np.str_("a\0"), np.bytes_(b"a\0"), np.True_]
)
def test_scalars_that_are_also_python_s_own_keep_their_type(db, scalar):
    db["key"] = {scalar: {scalar}}
    [(key, (member,))] = db["key"].items()
    assert type(key) is type(member) is type(scalar) and key == member == scalar


def test_a_mapped_array_comes_back_as_a_plain_one(db, tmp_path):
    db["key"] = np.memmap(tmp_path / "array", "i4", "w+", shape=3)
    assert_same(db["key"], np.zeros(3, "i4"))


LOSSY = {
    "mask": np.ma.array([1, 2], mask=[0, 1]),
    "objects": np.array([{}, 1], object),
    "would be lost": np.zeros(1, np.dtype("i4", metadata={"unit": "m"})),
}


@pytest.mark.parametrize("cause", LOSSY)
def test_what_would_be_lost_is_refused_unless_it_is_pickled(db, cause):
    with pytest.raises(TypeError, match=rf"numpy.* at value\[0\].*{cause}.*pickle=True"):
        db["key"] = [LOSSY[cause]]
    with dststore.open(db.path, codec=dststore.Codec(pickle=True)) as pickling:
        pickling["key"] = LOSSY[cause]
        assert repr(pickling["key"]) == repr(LOSSY[cause])


def fields(**changes):
    sound = {"names": ["a"], "formats": ["<i8"], "offsets": [0], "titles": [None]}
    return {**sound, "itemsize": 8, "aligned": False, **changes}


@pytest.mark.parametrize(
    "state",
    [
        *(["<i8", shape, bytes(8)] for shape in ([2], [1 << 40], [-1], [1.0], 1, [1] * 100)),
        ["<i8", [0, 1 << 70], b""],
        *([dtype, [1], bytes(8)] for dtype in ("|O", "O8", "<i8,", "<M8[0s]", "T8", None, 8)),
        *([dtype, [1 << 40], b""] for dtype in ("|S1", "|V9999999999")),
        [fields(formats=["|O"]), [1], bytes(8)],
        [fields(offsets=[1 << 30]), [1], bytes(8)],
        [fields(offsets=[-8]), [1], bytes(8)],
        [fields(metadata={}), [1], bytes(8)],
        [fields(formats=[["<i8", [1 << 40]]]), [1], bytes(8)],
        [["<i4", [2]], [1], bytes(8)],
        ["<i8", [1], "12345678"],
        ["<i8", [1], bytes(8), "X"],
        ["T", [3], ["a"], True],
        [],
        None,
    ],
    ids=repr,
)
def test_a_forged_array_is_damage(db, state):
    db["key"] = Foreign("dststore.ndarray", state)
    with pytest.raises(dststore.CorruptError):
        db["key"]


@pytest.mark.skipif(not dststore.COMPILED, reason="the msgpack package makes copies of its own")
@pytest.mark.parametrize("wrap", [lambda a: a, lambda a: {"a": [a.T]}], ids=["alone", "inside"])
def test_a_large_array_is_copied_once_each_way(db, wrap):
    value = wrap(np.ones((1000, 500)))
    db["warm"] = np.ones(1)
    tracemalloc.start()
    try:
        db["key"] = value
        after_put = tracemalloc.get_traced_memory()[1]
        db["key"]
        after_get = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert after_put < 200_000 and 4_000_000 < after_get < 4_200_000


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("shape", [(300, 100), (0xC6, 0xC6), (50, 0xC6C6)])
def test_a_large_array_is_verified_while_it_is_copied(db, layout, shape):
    db["key"] = array = layout(np.arange(shape[0] * shape[1], dtype="u4").reshape(shape))
    assert_same(db["key"], array)
    assert db["key"].flags.aligned and db["key"].flags.writeable


@pytest.mark.parametrize("place", [1, 20, 22, 26, 31, 33, 40, 80_032, 80_033, 80_034])
def test_damage_to_any_part_of_a_large_array_is_found(path, place):
    with dststore.open(path) as db:
        db["key"] = np.ones((100, 100), order="F")
    whole = path.read_bytes()
    at = whole.index(b"\x92\xd8\x10dststore.ndarray") + place - 1
    path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
    with dststore.open(path, "r") as db, pytest.raises(dststore.CorruptError, match="checksum"):
        db["key"]
    path.unlink()


def test_numpy_is_imported_only_to_read_its_values_and_may_be_missing(db, path):
    db.update(array=np.arange(3), plain=(1, 2j))
    program = """
        import sys, dststore
        db = dststore.open(sys.argv[1])
        db["more"] = db["plain"]
        db.compact()
        assert "numpy" not in sys.modules
        sys.modules["numpy"] = None
        try:
            db["array"]
        except dststore.Error as error:
            print(type(error).__name__, "install numpy" in str(error))
        carrying = dststore.open(sys.argv[1], codec=dststore.Codec(keep_unknown=True))
        carrying["copy"] = carrying["array"]
    """
    assert run_python(program, path) == "Error True"
    assert_same(db["copy"], np.arange(3))
