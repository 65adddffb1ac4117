"""Opening the store, and finding the table, that a command names."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Literal

import dststore
from dststore.cli import hints, parsing
from dststore.cli.failures import FAILED, Failure
from dststore.codec.registry import OpaqueCodec
from dststore.system.descriptor import size_at

if TYPE_CHECKING:
    from dststore import Snapshot, Store, Table


class Missing(Failure):
    """The store or the table is not there, as opposed to being unreadable."""


def open_store(path: str, flag: Literal["r", "w", "c"], index: str | None = None) -> Store:
    """Open a store, with values of named types carried as they are. Nothing is unpickled."""
    try:
        return dststore.open(path, flag, index=index, codec=OpaqueCodec())
    except FileNotFoundError:
        if flag == "c":
            raise Failure(f"{path}: its folder does not exist") from None
        raise Missing(f"{path}: no such store; 'put' and 'import' create one") from None


def open_to_fill(path: str, name: str | None, index: str | None, usual: str | None = None) -> Store:
    """Open or create a store, to write to a table that must have this `index` if it exists.

    A new store gets `index`, or else `usual`.
    """
    db = open_store(path, "c", (index or usual) if is_new(path) else None)
    if index is not None and (name is None or name in db.tables(hidden=True)):
        actual = find_table(db, path, name).index
        if actual != index:
            import shlex

            db.close()
            place = [] if name is None else ["--table", name]
            typed = shlex.join(["dststore", "compact", path, *place, "--index", index])
            raise Failure(
                f"{path}: the index is {actual}, not {index}; drop --index, or convert it: {typed}"
            )
    return db


def is_new(path: str) -> bool:
    return not size_at(path)


def is_store(path: str) -> bool:
    """Whether there is a store at the path, even a damaged one."""
    if is_new(path) or not os.path.isfile(path):
        return False
    try:
        dststore.open(path, "r").close()
    except dststore.Error as error:
        return not isinstance(error, dststore.NotAStoreError)
    return True


def refuse_swapped(command: str, path: str, file: str) -> None:
    """For the commands that take a store and another file."""
    if is_store(file):
        is_swapped = not is_store(path)
    else:
        is_missing = file != "-" and not os.path.exists(file)
        is_swapped = is_missing and os.path.isfile(path) and not is_new(path) and not is_store(path)
    if is_swapped:
        typed = parsing.retyped(command, file, path)
        raise Failure(f"{path} is not a store, so the arguments seem to be swapped; try: {typed}")


def find_table(db: Store | Snapshot, path: str, name: str | None, status: int = FAILED) -> Table:
    """A table that must exist already. `status` is the exit status if it does not."""
    if name is None:
        return db
    if name not in db.tables(hidden=True):
        others = f"its tables are {hints.table_names(db.tables())}"
        advice = others if db.tables() else "it has no named tables"
        raise Missing(f"{path}: no table {name!r}; {queue_hint(db, name) or advice}", status)
    return db.table(name)


def queue_hint(db: Table, name: str) -> str | None:
    """For a name that is no table's."""
    from dststore.queue import queue_in

    holder = next((each for each in db.tables(hidden=True) if queue_in(each) == name), None)
    return holder and f"that is a queue, which lies in the table {holder!r}"


def all_tables(db: Store | Snapshot) -> list[Table]:
    return [db, *map(db.table, db.tables(hidden=True))]


@contextmanager
def reading(path: str, name: str | None, status: int = FAILED) -> Iterator[Table]:
    """One table of a store that is opened read-only."""
    with open_store(path, "r") as db:
        yield find_table(db, path, name, status)
