"""Upkeep streams: it holds neither the store's keys nor its values in Python memory."""

import os
import random
import tracemalloc

import pytest

import dststore

# Tracing makes the source very slow, so it gets few keys.
KEYS, ITEM_BYTES = (2500, 100) if dststore.COMPILED else (70, 2000)
ALLOWANCE = 65_000


def peak_memory(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def fill(db, count):
    with db.transaction():
        for number in range(count):
            key = random.Random(number).randbytes(ITEM_BYTES)
            db.put(key, bytes(ITEM_BYTES), ttl=1000 if number % 2 else None)


def upkeep(db):
    def salvage():
        assert dststore.salvage(db.path, db.path + ".salvaged").keys == len(db)
        os.unlink(db.path + ".salvaged")

    def backup():
        db.backup(db.path + ".copy")
        os.unlink(db.path + ".copy")

    other = "sorted" if db.index == "dst" else "dst"
    return {
        "check": db.check,
        "stats": db.stats,
        "backup": backup,
        "salvage": salvage,
        "compact": db.compact,
        "convert": lambda: db.compact(index=other),
    }


@pytest.mark.parametrize("index", dststore.INDEXES if dststore.COMPILED else ["tst"])
def test_no_upkeep_holds_keys_or_values(any_db, tmp_path):
    with dststore.open(tmp_path / "small.db") as small:
        fill(small, 2)
        for call in upkeep(small).values():
            call()  # Its imports are not counted.
    fill(any_db, KEYS)
    peaks = {name: peak_memory(call) for name, call in upkeep(any_db).items()}
    assert max(peaks.values()) < ALLOWANCE, peaks
    assert peak_memory(lambda: list(any_db)) > 2 * ALLOWANCE  # Holding them would show.
