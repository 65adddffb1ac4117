"""What importing dststore gives, and what it costs."""

import typing

import pytest

import dststore
from tests.children import PACKAGE, run_python


def test_every_public_name_is_there():
    assert set(dststore.__all__) <= set(dir(dststore))
    assert [name for name in dststore.__all__ if not hasattr(dststore, name)] == []
    with pytest.raises(AttributeError, match="no attribute 'opne'"):
        dststore.opne  # noqa: B018


def test_compiled_says_which_build_runs():
    assert dststore.COMPILED is any(PACKAGE.glob("primitives/_core.*"))
    assert run_python("import dststore; print(dststore.COMPILED)") == str(dststore.COMPILED)


def test_a_handle_that_was_not_opened_raises_and_does_not_crash():
    program = """
        import dststore

        for kind in dststore.Store, dststore.Table, dststore.Snapshot:
            for make in lambda: kind(None), lambda: kind("a.db"), lambda: kind.__new__(kind):
                for use in len, iter, lambda db: db["a"], lambda db: db.put("a", 1):
                    try:
                        use(make())
                    except (TypeError, AttributeError):
                        print("refused")
    """
    assert run_python(program).split() == ["refused"] * 36


def test_a_script_with_plain_values_imports_nothing_slow_even_at_exit(path):
    program = """
        import atexit, sys
        slow = {"datetime", "decimal", "numpy", "pathlib", "dataclasses"}
        atexit.register(lambda: print(sorted(slow & sys.modules.keys() - at_first)))
        at_first = set(sys.modules)
        import dststore
        with dststore.open(sys.argv[1]) as db:
            db["key"] = "text"
    """
    assert run_python(program, path) == "[]"


@pytest.mark.parametrize("flag", ["r", "c"])
def test_a_reader_imports_only_what_it_uses(path, flag):
    with dststore.open(path) as db:
        db["key"] = "text"
    program = """
        import sys
        at_first = set(sys.modules)
        import dststore
        with dststore.open(sys.argv[1], sys.argv[2]) as db:
            assert db["key"] == "text"
        print(*sys.modules.keys() - at_first)
    """
    imported = {name.removeprefix("dststore.") for name in run_python(program, path, flag).split()}
    assert "index.hashed" in imported
    assert not imported & {"typing", "re", "enum", "copy", "math", "warnings"}
    assert not imported & {"index.sorted", "index.ternary", "engine.creation", "engine.recovery"}
    assert not imported & {"compaction.automatic", "compaction.copier", "storage.draft"}
    assert "sharing.group_commit" not in imported


@pytest.mark.parametrize("name", ["Store", "Table", "Snapshot", "Selection", "Watcher", "Change"])
def test_generic_classes_take_arguments_at_run_time(name):
    kind, value = getattr(dststore, name), typing.TypeVar("value")
    assert typing.get_origin(kind[str, int]) is kind
    assert typing.get_args(kind[str, int]) == (str, int)
    assert kind[str, value][int] == kind[str, int]

    class Own(kind[str, value], typing.Generic[value]):
        pass

    assert typing.get_args(Own[int]) == (int,)


def test_annotations_can_be_evaluated():
    assert typing.get_origin(typing.get_type_hints(dststore.open)["return"]) is dststore.Store
    assert typing.get_type_hints(dststore.Codec.register)["name"] == str | None
    assert typing.get_type_hints(dststore.Table.pop).keys() == {"key", "default", "return"}


def test_the_library_imports_neither_click_nor_pickle(path):
    program = """
        import sys
        sys.modules.update(dict.fromkeys(["click", "pickle", "typing_extensions"]))
        from dststore import *

        with open(sys.argv[1]) as db:
            db["key"] = {(1, 2): {3}}
            db.compact()
            print(db["key"], db.check(), db.stats().keys, db.memoize(abs)(-1))
    """
    assert run_python(program, path) == "{(1, 2): {3}} [] 1 1"


@pytest.mark.parametrize(
    ("disguise", "named"),
    [("sys.platform = 'sunos5'", "sunos5"), ("sys.maxsize = 2**31 - 1", "32-bit")],
)
def test_an_unsupported_platform_gets_a_clear_message(disguise, named):
    message = run_python(f"""
        import sys
        {disguise}
        sys.modules["fcntl"] = None
        try:
            import dststore
        except ImportError as error:
            print(error)
    """)
    assert "64-bit Linux, macOS and Windows" in message
    assert named in message
