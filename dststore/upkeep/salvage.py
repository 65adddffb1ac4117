"""Copies what is intact from a damaged file, using neither its index nor its header."""

from __future__ import annotations

import contextlib
import errno
import os
from dataclasses import dataclass
from typing import Any

from dststore import system
from dststore.codec.keys import TAGS, Key, decode_key
from dststore.codec.libraries import load
from dststore.engine.creation import new_seed
from dststore.engine.cursor import is_compressed, plain_value
from dststore.engine.view import (
    COMPRESSION,
    View,
    decode_name,
    is_companion,
    is_internal,
    writer_view,
)
from dststore.errors import CorruptError, NotAStoreError
from dststore.fields.definition import TAG
from dststore.index.kinds import DEFAULT_INDEX_CODE, INDEXES
from dststore.primitives.memory import Memory
from dststore.storage import layout
from dststore.storage.damage import DamagedHistory
from dststore.storage.draft import COPY, Draft, Target
from dststore.storage.file import DiskFile
from dststore.storage.header import PREAMBLE_SIZE, Header, read_seed
from dststore.storage.log import Log, Record
from dststore.system.descriptor import Descriptor, StrPath, real_path
from dststore.upkeep.index_rescue import IndexRescue
from dststore.upkeep.progress import Meter, Progress

_TIMEOUT = 30.0


@dataclass(frozen=True)
class SalvageReport:
    """What `salvage` copied, and what it could not.

    Where a write is lost, the new store shows the key as it was before that write. The exception
    is a long value whose key is intact: that key is left out. Where the record of a rollback is
    lost, the writes that it undid come back.
    """

    keys: int  # In the new store, in all tables.
    damaged: tuple[tuple[int, int], ...]  # Offset and length of each unreadable stretch.
    lost_keys: tuple[tuple[str | None, Key], ...]  # Table and key of lost writes, where legible.


def salvage(source: StrPath, target: StrPath, *, progress: Progress = None) -> SalvageReport:
    """Copy all that is intact in `source` to a new store at `target`. Never changes `source`."""
    target = real_path(target)
    if os.path.exists(target):
        raise FileExistsError(
            errno.EEXIST, "salvage writes a new file, and this one exists", target
        )
    descriptor = Descriptor(real_path(source), os.O_RDONLY)
    meter = Meter(progress, 3 * descriptor.size())  # Copying takes twice as long as reading.
    history = _read_history(descriptor, meter) if descriptor.size() else None
    like = system.stat(descriptor.fd)
    with Draft(target, _TIMEOUT, like, COPY, source=descriptor.fd) as draft:
        volume = draft.start(new_seed())
        view = writer_view(volume)
        view.reset(b"", DEFAULT_INDEX_CODE)
        report = SalvageReport(0, (), ()) if history is None else _Rescue(history, view).run(meter)
        draft.finish(volume)
        with Target(target, must_be_new=True) as empty:
            empty.lock(_TIMEOUT)
            draft.install(volume, None)
    meter.finish()
    return report


def _read_history(descriptor: Descriptor, meter: Meter) -> DamagedHistory:
    medium = DiskFile(descriptor, writable=False)
    header = Header(Memory(medium))
    history = DamagedHistory(
        Log(medium, header), TAGS + TAG + layout.SETTINGS + layout.DICTIONARY, meter.reach
    )
    try:
        read_seed(descriptor.path, system.read(descriptor.fd, PREAMBLE_SIZE, 0))
        for field in layout.FIELDS:
            header.get(field)
    except (NotAStoreError, CorruptError) as error:
        if isinstance(error, NotAStoreError) and history.sound_until == layout.LOG_START:
            raise NotAStoreError(f"{descriptor.path} holds no trace of a store") from None
        history.holes[0] = layout.LOG_START
    return history


class _Rescue:
    def __init__(self, history: DamagedHistory, view: View) -> None:
        self._history = history
        self._log = history.log
        self._view = view
        self._names = {0: b""}
        self._indexes = IndexRescue()
        self._carrier: Any = None
        self._damaged = [(at, end - at) for at, end in history.holes.items()]
        # By table and key, the latest write that is known to be lost.
        suspects = (history.suspect(at) for at in sorted(history.holes) if at)
        self._lost = {(lost.table, self._log.key(lost)): lost for lost in suspects if lost}

    def run(self, meter: Meter) -> SalvageReport:
        while (record := self._history.next_change()) is not None:
            meter.reach(self._history.limit + 2 * record.at)
            if record.kind == layout.TABLE:
                self._copy_table(record)
            elif self._begins_with(record, layout.SETTINGS):
                self._indexes.note_settings(record)
            elif self._begins_with(record, TAG):
                self._indexes.note_change(record)
            elif self._begins_with(record, layout.DICTIONARY):
                self._note_dictionary(record)
            elif record.key_length:
                self._copy_change(record)
        self._view.flush()
        keys = sum(table.count(0) for name, table in self._view.tables() if not is_internal(name))
        self._indexes.rebuild(self._view)
        return SalvageReport(keys, tuple(sorted(self._damaged)), tuple(self._lost_keys()))

    def _begins_with(self, record: Record, tag: bytes) -> bool:
        return record.key_length > 0 and self._log.memory.byte(record.key_at) == tag[0]

    def _note_dictionary(self, record: Record) -> None:
        """The values that need it bring it along."""
        if not self._log.value_is_sound(record):
            self._damaged.append((record.value_at, record.value_length))

    def _copy_table(self, record: Record) -> None:
        name = self._log.key(record)
        index_code = self._log.memory.byte(record.value_at)
        if is_internal(name) and not is_companion(name):
            self._indexes.note_table(name, index_code > 0)
        elif index_code <= len(INDEXES) and (name or index_code):
            self._view.reset(name, index_code)
            self._names[record.at if name else 0] = name

    def _copy_change(self, record: Record) -> None:
        name = self._names.setdefault(record.table, b"lost-table-%d" % record.table)
        if self._view.keyspace(name) is None:
            self._view.reset(name, DEFAULT_INDEX_CODE)
        key = self._log.key(record)
        lost = self._lost.get((record.table, key))
        if lost is not None and lost.at < record.at:
            del self._lost[record.table, key]

        if record.kind == layout.DELETE:
            self._view.delete(name, key)
        elif (value := self._value_of(record)) is not None:
            self._view.writable(name).put(key, value, record.expiry)
        else:
            self._view.delete(name, key)
            self._damaged.append((record.value_at, record.value_length))
            self._lost.setdefault((record.table, key), record)

    def _value_of(self, record: Record) -> bytes | None:
        """`None` if it is damaged, or cannot be expanded."""
        try:
            if not is_compressed(record):
                return self._log.value(record)
            plain_value(record)
        except CorruptError:
            return None
        self._view.volume.set_version(layout.VERSION)
        self._carrier = self._carrier or load(COMPRESSION).Carrier(self._log, self._view)
        value: bytes = self._carrier.moved(record)
        return value

    def _lost_keys(self) -> list[tuple[str | None, Key]]:
        keys = []
        for record in self._lost.values():
            with contextlib.suppress(CorruptError):
                key = decode_key(self._log.memory, record.key_at, record.key_length)
                name = self._names.get(record.table, b"lost-table-%d" % record.table)
                keys.append((decode_name(name), key))
        return keys
