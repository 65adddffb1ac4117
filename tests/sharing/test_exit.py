"""Stores that nobody closes: at the end of a script, and when they are forgotten."""

import decimal
import gc
import os
import shelve
import textwrap

import pytest

import dststore
from dststore.storage import layout
from tests.children import run_python
from tests.crash import seam


def run(program, path):
    """The program must be silent, even about resources."""
    prelude = "import os, sys, dststore\npath = sys.argv[1]\n"
    return run_python(prelude + textwrap.dedent(program), path, PYTHONWARNINGS="always")


def is_synced_and_clean(path):
    content = path.read_bytes()
    state, synced, committed = (
        int.from_bytes(content[at : at + 8], "little") >> 24
        for at in (layout.STATE, layout.SYNCED, layout.COMMITTED)
    )
    return state == layout.CLEAN and synced == committed


def contents(path):
    with dststore.open(path, "r") as db:
        return dict(db)


@pytest.mark.parametrize(
    "program",
    [
        "db = dststore.open(path); db['key'] = 1",
        "db = dststore.open(path); db['key'] = 1; sys.exit()",
        "dststore.open(path)['key'] = 1",
        "os.outlives_the_modules = db = dststore.open(path); db['key'] = 1",
        "cycle = [dststore.open(path)]; cycle.append(cycle); cycle[0]['key'] = 1",
        "import atexit; db = dststore.open(path); atexit.register(db.put, 'key', 1)",
        "import threading; threading.Timer(0.05, dststore.open(path).put, ['key', 1]).start()",
        "db = dststore.open(path); db['key'] = 1; db.compact(); db['key'] = 1",
        "db = dststore.open(path); db['key'] = 1; t = db.transaction(); t.__enter__()['x'] = 2",
    ],
)
def test_a_script_that_just_ends_leaves_its_store_clean(path, program):
    run(program, path)
    assert is_synced_and_clean(path) and contents(path) == {"key": 1}


def test_a_store_that_is_never_freed_is_synced_at_exit(path):
    program = """
        import ctypes
        db = dststore.open(path)
        db["key"] = 1
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(db))
    """
    run(program, path)
    assert is_synced_and_clean(path)


@pytest.mark.parametrize("is_in_cycle", [False, True])
def test_a_forgotten_store_syncs_before_it_says_so(path, is_in_cycle):
    was_clean_at_sync = []
    holder = [dststore.open(path).table("table")]
    holder[0]["key"] = 1
    if is_in_cycle:
        holder.append(holder)
    gc.collect()
    with seam.replaced(sync=lambda *_: was_clean_at_sync.append(is_synced_and_clean(path))):
        del holder
        gc.collect()
    assert was_clean_at_sync == [False, True]


def test_an_iterator_outlives_its_forgotten_store(path):
    db = dststore.open(path)
    db.update(dict.fromkeys(range(100)))
    keys = iter(db)
    del db
    assert is_synced_and_clean(path) and sorted(keys) == list(range(100))


OWNER = """
    class Owner:
        def __init__(self):
            self.db = {opening}
            self.cycle = self if {is_in_cycle} else None

        def __del__(self, open=dststore.open, path=path):
            db = open(path) if self.db is None else self.db
            db["late"] = {{"tuple": (1, 2.5), "set": {{"a"}}, "big": 1 << 70}}
            db.incr("count")
            with db.edit("list", []) as items:
                items.append(db["late"]["tuple"])
            db["growth"] = bytes(5 << 20)
            del db["growth"]

    owner = Owner()
"""


@pytest.mark.parametrize("is_in_cycle", [False, True])
@pytest.mark.parametrize("opening", ["dststore.open(path)", "None"])
def test_an_owner_s_finalizer_can_write_at_exit(path, opening, is_in_cycle):
    run(OWNER.format(opening=opening, is_in_cycle=is_in_cycle), path)
    late = {"tuple": (1, 2.5), "set": {"a"}, "big": 1 << 70}
    assert contents(path) == {"late": late, "count": 1, "list": [(1, 2.5)]}
    assert is_synced_and_clean(path)


@pytest.mark.parametrize("ending", ["", "del shelf; import gc; gc.collect(); os._exit(0)"])
def test_a_shelf_in_a_cycle_writes_back(path, ending):
    program = f"""
        import shelve
        shelf = shelve.Shelf(dststore.open(path), writeback=True)
        shelf.cycle = shelf
        shelf["list"] = []
        shelf["list"].append("x" * 100_000)
        {ending}
    """
    run(program, path)
    with shelve.Shelf(dststore.open(path)) as shelf:
        assert shelf["list"] == ["x" * 100_000]


