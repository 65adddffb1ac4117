import tracemalloc

import numpy as np
import pytest

import dststore
from tests.children import run_python

LARGE = bytes(range(256)) * 4000
GRID = np.arange(6000.0).reshape(60, 100)
ARRAYS = {
    "plain": GRID,
    "short": np.arange(3, dtype="u1"),
    "Fortran": np.asfortranarray(GRID),
    "strided": GRID[::2, ::3],
    "big-endian": GRID.astype(">i4"),
    "no dimension": np.array(1.5),
    "empty": np.zeros((3, 0)),
    "no fields": np.zeros(3, []),
    "structured": np.array([(1, [2, 3], b"a")] * 200, [("a", "u1"), ("b", "f8", 2), ("c", "S3")]),
    "dates": np.arange(400).astype("M8[s]"),
    "text": np.array(["é", "日本"] * 300),
}
if hasattr(np.dtypes, "StringDType"):
    ARRAYS["any text"] = np.array(["é", "long" * 900], np.dtypes.StringDType())
    ARRAYS["missing text"] = np.array(["é", None], np.dtypes.StringDType(na_object=None))


@pytest.mark.parametrize("size", [0, 1, 255, 256, 2043, 2044, 65_536])
def test_bytes_are_a_read_only_memoryview(db, size):
    db["key"] = LARGE[:size]
    view = db.view("key")
    assert (type(view), view.readonly, view) == (memoryview, True, LARGE[:size])


@pytest.mark.parametrize("kind", ARRAYS)
def test_an_array_is_as_a_get_gives_it_but_read_only(db, kind):
    db["key"] = ARRAYS[kind]
    view, copy = db.view("key"), db["key"]
    assert (view.dtype, view.shape, view.strides) == (copy.dtype, copy.shape, copy.strides)
    assert view.tolist() == ARRAYS[kind].tolist() if kind != "structured" else (view == copy).all()
    assert (view.flags.writeable, copy.flags.writeable) == (False, True)


def test_a_view_cannot_be_made_writable(db):
    db.update(array=GRID, raw=LARGE)
    with pytest.raises(ValueError, match="WRITEABLE"):
        db.view("array").flags.writeable = True
    for target in (db.view("raw"), db.view("raw").obj):
        with pytest.raises(TypeError):
            target[0] = 1


def test_other_values_come_as_a_get_gives_them(db):
    values = {"text": "a" * 5000, "number": 7, "none": None, "list": [LARGE]}
    db.update(values)
    assert {key: db.view(key) for key in values} == values
    packed = db.table("packed", compress=True)
    packed.update(raw=LARGE, array=GRID)
    assert (type(packed.view("raw")), packed.view("raw")) == (bytes, LARGE)
    assert (packed.view("array") == GRID).all()
    db.put("expired", LARGE, expires=980_000_000)
    for key in ("missing", "expired"):
        with pytest.raises(KeyError):
            db.view(key)


@pytest.mark.parametrize("kind", [bytes, np.frombuffer], ids=["bytes", "array"])
def test_it_makes_no_copy(db, kind):
    """The source build reads 1 MiB at a time for the checksum."""

    def peak_of(read):
        tracemalloc.start()
        try:
            read("key")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    db["key"] = kind(bytes(8_000_000))
    db.view("key")
    assert peak_of(db.view) < (50_000 if dststore.COMPILED else 1_100_000)
    assert peak_of(db.get) >= 8_000_000


@pytest.mark.leaves_damage
@pytest.mark.parametrize("value", [LARGE, np.frombuffer(LARGE)], ids=["bytes", "array"])
def test_it_verifies_the_checksum(db, path, value):
    db["key"] = value
    with path.open("r+b") as file:
        file.seek(path.read_bytes().index(LARGE) + len(LARGE) - 1)
        file.write(b"?")
    with pytest.raises(dststore.CorruptError, match="checksum"):
        db.view("key")


def test_it_stays_unchanged_whatever_becomes_of_the_store(path):
    program = """
        import contextlib, gc, os, sys, dststore, numpy
        path, held = sys.argv[1], []

        def hold():
            data = os.urandom(50_000)
            db.update(raw=data, array=numpy.frombuffer(data, "u2"))
            held.extend([(db.view("raw"), data), (db.view("array")[1:], data[2:])])

        def roll_back():
            with contextlib.suppress(KeyError), db.transaction():
                hold()
                raise KeyError
            hold()

        def fork():
            if not hasattr(os, "fork"):
                return
            if not (child := os.fork()):
                hold(), db.compact(), db.close()
                os._exit(not is_unchanged())
            assert os.waitpid(child, 0)[1] == 0

        def is_unchanged():
            return all(view.tobytes() == data for view, data in held)

        for event in [
            lambda: db.put("growth", bytes(3 << 20)),
            lambda: db.compact(),
            lambda: db.clear(),
            roll_back,
            fork,
            lambda: db.set_limit(10**9),
            lambda: dststore.open(path, "n").close(),
            lambda: db.close(),
            lambda: (db.close(), dststore.system.unlink(path)),
        ]:
            db = dststore.open(path)
            hold()
            event()
            assert is_unchanged()
            del db
        gc.collect()
        print(len(held), is_unchanged())
    """
    assert run_python(program, path, OPENBLAS_NUM_THREADS="1") == "22 True"


def test_thousands_of_views_share_a_few_descriptors(path):
    program = """
        import resource, sys, dststore
        resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))
        with dststore.open(sys.argv[1]) as db:
            views = []
            for key in range(100):
                db[key] = bytes([key]) * 20_000
                views += [(key, db.view(key)) for _ in range(20)]
        for _ in range(150):
            with dststore.open(sys.argv[1], "r") as db:
                db.view(0)  # One that is dropped gives its descriptor back.
        print(len(views), all(view[-1] == key for key, view in views))
    """
    assert run_python(program, path) == "2000 True"
