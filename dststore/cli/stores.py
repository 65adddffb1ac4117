"""Opening the store, and finding the table, that a command names."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Literal

import dststore
from dststore.cli.failures import FAILED, Failure
from dststore.codec.registry import OpaqueCodec

if TYPE_CHECKING:
    from dststore import Snapshot, Store, Table


def open_store(path: str, flag: Literal["r", "w", "c"], index: str | None = None) -> Store:
    """Open a store, with values of named types carried as they are. Nothing is unpickled."""
    try:
        return dststore.open(path, flag, index=index, codec=OpaqueCodec())
    except FileNotFoundError:
        if flag == "c":
            raise Failure(f"{path}: its folder does not exist") from None
        raise Failure(f"{path}: no such store; 'put' and 'import' create one") from None


def open_to_fill(path: str, name: str | None, index: str | None, usual: str | None = None) -> Store:
    """Open or create a store, to write to a table that must have this `index` if it exists.

    A new store gets `index`, or else `usual`.
    """
    db = open_store(path, "c", (index or usual) if is_new(path) else None)
    if index is not None and (name is None or name in db.tables()):
        actual = find_table(db, path, name).index
        if actual != index:
            db.close()
            raise Failure(
                f"{path}: the index is {actual}, not {index}; "
                f"drop --index, or convert it with 'dststore compact --index {index}'"
            )
    return db


def is_new(path: str) -> bool:
    return not os.path.exists(path) or os.path.getsize(path) == 0


def find_table(db: Store | Snapshot, path: str, name: str | None, status: int = FAILED) -> Table:
    """A table that must exist already. `status` is the exit status if it does not."""
    if name is None:
        return db
    if name not in db.tables():
        raise Failure(f"{path}: no table {name!r}; 'dststore tables' lists them", status)
    return db.table(name)


def all_tables(db: Store | Snapshot) -> list[Table]:
    return [db, *map(db.table, db.tables())]


@contextmanager
def reading(path: str, name: str | None, status: int = FAILED) -> Iterator[Table]:
    """One table of a store that is opened read-only."""
    with open_store(path, "r") as db:
        yield find_table(db, path, name, status)
