import contextlib
import datetime as dt
import itertools
import os
import sys
from collections import Counter, OrderedDict
from dataclasses import dataclass
from decimal import Decimal
from importlib import import_module
from pathlib import Path

import pytest

import dststore
from dststore.cli import main
from tests.crash.child import Child
from tests.platforms import KILLED, die

TRUST = "--trust-pickles"
EVERYDAY = {
    "": None,
    "é": (1, 2.0, True, 2**70),
    "row": {"born": dt.date(1815, 12, 10), "tags": {"a"}, 3: b"\0", "owes": Decimal("1.10")},
    "big": bytes(range(256)) * 400,
}
OTHERS = {"counts": Counter("abb"), "order": [OrderedDict(b=1, a=2)], "span": range(3)}


class Payload:
    """Unpickling it makes a folder."""

    def __reduce__(self):
        return os.mkdir, ("unpickled",)


@dataclass(frozen=True)
class Point:
    x: object
    y: object


@contextlib.contextmanager
def in_main(kind):
    """In the block it is a class of the user's script, which the command cannot import."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kind, "__module__", "__main__")
        patch.setattr(sys.modules["__main__"], kind.__name__, kind, raising=False)
        yield


def contents(path, **options):
    with dststore.open(path, "r", codec=dststore.Codec(**options)) as db:
        return {None: dict(db)} | {name: dict(db.table(name)) for name in db.tables()}


def files(folder="."):
    return {
        path.as_posix(): path.is_file() and (path.read_bytes(), path.stat().st_mtime_ns)
        for path in Path(folder).rglob("*")
    }


@contextlib.contextmanager
def leaving_all_but(*made):
    before = files()
    yield
    after = files()
    assert sorted(after) == sorted({*before, *made})
    assert [name for name in before if name not in made and after[name] != before[name]] == []


def kill_at(function, call, *arguments):
    """Migrate in a process that gets SIGKILL at this call of a function of the migration."""
    module_name, name = f"dststore.interchange.migration.{function}".rsplit(".", 1)

    def work(child):
        module, calls = import_module(module_name), itertools.count(1)
        real = getattr(module, name)
        setattr(module, name, lambda *given: die() if next(calls) == call else real(*given))
        main(["migrate", *arguments])

    with Child(work) as child:
        assert child.wait() == KILLED
