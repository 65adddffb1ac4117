"""Reading another library's files without changing them, and noticing if someone else does."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from dststore import Error

if TYPE_CHECKING:
    from sqlite3 import Connection

SQLITE_MAGIC = b"SQLite format 3\0"
_SQLITE_LOGS = ("-wal", "-journal")


def first_bytes(path: str, count: int = len(SQLITE_MAGIC)) -> bytes:
    """Nothing, if the path is not a file's."""
    if not os.path.isfile(path):
        return b""
    with open(path, "rb") as file:
        return file.read(count)


@contextmanager
def unchanged(*paths: str) -> Iterator[None]:
    """Fail if any of the files is written during the block.

    Taking a library's locks would write to its files, so its writers cannot be kept out.
    """
    before = list(map(_fingerprint, paths))
    try:
        yield
    except Exception:  # A writer makes the source look damaged.
        if list(map(_fingerprint, paths)) == before:
            raise
    if list(map(_fingerprint, paths)) != before:
        raise changed(paths[0])


def changed(path: str) -> Error:
    return Error(f"{path} changed while it was being read; stop the programs that use it")


def _fingerprint(path: str) -> tuple[int, int, int] | None:
    """An empty log is as good as none."""
    with suppress(FileNotFoundError):
        if (status := os.stat(path)).st_size:
            return status.st_ino, status.st_size, status.st_mtime_ns
    return None


def sqlite_files(path: str) -> list[str]:
    return [os.path.realpath(path) + suffix for suffix in ("", *_SQLITE_LOGS)]


@contextmanager
def sqlite_database(path: str, scratch: str) -> Iterator[Connection]:
    """The database as of its last commit.

    Even a read-only connection writes beside the file. An immutable one does not, but it ignores
    the logs. So a database that has a log is copied into the folder `scratch`, and recovered there.
    """
    import sqlite3  # Some builds of Python lack it, and a shelf or LMDB can do without.

    database, *logs = files = sqlite_files(path)
    with unchanged(*files), tempfile.TemporaryDirectory(dir=scratch) as folder:
        address = f"{Path(database).as_uri()}?immutable=1"
        if logs := list(filter(_fingerprint, logs)):
            copy = os.path.join(os.path.abspath(folder), "copy")
            for file in (database, *logs):
                shutil.copyfile(file, copy + file.removeprefix(database))
            address = Path(copy).as_uri()
        with sqlite_errors(path), closing(sqlite3.connect(address, uri=True)) as connection:
            connection.execute("PRAGMA trusted_schema = OFF")
            yield connection


@contextmanager
def sqlite_errors(path: str) -> Iterator[None]:
    import sqlite3

    try:
        yield
    except sqlite3.Error as error:
        raise Error(f"{path} cannot be read: {error}") from None


def columns_of(connection: Connection, table: str) -> list[str]:
    """None, unless it is a table: a view could run for ever."""
    query = (
        "SELECT info.name FROM sqlite_master AS item, pragma_table_info(item.name) AS info "
        "WHERE item.type = 'table' AND item.name = ? ORDER BY info.cid"
    )
    return [name for (name,) in connection.execute(query, [table])]
