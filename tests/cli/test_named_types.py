"""Arrays, paths and pickles pass through the commands untouched, with or without NumPy."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import dststore
from dststore.codec import libraries
from tests.codec.test_more_types import Bomb
from tests.oracles import exactly

VALUES = {
    "array": np.arange(6, dtype=">i2").reshape(2, 3).T,
    "records": np.ones(1, [("a", "M8[s]"), ("b", "U2", (2,))]),
    "small": {Path("a/b"): [np.float32(0.1), 1j]},
    "pickle": range(3),
}


@pytest.mark.parametrize("has_numpy", [True, False])
def test_every_command_carries_them(run, monkeypatch, has_numpy):
    codec = dststore.Codec(pickle=True)
    with dststore.open("db", codec=codec) as db:
        db.update(VALUES, bomb=Bomb())
    with monkeypatch.context() as patch:
        if not has_numpy:
            patch.setitem(sys.modules, "numpy", None)
            patch.delitem(libraries._loaded, "numpy")
        assert run("get", "db", "array").json["$foreign"][1][:2] == [">i2", [3, 2]]
        name = json.dumps([f"dststore.{type(path := Path('a/b')).__name__}", str(path)])
        assert name in run("get", "db", "small").out
        assert len(run("list", "db", "--values").lines) == len(VALUES) + 1
        run("export", "db", "all.jsonl")
        run("import", "imported", "all.jsonl")
        run("compact", "imported")
        run("salvage", "imported", "salvaged")
    with dststore.open("salvaged", codec=codec) as db:
        assert exactly(db.get_many(VALUES)) == exactly(list(VALUES.values()))
