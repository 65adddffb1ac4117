"""One database of diskcache's: its settings, its rows, and the files that they name."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from dststore import Error, system
from dststore.codec.limits import MAX_VALUE_BYTES
from dststore.diskcache.constants import DBNAME
from dststore.interchange.migration import sources
from dststore.interchange.migration.job import Uncopyable

if TYPE_CHECKING:
    from sqlite3 import Connection

_COLUMNS = ("key", "raw", "store_time", "expire_time", "tag", "size", "mode", "filename", "value")


class Row(NamedTuple):
    """SQLite lets any column hold any type."""

    folder: str
    key: Any
    is_raw: Any  # If not, the key is a pickle.
    stored_at: Any
    expires: Any
    tag: Any
    size: Any
    mode: Any
    filename: Any
    value: Any

    def file_content(self) -> bytes:
        if not isinstance(self.filename, str):
            raise Uncopyable("it does not name the file of its value")
        folder = os.path.realpath(self.folder)
        path = os.path.realpath(os.path.join(folder, self.filename))
        what = f"its file {self.filename!r}"
        if not path.startswith(os.path.join(folder, "")):
            raise Uncopyable(f"{what} lies outside the cache's directory")
        try:
            with open(_open_without_links(folder, os.path.relpath(path, folder)), "rb") as file:
                status = os.fstat(file.fileno())
                if not stat.S_ISREG(status.st_mode):
                    raise Uncopyable(f"{what} is not an ordinary file")
                if status.st_size < (self.size or 0):
                    raise Uncopyable(f"{what} is cut short")
                if status.st_size > MAX_VALUE_BYTES:
                    raise Uncopyable(f"{what} is larger than 1 GiB, the most that a value may be")
                return file.read()
        except OSError as error:
            raise Uncopyable(f"{what} cannot be read ({error.strerror})") from None


def _open_without_links(folder: str, name: str) -> int:
    """A link that was made since the path was checked must not be followed either."""
    if os.open not in os.supports_dir_fd:  # Windows, where it takes a privilege to make one.
        return system.open_file(os.path.join(folder, name), os.O_RDONLY | system.NO_FOLLOW)
    descriptor = os.open(folder, os.O_RDONLY)
    for part in name.split(os.sep):
        parent = descriptor
        try:
            descriptor = os.open(part, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=parent)
        finally:
            os.close(parent)
    return descriptor


class Database:
    def __init__(self, folder: str, connection: Connection) -> None:
        self._folder = folder
        self._connection = connection
        has_rows = set(_COLUMNS) <= set(sources.columns_of(connection, "Cache"))
        if not has_rows or sources.columns_of(connection, "Settings") != ["key", "value"]:
            raise Error(f"{os.path.join(folder, DBNAME)} is not a database of diskcache's")
        self.settings: dict[str, Any] = dict(connection.execute("SELECT key, value FROM Settings"))
        self.count: int = connection.execute("SELECT count(*) FROM Cache").fetchone()[0]

    def rows(self) -> Iterator[Row]:
        """In order of insertion."""
        query = f"SELECT {', '.join(_COLUMNS)} FROM Cache ORDER BY rowid"
        with sources.sqlite_errors(os.path.join(self._folder, DBNAME)):
            for row in self._connection.execute(query):
                yield Row(self._folder, *row)
