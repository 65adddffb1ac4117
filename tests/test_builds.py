"""The compiled build beside the source that it was compiled from."""

import gc
import os
import shutil
import sys
import traceback

import pytest

import dststore
from tests.children import PACKAGE, run_python

pytestmark = pytest.mark.skipif(not dststore.COMPILED, reason="needs the compiled build")

# What runs when the file grows, or when a writer looks whether to compact.
NOW_AND_THEN = (
    "space.py",
    "automatic.py",
    "census.py",
    "estimate.py",
    "pace.py",
    "draft.py",
    "<frozen posixpath>",
)


def interpreted_calls(work):
    """The Python functions that ran, apart from `work` itself."""
    names = set()

    def note(frame, event, _):
        is_rare = frame.f_code.co_filename.endswith(NOW_AND_THEN)
        if event == "call" and frame.f_code is not work.__code__ and not is_rare:
            names.add(f"{frame.f_code.co_filename}: {frame.f_code.co_name}")

    gc.disable()  # A collection would run finalizers and callbacks that are not ours.
    sys.setprofile(note)
    try:
        work()
    finally:
        sys.setprofile(None)
        gc.enable()
    return sorted(names)


def test_interpreted_code_is_noticed():
    assert interpreted_calls(lambda: shutil.ignore_patterns())


@pytest.mark.parametrize("name", [None, "table"])
def test_gets_and_puts_run_no_interpreted_code(any_db, index, name):
    table = any_db if name is None else any_db.table(name, index=index)
    keys = ["key", "é", b"key", 7, -7, 1 << 70, ("a", 1)]
    values = [b"bytes", b"b" * 3000, "text", "é" * 40, 7, 1000, -7, 1 << 40, 1 << 70]

    def put_and_get():
        for value in values:
            for key in keys:
                table[key] = value
                table.put(key, value)
                assert table[key] == table.get(key) == value
                assert key in table
            assert table.get_many(keys) == [value] * len(keys)
            assert table.get("missing") is None

    table["first"] = -1  # Imports msgpack.
    size = os.path.getsize(table.path)
    assert interpreted_calls(put_and_get) == []
    assert os.path.getsize(table.path) > size
    with table.transaction():
        assert interpreted_calls(put_and_get) == []


def test_a_traceback_names_the_line_of_a_compiled_module(db):
    with pytest.raises(KeyError) as caught:
        db["missing"]
    frame = traceback.extract_tb(caught.tb)[-1]
    lines = (PACKAGE.parent / frame.filename).read_text().splitlines()
    assert frame.filename.startswith("dststore") and "raise" in lines[frame.lineno - 1]


def test_a_library_that_does_not_load_is_not_passed_over(tmp_path):
    copy = tmp_path / "dststore"
    shutil.copytree(PACKAGE, copy)
    (library,) = copy.rglob("*.so")
    library.write_bytes(b"damaged")
    program = """
        try:
            import dststore
        except ImportError as error:
            print(error.path)
    """
    assert run_python(program, package=copy) == str(library)


WRITE = """
    import shutil, sys
    import dststore

    with dststore.open(sys.argv[1]) as db, db.transaction():
        for index in dststore.INDEXES:
            table = db.table(index, index=index)
            for number in range(int(sys.argv[2]), int(sys.argv[2]) + 120):
                key = (number, f"word {number} é" * (number % 4 + 1), (b"%d" % number,))[number % 3]
                table.put(key, [number, "x" * number * 20], ttl=3600 if number % 5 else None)
    with dststore.open(sys.argv[1]) as db:
        for index in dststore.INDEXES:
            del db.table(index)[int(sys.argv[2])]
        shutil.copy(sys.argv[1], sys.argv[1] + ".unclean")
    print(dststore.COMPILED)
"""
READ = """
    import sys
    import dststore

    for path in sys.argv[1], sys.argv[1] + ".unclean":
        with dststore.open(path, "r") as db:
            assert db.check() == []
            for table in map(db.table, dststore.INDEXES):
                values = table.get_many(table.scan_keys())
                assert all(text == "x" * number * 20 for number, text in values)
                print(sorted(number for number, _ in values))
"""


@pytest.mark.parametrize("compiled_first", [True, False])
def test_each_build_reads_and_extends_the_others_file(path, tmp_path, compiled_first):
    source = tmp_path / "source" / "dststore"
    shutil.copytree(PACKAGE, source, ignore=shutil.ignore_patterns("*.so"))
    first, second = (PACKAGE, source) if compiled_first else (source, PACKAGE)
    numbers = []
    for start, writer, reader in [(0, first, second), (120, second, first)]:
        assert run_python(WRITE, path, start, package=writer) == str(writer is PACKAGE)
        numbers += range(start + 1, start + 120)
        assert run_python(READ, path, package=reader).splitlines() == [str(numbers)] * 10