def test_a_forked_child_that_exits_leaves_its_parent_s_transaction_alone(path):
    program = """
        db = dststore.open(path)
        with db.transaction():
            db["key"] = 1
            if (child := os.fork()) == 0:
                sys.exit()
            os.waitpid(child, 0)
            try:
                dststore.open(path, timeout=0)["intruder"] = 1
            except dststore.LockTimeout:
                db["still held"] = 2
    """
    run(program, path)
    assert contents(path) == {"key": 1, "still held": 2}


def test_a_store_that_went_with_its_temporary_folder_is_not_mourned(tmp_path):
    program = """
        import tempfile
        with tempfile.TemporaryDirectory(dir=path) as folder:
            db = dststore.open(folder + "/store.db")
            db["key"] = 1
    """
    run(program, tmp_path)
    assert os.listdir(tmp_path) == []


def test_a_forgotten_store_whose_writes_are_lost_says_so(path, caplog):
    db = dststore.open(path)
    db["key"] = 1
    path.unlink()
    del db
    assert "may be lost" in caplog.text and "deleted" in caplog.text


@pytest.mark.parametrize("index", dststore.INDEXES)
@pytest.mark.parametrize("opening", ["hold()", "atexit.register(hold)"])
def test_a_finalizer_can_be_the_first_to_write_and_to_use_an_index(path, opening, index):
    with dststore.open(path) as db:
        db.table("other", index=index)["early"] = 1
    program = f"""
        import atexit, sys

        def write_at_the_end(db):
            try:
                yield
            finally:
                db.table("other")["late"] = 2

        def hold():
            global held
            import dststore
            next(held := write_at_the_end(dststore.open(sys.argv[1])))

        {opening}
        import dststore
    """
    run_python(program, path)
    with dststore.open(path) as db:
        assert dict(db.table("other")) == {"early": 1, "late": 2}


@pytest.mark.parametrize(("flag", "method"), [("r", "get"), ("c", "get"), ("c", "incr")])
def test_a_script_with_no_finalizer_imports_nothing_at_exit(path, flag, method):
    with dststore.open(path) as db:
        db["key"] = 1
    program = f"""
        db = dststore.open(path, {flag!r})
        db.{method}("key")
        sys.addaudithook(lambda event, details: event == "import" and print(details[0]))
    """
    assert run(program, path) == ""


LATE_CALLERS = {
    "generator": """
        def pause():
            try:
                yield
            finally:
                call()
        next(held := pause())
    """,
    "coroutine": """
        import types
        async def pause():
            try:
                await types.coroutine(lambda: (yield))()
            finally:
                call()
        (held := pause()).send(None)
    """,
    "weak reference": """
        import weakref
        sys.modules["target"] = set()
        held = weakref.ref(sys.modules["target"], lambda _: call())
    """,
    "weak proxy": """
        import weakref
        sys.modules["target"] = set()
        held = weakref.proxy(sys.modules["target"], lambda _: call())
    """,
    "file": """
        import io
        class File(io.RawIOBase):
            def close(self):
                call()
        held = File()
    """,
    "finalizer that is no function": """
        held = type("Held", (), {"__del__": staticmethod(call)})()
    """,
    "wrapper of a stream": """
        import io
        class Sink:
            closed = False
            readable = seekable = close = flush = lambda self: False
            writable = lambda self: True
            write = staticmethod(lambda data, call=call: call())
        held = io.TextIOWrapper(Sink())
        held.write("last words")
    """,
    "frozen generator": """
        import gc
        def pause(call):
            try:
                yield
            finally:
                call()
        next(sys.__dict__.setdefault("last_value", pause(call)))
        gc.freeze()
    """,
}


@pytest.mark.parametrize("caller", LATE_CALLERS)
def test_whatever_runs_last_can_read_a_value_that_needs_imports(path, caller):
    with dststore.open(path) as db:
        db["key"] = decimal.Decimal("1.50")
    program = """
        db = dststore.open(path, "r")
        def call(db=db, write=os.write):
            write(1, repr(db["key"]).encode())
    """
    program = textwrap.dedent(program) + textwrap.dedent(LATE_CALLERS[caller])
    assert run(program, path) == "Decimal('1.50')"


def test_a_later_exit_handler_can_leave_a_finalizer_behind(path):
    program = """
        import atexit, sys

        def pause():
            try:
                yield
            finally:
                db["key"] = {1}

        atexit.register(lambda: next(globals().setdefault("held", pause())))
        import dststore
        db = dststore.open(sys.argv[1])
    """
    run_python(program, path)
    assert contents(path) == {"key": {1}}
