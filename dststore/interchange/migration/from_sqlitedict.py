"""A file of sqlitedict's: SQLite tables of keys and values, which are pickles by default."""

from __future__ import annotations

import base64
from typing import TYPE_CHECKING

from dststore import Error
from dststore.interchange.migration import pickles, sources
from dststore.interchange.migration.job import REFUSALS, Job, Uncopyable, entry_name
from dststore.interchange.migration.plain import PlainTarget, plain_target

if TYPE_CHECKING:
    from sqlite3 import Connection

_DEFAULT_TABLE = "unnamed"
_TABLES = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB 'sqlite_*'"
_STARTS_AS_PICKLE = "substr(value, 1, 2) BETWEEN x'8002' AND x'8005'"


def migrate(job: Job) -> None:
    if sources.first_bytes(job.source) != sources.SQLITE_MAGIC:
        raise Error(f"{job.source}: there is no SQLite database of this name")
    with (
        plain_target(job, job.source) as target,
        sources.sqlite_database(job.source, target.scratch) as connection,
    ):
        counts = {}
        for (name,) in connection.execute(_TABLES).fetchall():
            if sources.columns_of(connection, name) == ["key", "value"]:
                [counts[name]] = connection.execute(f"SELECT count(*) {_from(name)}").fetchone()
            else:
                job.lose(f"the table {name!r}", "sqlitedict did not write it")
        total = max(sum(counts.values()), 1)
        for name, count in counts.items():
            _copy_table(job, connection, name, target, count, count / total)


def _copy_table(
    job: Job, connection: Connection, name: str, target: PlainTarget, count: int, share: float
) -> None:
    place = None if name == _DEFAULT_TABLE else name
    try:
        table = target.db if place is None else target.db.table(name)
    except ValueError as error:
        job.lose(f"the table {name!r}", error)
        return
    # The file does not record the program's encode= and encode_key=, so the rows must tell.
    query = f"SELECT count(*) {_from(name)} WHERE {_STARTS_AS_PICKLE}"
    has_pickles = 2 * connection.execute(query).fetchone()[0] >= count
    keys = connection.execute(f"SELECT key {_from(name)}")
    has_pickled_keys = all(_pickle_in(key) for (key,) in keys)
    if not has_pickles:
        job.notes.append(
            f"The values of the table {name!r} are not pickles, and were copied as they are "
            "stored. Pass each to the decode= function of your program."
        )
    rows = connection.execute(f"SELECT key, value {_from(name)} ORDER BY rowid")
    for key, value in job.track(rows, count, share):
        try:
            if has_pickled_keys:
                key = pickles.read_key(job, _pickle_in(key))
            if has_pickles and not isinstance(value, bytes):
                raise Uncopyable("its value is not a pickle, as the others in its table are")
            target.add(table, key, target.unpickled(value) if has_pickles else value)
        except REFUSALS as error:
            job.lose(entry_name(key, place), error)


def _from(table: str) -> str:
    return 'FROM "{}"'.format(table.replace('"', '""'))


def _pickle_in(key: object) -> bytes:
    """sqlitedict's own `encode_key` writes a pickle in base64. Any other key gives nothing."""
    try:
        data = base64.b64decode(key, validate=True) if isinstance(key, str) else b""
    except ValueError:
        return b""
    return data if data.startswith(b"\x80") and pickles.is_whole(data) else b""
