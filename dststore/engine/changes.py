"""The changes to one table between two commits: from the log, or else by comparing the two."""

from __future__ import annotations

from collections.abc import Iterator

from dststore.engine.cursor import Records, plain_value
from dststore.engine.keyspace import BEFORE_ANY_EXPIRY, clock
from dststore.engine.view import View, committed_view
from dststore.index.query import Query, after_prefix
from dststore.storage import layout
from dststore.storage.file import DiskFile
from dststore.storage.layout import COMMIT, DELETE, PUT, TABLE, VOID
from dststore.storage.log import Log, Record
from dststore.storage.voids import Voids

# A key and its new record, or `None` if it was deleted. No key is like those of the two marks.
Event = tuple[bytes, Record | None]

END_OF_COMMIT: Event = (b"", None)
PAUSE: Event = (b"\xff", None)  # In a long search, so that the caller can attend to other things.

_RECORDS_BETWEEN_PAUSES = 256


def in_log(old: View, new: View, name: bytes, prefix: bytes) -> Iterator[Event]:
    """The log of `new` begins with that of `old`."""
    log, began = new.nodes.log, old.nodes.horizon
    voids = Voids()
    for record in _standing(log, began, new.nodes.horizon, Voids()):
        if record is None:
            yield PAUSE
        elif record.kind == VOID:
            voids.add(record)
    if voids.past(began - 1) > began:  # A private recovery kept what the next writer rolled back.
        yield from by_comparing(old, new, name, prefix)
        return
    keyspace = old.keyspace(name)
    table = -1 if keyspace is None else keyspace.table
    emptied_at = 0
    for record in _standing(log, began, new.nodes.horizon, voids):
        if record is None:
            yield PAUSE
        elif record.kind == COMMIT:
            began = record.end
            yield END_OF_COMMIT
        elif record.kind == TABLE and log.key(record) == name:
            before = None
            if emptied_at < began:  # If `old` is private, the file's own nodes are not to be used.
                before = old if began == old.nodes.horizon else committed_view(new.volume, began)
            since = _standing(log, max(began, emptied_at), record.at, voids)
            yield from _emptying(before, since, name, prefix, table)
            table, emptied_at = record.at if name else 0, record.at
        elif record.kind in (PUT, DELETE) and record.table == table:
            key = log.key(record)
            if key.startswith(prefix):
                yield key, record if record.kind == PUT else None


def by_comparing(old: View, new: View, name: bytes, prefix: bytes) -> Iterator[Event]:
    """Each key's last state, as one commit."""
    now = clock()
    for key, record in _entries(old, name, prefix, now):
        if record is None or new.find(name, key, now) is None:
            yield key, None
    for key, record in _entries(new, name, prefix, now):
        before = None if record is None else old.find(name, key, now)
        if record is None or before is None or _content(before) != _content(record):
            yield key, record
    yield END_OF_COMMIT


def last_commit_beside(view: View) -> View:
    """In the file of `view`, which may have been replaced since."""
    volume = view.volume
    if view.is_private:
        return view
    return committed_view(volume, volume.header.get(layout.COMMITTED))


def arrival_from(last: View, new: View) -> View | None:
    """Where the log of `new` goes on from the commit `last`, if it does.

    That is `last` itself if its file was opened again, or the first commit of its compacted copy.
    """
    header, horizon = new.volume.header, last.nodes.horizon
    fingerprint = last.volume.fingerprint(horizon)
    if fingerprint < 0 or new.is_private or new.volume.seed != last.volume.seed:
        return None
    medium = last.volume.medium
    if isinstance(medium, DiskFile) and new.volume.medium.is_file(medium.descriptor):
        is_kept = horizon <= new.nodes.horizon and new.volume.fingerprint(horizon) == fingerprint
        return last if is_kept else None
    parent = header.hint(layout.PARENT_END), header.hint(layout.PARENT_CRC)
    arrived = header.hint(layout.ARRIVED_AT)
    if parent == (horizon, fingerprint) and arrived:
        return committed_view(new.volume, arrived)
    return None


def _standing(log: Log, at: int, end: int, voids: Voids) -> Iterator[Record | None]:
    """The records outside `voids`, and `None` when it is time for a pause."""
    count = 0
    while at < end:
        if (resume := voids.past(at)) > at:
            at = resume
            continue
        record = log.read(at)
        at, count = record.end, count + 1
        yield record
        if count % _RECORDS_BETWEEN_PAUSES == 0:
            yield None


def _emptying(
    before: View | None, since: Iterator[Record | None], name: bytes, prefix: bytes, table: int
) -> Iterator[Event]:
    """Deletes the keys that the table had `before`, and those that were put `since`."""
    for key, _ in () if before is None else _entries(before, name, prefix, BEFORE_ANY_EXPIRY):
        yield key, None
    for record in since if table >= 0 else ():
        if record is None:
            yield PAUSE
        elif record.kind == PUT and record.table == table:
            key = record.log.key(record)
            is_new = before is None or before.find(name, key, BEFORE_ANY_EXPIRY) is None
            if is_new and key.startswith(prefix):
                yield key, None


def _entries(view: View, name: bytes, prefix: bytes, now: int) -> Iterator[Event]:
    """With pauses. Only an ordered tree is given the prefix, as any other would search unseen."""
    keyspace = view.keyspace(name)
    if keyspace is None:
        return
    is_ordered = keyspace.tree.is_ordered()
    query = Query(prefix, after_prefix(prefix)) if prefix and is_ordered else None
    records = Records(keyspace, now, keyspace.tree.walk(query, False))  # A sweep could not pause.
    for count, record in enumerate(iter(records.next, None), 1):
        if (key := record.log.key(record)).startswith(prefix):
            yield key, record
        if count % _RECORDS_BETWEEN_PAUSES == 0:
            yield PAUSE


def _content(record: Record) -> tuple[int, bytes]:
    return record.expiry, plain_value(record)
