"""What importing dststore gives, and what it costs."""

import pytest

import dststore
from tests.children import PACKAGE, run_python


def test_every_public_name_is_there():
    assert set(dststore.__all__) <= set(dir(dststore))
    assert [name for name in dststore.__all__ if not hasattr(dststore, name)] == []
    with pytest.raises(AttributeError, match="no attribute 'opne'"):
        dststore.opne  # noqa: B018


def test_compiled_says_which_build_runs():
    assert dststore.COMPILED is any(PACKAGE.rglob("*.so"))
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
    [("sys.platform = 'win32'", "win32"), ("sys.maxsize = 2**31 - 1", "32-bit")],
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
    assert "64-bit Linux and macOS" in message
    assert named in message
