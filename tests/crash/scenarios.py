"""Short scripts that between them take every path that writes, to be disturbed at each point."""

import contextlib
import functools
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import dststore
from tests.compressible import early_training
from tests.crash import seam
from tests.crash.searches import UNIQUE, record
from tests.crash.workload import (
    EMPTY,
    FAR_AHEAD,
    LONG_AGO,
    Backup,
    Block,
    Client,
    Close,
    Compact,
    CreateIndex,
    Delete,
    Drop,
    DropIndex,
    Edit,
    Open,
    Peek,
    Put,
    Streak,
    Sync,
    after_all,
    compressed_load,
    expect,
    expect_writable,
    without_total,
)

_FIRST_WRITES = [
    Block([Put(None, key, key) for key in ("a", "ab", "b", 7)]),
    Put("users", "ann", 1, FAR_AHEAD),
]
_GROWTH = b"g" * 40_000
_DUE_AT_A_SMALL_SCALE = 6000
_GARBAGE = b"x" * 4_500_000


@dataclass
class Scenario:
    start: str  # "missing", "abandoned" by a writer, or one of `_starting_files`.
    steps: list
    scale: Callable = contextlib.nullcontext


SCENARIOS = {
    "create": Scenario("missing", [Open("c"), Put(None, "k", 1), Close()]),
    "replace": Scenario("closed", [Open("n"), Put(None, "k", 1)]),
    "commit": Scenario(
        "closed",
        [Open("w"), Put(None, "k", _GROWTH), Sync(), Delete(None, "a"), Close()],
    ),
    "durable": Scenario(
        "closed",
        [Open("w", durable=True), Put(None, "a", 2, LONG_AGO), Put("jobs", 1, _GROWTH), Close()],
    ),
    "transaction": Scenario(
        "closed",
        [
            Open("w"),
            Block(
                [
                    Put(None, "a", 2),
                    Block([Delete(None, "b"), Peek(), Put(None, "k", _GROWTH)], keep=False),
                    Block([Drop("users"), Put(None, "l", _GROWTH * 2)]),
                ]
            ),
            Block([Delete(None, "ab"), Put(None, "m", _GROWTH)], keep=False),
            Edit(1),
        ],
    ),
    "compact": Scenario("closed", [Open("w"), Compact(), Put(None, "k", 1)]),
    "compact unasked": Scenario("bloated", [Open("w"), Delete(None, "bulk"), Put(None, "k", 1)]),
    "backup": Scenario("closed", [Open("r"), Backup()]),
    "recover": Scenario("copied", [Open("w"), Put(None, "k", 1)]),
    "keep nodes": Scenario("whole", [Open("w"), Put(None, "k", 1)]),
    "compact in shares": Scenario(
        "due",
        [
            Open("w"),
            Put(None, "a", 2),
            Open("w"),
            Block([Drop("users"), Put("jobs", 1, 1), Block([Delete(None, "b")], keep=False)]),
            Delete(None, "ab"),
            Put(None, "k", bytes(2000)),
        ],
        seam.small_scale,
    ),
    "streak": Scenario("closed", [Open("w"), Streak(), Put(None, "k", 1), Compact(), Close()]),
    "first index": Scenario(
        "closed",
        [
            Open("w"),
            Block([Put(None, "a", record("a", 1)), CreateIndex(None, ("tags",))]),
            Put(None, "b", record("b", 2)),
        ],
    ),
    "indexes": Scenario(
        "indexed",
        [
            Open("w", durable=True),
            Put(None, "a", {**record("a", 3), "more": _GROWTH}, FAR_AHEAD),
            DropIndex(None, UNIQUE),
            CreateIndex(None, UNIQUE),
            Delete(None, "a"),
        ],
    ),
    "dictionary": Scenario(
        "compressed",
        [Open("w", durable=True), Put(None, "k", "text" * 20)],
        early_training,
    ),
    "take over": Scenario("abandoned", [Open("w"), Put(None, "k", 1)]),
}


@functools.cache
def _starting_files(index):
    """The content of a store for each start but "abandoned", and the state in it."""
    state = after_all(_FIRST_WRITES, EMPTY)
    bulk = Put(None, "bulk", _GARBAGE)
    with tempfile.TemporaryDirectory() as folder, seam.without_syncs():
        client = Client(Path(folder) / "store.db", index)
        with seam.rebooted():  # Or a copy that is given the same inode would be trusted.
            for step in (Open(), *_FIRST_WRITES):
                step.run(client)
            whole = client.path.read_bytes()
            files = {"whole": (whole, state), "copied": (without_total(whole), state)}
            client.close()
        files["closed"] = client.path.read_bytes(), state
        Open().run(client)
        while client.db._view().nodes.horizon < _DUE_AT_A_SMALL_SCALE:
            Put(None, "a", "a").run(client)
        client.close()
        files["due"] = client.path.read_bytes(), state
        for step in (Open(), bulk, Close()):
            step.run(client)
        files["bloated"] = client.path.read_bytes(), bulk.after(state)
        client.path.write_bytes(files["closed"][0])
        indexing = [Put(None, "a", record("a", 1)), CreateIndex(None, UNIQUE)]
        for step in (Open(), *indexing, Close()):
            step.run(client)
        files["indexed"] = client.path.read_bytes(), after_all(indexing, state)
        client.path.write_bytes(files["closed"][0])
        compressing = [Block(compressed_load(None).steps[:-2])]  # The next put trains.
        for step in (Open(), *compressing, Close()):
            step.run(client)
        files["compressed"] = client.path.read_bytes(), after_all(compressing, state)
    return files


def stage(folder, index, start):
    """Set up `folder`. Returns a client that has yet to open the store, and the state in it."""
    for path in folder.iterdir():
        path.unlink()
    client = Client(folder / "store.db", index, timeout=0)
    if start == "missing":
        return client, EMPTY
    content, state = _starting_files(index)["closed" if start == "abandoned" else start]
    client.path.write_bytes(content)
    if start == "abandoned":
        # What the page cache holds when a writer is killed here.
        with dststore.open(client.path) as db, db.transaction():
            db["a"] = db["new"] = "unfinished"
            content = client.path.read_bytes()
        client.path.write_bytes(content)
    return client, state


def expect_all_to_go_on(client, allowed):
    """Another handle, another thread and the client itself can read and write."""
    with dststore.open(client.path, timeout=0) as other:
        state = expect_writable(other, expect(other, allowed, check=False))
        if client.db is not None and not client.db.closed:
            if client.flag != "r":
                state = _in_another_thread(expect_writable, client.db, state)
                state = expect_writable(client.db, state)
            expect(client.db, [state], check=False)
        client.close()
        expect(other, [state])
    backup = client.path.with_suffix(".backup")
    if backup.exists() and backup.stat().st_size:
        with dststore.open(backup, "r") as copy:
            expect(copy, allowed)


def _in_another_thread(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()
