"""A shelf: pickles under UTF-8 keys, in any of Python's dbm formats."""

from __future__ import annotations

import ast
import os
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from importlib import import_module
from typing import Any

from dststore import Error
from dststore.interchange.migration import sources
from dststore.interchange.migration.job import REFUSALS, Job, entry_name
from dststore.interchange.migration.plain import plain_target

Pairs = Generator[tuple[bytes, bytes], None, None]
# Gives the keys and pickles of the shelf of a name. Its last argument is a scratch folder.
Reader = Callable[[Job, str, str], Pairs]

_SUFFIXES = (".dat", ".dir", ".bak", ".pag", ".db")
_GNU_MAGIC = b"\x9a\x57\x13"  # The byte before it is the version.
_BERKELEY_MAGICS = (b"\x00\x06\x15\x61", b"\x61\x15\x06\x00")


def migrate(job: Job) -> None:
    name, read, files = _find(job.source)
    with (
        plain_target(job, files[0]) as target,
        sources.unchanged(*files),
        closing(read(job, name, target.scratch)) as pairs,
    ):
        for raw_key, data in pairs:
            key: str | bytes = raw_key
            try:
                key = raw_key.decode()
                # Two writers at once can list a key twice in dbm.dumb, which takes the last.
                if read is _read_dumb:
                    target.discard(key)
                target.add(target.db, key, target.unpickled(data))
            except REFUSALS as error:
                job.lose(entry_name(key, None), error)


def _find(source: str) -> tuple[str, Reader, list[str]]:
    """`source` is the name that `shelve.open` took, or one of the files that it made."""
    stem, suffix = os.path.splitext(source)
    for name in [source, stem] if suffix in _SUFFIXES else [source]:
        start, other_start = sources.first_bytes(name), sources.first_bytes(f"{name}.db")
        for read, suffixes, has_magic in (
            (_read_ndbm, [".pag", ".dir"], True),
            (_read_ndbm, [".db"], any(magic in other_start for magic in _BERKELEY_MAGICS)),
            (_read_dumb, [".dat", ".dir"], True),
            (_read_sqlite, [""], start == sources.SQLITE_MAGIC),
            (_read_gnu, [""], start[1:4] == _GNU_MAGIC),
        ):
            files = [name + each for each in suffixes]
            if has_magic and all(map(os.path.isfile, files)):
                return name, read, files
    raise Error(f"{source}: there is no shelf of this name")


def _read_dumb(job: Job, name: str, scratch: str) -> Pairs:
    """`dbm.dumb` itself would hold every key in memory."""
    with open(f"{name}.dir", encoding="latin-1") as index, open(f"{name}.dat", "rb") as values:
        count, size = sum(1 for _ in index), os.fstat(values.fileno()).st_size
        index.seek(0)
        for number, line in enumerate(job.track(index, count), 1):
            try:
                text, (offset, length) = ast.literal_eval(line)
                key = text.encode("latin-1")
                values.seek(max(0, min(offset, size)))
                data = values.read(max(0, min(length, size)))
            except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError):
                job.lose(f"line {number} of {name}.dir", "it is damaged")
            else:
                yield key, data


def _read_sqlite(job: Job, name: str, scratch: str) -> Pairs:
    """The format of `dbm.sqlite3`, which Python has only from 3.13."""
    with sources.sqlite_database(name, scratch) as connection:
        if sources.columns_of(connection, "Dict") != ["key", "value"]:
            raise Error(f"{name} is an SQLite database, but not a shelf")
        [count] = connection.execute("SELECT count(*) FROM Dict").fetchone()
        rows = connection.execute("SELECT CAST(key AS BLOB), CAST(value AS BLOB) FROM Dict")
        yield from job.track(rows, count)


def _read_gnu(job: Job, name: str, scratch: str) -> Pairs:
    def keys(db: Any) -> Iterator[bytes]:
        key = db.firstkey()
        while key is not None:
            yield key
            key = db.nextkey(key)

    return _read_with_module(job, name, "dbm.gnu", keys)


def _read_ndbm(job: Job, name: str, scratch: str) -> Pairs:
    return _read_with_module(job, name, "dbm.ndbm", lambda db: iter(db.keys()))


def _read_with_module(
    job: Job, name: str, module: str, keys: Callable[[Any], Iterator[bytes]]
) -> Pairs:
    try:
        dbm = import_module(module)
    except ImportError:
        raise Error(
            f"{name} is in the format of {module}, which this Python lacks; install it (on Debian "
            "and Ubuntu, python3-gdbm has dbm.gnu and the system's Python has dbm.ndbm), or "
            "install dststore in the Python that wrote the shelf"
        ) from None
    try:
        with dbm.open(name, "r") as db:
            count, found = len(db), 0
            for key in job.track(keys(db), count):
                found += 1
                yield key, db[key]
    except (dbm.error, KeyError) as error:
        raise Error(f"{name} cannot be read by {module}: {error}") from None
    if found != count:  # These modules take a failure to read for the end.
        raise Error(f"{name} is damaged: only {found:,} of its {count:,} keys can be read")
