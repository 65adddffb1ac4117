"""A user's program under `mypy --strict`."""

import re
import subprocess
import sys

import pytest

import dststore
from tests.children import PACKAGE

RIGHT = """
import dataclasses
import datetime
import pathlib
from collections.abc import Iterator, MutableMapping

from typing_extensions import assert_type

import dststore

codec = dststore.Codec()

@codec.register
@dataclasses.dataclass
class Point:
    x: int

with dststore.open(pathlib.Path("a.db"), "c", index="tst", timeout=1, codec=codec) as db:
    db["text"] = db[b"bytes"] = db[1] = db["a", 1] = Point(1)
    db.put("key", [1], ttl=datetime.timedelta(hours=1))
    with db.transaction(), db.edit("key") as value:
        value.append(2)
    assert_type(db.stats().mean_depth, float)
    assert_type(db.check(), list[str])
    assert_type(db.match("a*"), Iterator[str])

bare: dststore.Store = dststore.open(b"a.db")
counts: dststore.Table[str, int] = bare.table("counts")
mapping: MutableMapping[str, int] = counts
counts.update({"a": 1}, b=2)
counts.update([("a", 1)])
assert_type(counts["a"], int)
assert_type(counts.get("a"), int | None)
assert_type(counts.get("a", 0), int)
assert_type(counts.get_many(["a"]), list[int | None])
assert_type(counts.get_many(["a"], 0), list[int])
assert_type(counts.pop("a"), int)
assert_type(counts.pop("a", None), int | None)
assert_type(counts.setdefault("a", 0), int)
assert_type(counts.popitem(), tuple[str, int])
assert_type(counts.add("a", 1, ttl=1.5), bool)
assert_type(counts.incr("a"), int)
assert_type(list(counts), list[str])
assert_type(list(counts.items()), list[tuple[str, int]])
assert_type(list(counts.scan(prefix="a")), list[tuple[str, int]])
assert_type(counts.longest_prefix("a"), str | None)
with counts.snapshot() as view:
    assert_type(view["a"], int)

@bare.memoize(ttl=60)
def square(number: int) -> int:
    return number * number

assert_type(square(2), int)
assert_type(bare.memoize(len)("a"), int)
assert_type(square.forget(2), bool)
assert_type(square.cache_info().hits, int)
assert_type(list(map(square, [1])), list[int])

class Client:
    @bare.memoize(ignore=["self"])
    def fetch(self, url: str) -> bytes:
        return b""

assert_type(Client().fetch("a"), bytes)
assert_type(Client.fetch.forget(Client(), "a"), bool)
assert_type(counts.touch("a", ttl=1), bool)

try:
    assert_type(dststore.salvage("a.db", "b.db"), dststore.SalvageReport)
except dststore.CorruptError as error:
    base: dststore.Error = error
"""

PRELUDE = "import dststore\nfrom right import counts, square\n"
MISTAKES = [
    "counts[1] = 1",
    "counts['a'] = 'text'",
    "counts.put('a', 'text')",
    "counts.put('a', 1, ttl='soon')",
    "counts.put('a', 1, 60)",
    "counts.add(b'a', 1)",
    "counts.get('a') + 1",
    "counts.get_many([1])",
    "counts.pop('a').upper()",
    "counts.setdefault('a', 'text')",
    "counts.update({'a': 'text'})",
    "counts.incr('a', 1.5)",
    "counts.scan(1.5)",
    "counts.close()",
    "counts.stats().keys = 1",
    "square('text')",
    "floats: dststore.Table[float, int]",
    "dststore.open(3)",
    "dststore.open('a.db', durabel=True)",
    "dststore.opne",
]


@pytest.mark.skipif(dststore.COMPILED, reason="mypy reads the source, whichever build runs")
def test_a_right_program_passes_and_each_mistake_is_caught(tmp_path):
    assert (PACKAGE / "py.typed").exists()
    (tmp_path / "right.py").write_text(RIGHT)
    (tmp_path / "wrong.py").write_text(PRELUDE + "\n".join(MISTAKES))
    # As for an installed package, errors inside the library are not the user's.
    options = ["--strict", "--follow-imports=silent", "--config-file=", "--cache-dir=/dev/null"]
    report = subprocess.run(
        [sys.executable, "-m", "mypy", *options, tmp_path / "right.py", tmp_path / "wrong.py"],
        cwd=PACKAGE.parent,
        capture_output=True,
        text=True,
        check=False,
    )
    assert report.stderr == ""
    assert re.findall(r"right\.py:\d+: error.*", report.stdout) == []
    caught = {int(line) for line in re.findall(r"wrong\.py:(\d+): error", report.stdout)}
    lines = enumerate(MISTAKES, PRELUDE.count("\n") + 1)
    assert [mistake for line, mistake in lines if line not in caught] == []
    assert len(caught) == len(MISTAKES)
