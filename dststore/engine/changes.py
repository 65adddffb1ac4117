"""The changes to one table between two commits: from the log, or else by comparing the two."""

from __future__ import annotations

from collections.abc import Iterator

from dststore.engine.keyspace import BEFORE_ANY_EXPIRY, clock
from dststore.engine.view import View, committed_view
from dststore.index.query import Query, after_prefix
from dststore.primitives.memory import Words
from dststore.storage import layout
from dststore.storage.layout import COMMIT, DELETE, PUT, TABLE, VOID, VOID_START
from dststore.storage.log import Log, Record

# A key and its new record, or `None` if it was deleted. An empty key marks the end of a commit.
Event = tuple[bytes, Record | None]

_END_OF_COMMIT: Event = (b"", None)


def in_log(old: View, new: View, name: bytes, prefix: bytes) -> Iterator[Event]:
    """Both are commits of one file."""
    log, began = new.nodes.log, old.nodes.horizon
    voids = _voids(log, began, new.nodes.horizon)
    keyspace = old.keyspace(name)
    table = -1 if keyspace is None else keyspace.table
    for record in _standing(log, began, new.nodes.horizon, voids):
        if record.kind == COMMIT:
            began = record.end
            yield _END_OF_COMMIT
        elif record.kind == TABLE and log.key(record) == name:
            yield from _emptying(new, name, prefix, table, began, record.at, voids)
            table = record.at if name else 0
        elif record.kind in (PUT, DELETE) and record.table == table:
            key = log.key(record)
            if key.startswith(prefix):
                yield key, record if record.kind == PUT else None


def by_comparing(old: View, new: View, name: bytes, prefix: bytes) -> Iterator[Event]:
    """Each key's last state, as one commit."""
    now = clock()
    for key, _ in _entries(old, name, prefix, now):
        if new.find(name, key, now) is None:
            yield key, None
    for key, record in _entries(new, name, prefix, now):
        before = old.find(name, key, now)
        if before is None or _content(before) != _content(record):
            yield key, record
    yield _END_OF_COMMIT


def last_commit_beside(view: View) -> View:
    """In the file of `view`, which may have been replaced since."""
    volume = view.volume
    if view.nodes.memory is not volume.memory:  # It was recovered privately.
        return view
    return committed_view(volume, volume.header.get(layout.COMMITTED))


def arrival_from(last: View, new: View) -> View | None:
    """The first commit of the file of `new`, if it is the compacted copy of the commit `last`."""
    header, horizon = new.volume.header, last.nodes.horizon
    parent = header.hint(layout.PARENT_END), header.hint(layout.PARENT_CRC), new.volume.seed
    is_copy = parent == (horizon, last.volume.fingerprint(horizon), last.volume.seed)
    arrived = header.hint(layout.ARRIVED_AT)
    if is_copy and arrived and new.nodes.memory is new.volume.memory:
        return committed_view(new.volume, arrived)
    return None


def _voids(log: Log, at: int, end: int) -> Words:
    """The start and the end of each range that was rolled back, in order."""
    voids = Words()
    while at < end:
        record = log.read(at)
        at = record.end
        if record.kind == VOID:
            start = min(log.word(record, VOID_START), record.at)
            while voids.count and voids.at(voids.count - 2) >= start:  # An inner savepoint's.
                voids.pop()
                voids.pop()
            voids.push(start)
            voids.push(at)
    return voids


def _standing(log: Log, at: int, end: int, voids: Words) -> Iterator[Record]:
    place = 0
    while at < end:
        if place < voids.count and at >= voids.at(place):
            at = max(at, voids.at(place + 1))
            place += 2
        else:
            record = log.read(at)
            at = record.end
            yield record


def _emptying(
    new: View, name: bytes, prefix: bytes, table: int, began: int, end: int, voids: Words
) -> Iterator[Event]:
    """Deletes the keys that the table had when the commit `began`, and those put since."""
    before, log = committed_view(new.volume, began), new.nodes.log
    for key, _ in _entries(before, name, prefix, BEFORE_ANY_EXPIRY):
        yield key, None
    for record in _standing(log, began, end, voids) if table >= 0 else ():
        if record.kind == PUT and record.table == table:
            key = log.key(record)
            if key.startswith(prefix) and before.find(name, key, BEFORE_ANY_EXPIRY) is None:
                yield key, None


def _entries(view: View, name: bytes, prefix: bytes, now: int) -> Iterator[tuple[bytes, Record]]:
    query = Query(prefix, after_prefix(prefix)) if prefix else None
    records = view.records(name, now, query, False, False)
    while records is not None and (record := records.next()) is not None:
        yield record.log.key(record), record


def _content(record: Record) -> tuple[int, bytes]:
    return record.expiry, record.log.value(record)
