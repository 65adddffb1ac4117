"""Verifies every checksum, every invariant of the trees, and that the trees agree with the log."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from dststore.codec.keys import decode_key
from dststore.engine.cursor import plain, records_of
from dststore.engine.keyspace import BEFORE_ANY_EXPIRY, Keyspace
from dststore.engine.view import View, decode_name, is_internal
from dststore.errors import CorruptError
from dststore.storage import layout
from dststore.storage.history import History
from dststore.upkeep.progress import Meter, Progress

_BYTES_FOR_A_KEY = 256  # Of the log, which take as long to check.
_OWN_PARTS = {layout.DEFINITIONS: "definitions", layout.DICTIONARIES: "dictionaries"}
_MOST_FAULTS = 100  # Of each part. More would tell no more, and could fill memory.
_MOST_FOLLOWED = 2000  # Absent keys whose deletion is looked for at one time, to bound memory.


def check(view: View, progress: Progress) -> list[str]:
    """`view` is of a commit."""
    try:
        keys = sum(keyspace.tree.count for _, keyspace in view.tables())
    except CorruptError:
        keys = 0
    meter = Meter(progress, view.nodes.horizon + keys * _BYTES_FOR_A_KEY)
    faults = _gathered("header", _header_faults(view)) + _gathered("log", _log_faults(view, meter))
    try:
        tables = view.tables()
    except CorruptError as error:
        return [*faults, f"catalog: {error}"]
    for name, keyspace in tables:
        part = f"table {decode_name(name)!r}" if name else "index"
        part = _OWN_PARTS.get(name, "a field index") if is_internal(name) else part
        faults += _gathered(part, _key_faults(keyspace, not is_internal(name), meter))
        for finder in (_order_faults, _deadline_faults):
            faults += _gathered(part, finder(keyspace))
        faults += _gathered(part, keyspace.tree.faults())
    if any(is_internal(name) for name, _ in tables):
        from dststore.upkeep import index_check

        faults += _gathered("field indexes", index_check.faults(view))
    meter.finish()
    return list(dict.fromkeys(faults))


def _gathered(part: str, faults: Iterator[str]) -> list[str]:
    found = []
    try:
        for fault in itertools.islice(faults, _MOST_FAULTS):
            found.append(f"{part}: {fault}")
    except CorruptError as error:
        found.append(f"{part}: {error}")
    return found


def _header_faults(view: View) -> Iterator[str]:
    fields = {field: view.volume.header.get(field) for field in layout.FIELDS}
    if fields[layout.TAIL] < view.nodes.horizon and view.volume.is_trusted():
        yield "the log ends before its last commit"
    if fields[layout.STATE] > layout.UNCLEAN or fields[layout.NOTICE] > layout.ARRIVING:
        yield "a field has a value that means nothing"


def _log_faults(view: View, meter: Meter) -> Iterator[str]:
    log = view.nodes.log
    history = History(log, view.nodes.horizon)
    if history.sound_until != view.nodes.horizon:
        yield f"the record at byte {history.sound_until} fails its checksum"
        return
    keyspaces = {keyspace.table: keyspace for _, keyspace in view.tables()}
    indexed = dict.fromkeys(keyspaces, 0)
    undeleted: dict[tuple[int, int], int] = {}  # Puts that the index lacks, by table and hash.
    while (record := history.next_change()) is not None:
        meter.reach(record.at)
        if record.kind == layout.TABLE:
            if not record.key_length:
                indexed[0] = 0
                undeleted = {name: at for name, at in undeleted.items() if name[0]}
        elif record.table in keyspaces:
            key = log.key(record)
            found = keyspaces[record.table].tree.find(key)
            undeleted.pop((record.table, hash(key)), None)
            if found is None and record.kind == layout.PUT and len(undeleted) < _MOST_FOLLOWED:
                undeleted[record.table, hash(key)] = record.at
            if found is not None and found.at < record.at:
                yield f"the index has missed the change at byte {record.at}"
            indexed[record.table] += found is not None and found.at == record.at
    for at in undeleted.values():
        yield f"the index has missed the change at byte {at}"
    for table, keyspace in keyspaces.items():
        if indexed[table] != keyspace.tree.count:
            yield f"it holds {indexed[table]} of an index's {keyspace.tree.count} keys"


def _key_faults(keyspace: Keyspace, has_users_keys: bool, meter: Meter) -> Iterator[str]:
    tree, log = keyspace.tree, keyspace.log
    count = live_bytes = 0
    for node, _ in tree.visits():
        if not tree.holds_key(node):
            continue
        record = log.read(node.entry)
        plain(record) if has_users_keys else log.verify_value(record)
        if has_users_keys:
            decode_key(log.memory, record.key_at, record.key_length)
        found = tree.find(log.key(record))
        if record.kind != layout.PUT or record.table != keyspace.table:
            yield f"the record at byte {record.at} does not belong in it"
        elif found is None or found.at != record.at:
            yield f"a search does not find the key at byte {record.at}"
        count += 1
        meter.add(_BYTES_FOR_A_KEY)
        live_bytes += record.end - record.at + layout.NODE_SIZE
    if count != tree.count:
        yield f"it has {count} keys and counts {tree.count}"
    if live_bytes != keyspace.live_bytes:
        yield f"it has {live_bytes} live bytes and counts {keyspace.live_bytes}"


def _order_faults(keyspace: Keyspace) -> Iterator[str]:
    if not keyspace.tree.is_ordered():
        return
    records = records_of(keyspace, BEFORE_ANY_EXPIRY, None, True, False)
    previous = b""
    while (record := records.next()) is not None:
        key = keyspace.log.key(record)
        if key <= previous:
            yield f"the key at byte {record.at} is out of order"
        previous = key


def _deadline_faults(keyspace: Keyspace) -> Iterator[str]:
    log = keyspace.log
    missing = 0
    records = records_of(keyspace, BEFORE_ANY_EXPIRY, None, False, False)
    while (record := records.next()) is not None:
        missing += record.expiry != 0
    for entry, expiry, is_in_place in keyspace.deadlines.visits():
        found = keyspace.tree.find(log.key(log.read(entry)))
        if found is None or (found.at, found.expiry) != (entry, expiry) or not is_in_place:
            yield f"the deadline of the record at byte {entry} is wrong or out of place"
        missing -= 1
    if missing:
        yield f"its keys with an expiry and its deadlines differ in number by {missing}"
