"""Compresses a table's values, trains its dictionaries, and carries both to another file.

The dictionaries of all tables are entries of one hidden table, each of them twice. Compaction
leaves that table out, and adds those that the values it copies need, and those for new values.
"""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Iterator
from typing import Any

from dststore.codec.values import Packed, is_int
from dststore.engine.cursor import dictionary_offset, plain_value, records_of
from dststore.engine.keyspace import Keyspace
from dststore.engine.settings import Settings, settings_of, store_settings
from dststore.errors import CorruptError
from dststore.index.kinds import DEFAULT_INDEX_CODE
from dststore.storage import frames
from dststore.storage.frames import Dictionary
from dststore.storage.layout import DICTIONARIES, FRAME_AT
from dststore.storage.log import Log, Record, length_of

View = Any  # It imports this module, at its first need.

_SHORTEST = 32
_PROBE = 4 << 10
_PROBED_FROM = 64 << 10
_FAILURES_UNTIL_SKIPPING = 32
_TRIED_WHILE_SKIPPING = 16  # One value in so many.

_TRAINED_FROM = 64 << 10
_CHANGE_UNTIL_TRAINING = 4
_LEAST_BYTES_BETWEEN_TRAININGS = 8 << 20
_MOST_SAMPLED_BYTES = 2 << 20
_MOST_SAMPLES = 8000
_LONGEST_SAMPLE = 32 << 10
_MOST_VISITS = 32_000
_HELD_OUT = 8  # One sample in so many judges the dictionary.


class Compressor:
    """Of one table in one view. It never refers to either, so that no cycle keeps a file open."""

    def __init__(self, view: View, settings: Settings) -> None:
        record = view.find(DICTIONARIES, frames.key_of(settings.dictionary, 0), 0)
        self.at = 0 if record is None else record.at
        self.dictionary = frames.dictionary_at(view.nodes.log, self.at)
        view.volume.medium.is_frugal = True
        self._head = frames.head_for(self.at)
        self._trained_at = settings.trained_at if self.at or not settings.dictionary else 0
        self._failures = 0

    def stored(self, view: View, table: Keyspace, value: Packed) -> Packed:
        """What a put writes for the value. It may first give the table a new dictionary."""
        frame, size, failures = None, length_of(value), self._failures
        # A long run of values that do not shrink is likely to go on.
        if failures <= _FAILURES_UNTIL_SKIPPING or failures % _TRIED_WHILE_SKIPPING == 0:
            frame = frame_of(
                self.dictionary, value if isinstance(value, bytes) else b"".join(value)
            )
        self._failures = 0 if frame else failures + (size >= _SHORTEST)
        if self._is_time_to_train(table, len(frame) if frame else size):
            train(view, table)
        return value if frame is None else self._head + frame

    def _is_time_to_train(self, table: Keyspace, written: int) -> bool:
        """When the table's size has changed a lot, and for drift, as it is written over.

        No process sees all the writes, so each one draws a lot in proportion to its size.
        """
        size, times = table.live_bytes, _CHANGE_UNTIL_TRAINING
        if size < _TRAINED_FROM:
            return False
        lots = 2 * size + _LEAST_BYTES_BETWEEN_TRAININGS
        is_drawn = table.log.digest * lots >> 32 < written  # That is a sum of checksums.
        return is_drawn or not self._trained_at // times < size < self._trained_at * times


def frame_of(dictionary: Dictionary, data: bytes) -> bytes | None:
    """`None` if it would save too little. An `int` stays as it is, for `incr` to see."""
    if len(data) < _SHORTEST or is_int(data[0]):
        return None
    if len(data) >= _PROBED_FROM:
        probe = b"".join(data[at : at + _PROBE] for at in range(0, len(data), len(data) // 4))
        if not _pays(dictionary.compress(probe), probe):
            return None
    frame = dictionary.compress(data)
    return frame if _pays(frame, data) else None


def _pays(frame: bytes, data: bytes) -> bool:
    return FRAME_AT + len(frame) < len(data) - len(data) // 16


def train(view: View, table: Keyspace) -> None:
    """In the writer's view. A new dictionary is kept only if it soon pays for its own room."""
    settings = settings_of(view, table.name)
    old = Compressor(view, settings).dictionary
    samples = list(_samples(table))
    judges = samples[::_HELD_OUT]
    del samples[::_HELD_OUT]
    size = min(sum(map(len, samples)) // 16, frames.LARGEST_DICTIONARY)
    digest = old.digest
    together = b"".join(judges)[: 8 * _PROBE]
    has_repeats = _pays(frames.dictionary_at(table.log, 0).compress(together), together)
    if has_repeats and (data := frames.trained(samples, size)):
        new = Dictionary(data, int.from_bytes(hashlib.sha256(data).digest()[:7], "big") | 1)
        gain = 1 - _size_with(new, judges) / _size_with(old, judges)
        if gain > 0.03 and gain * table.live_bytes > len(data):
            _add(view, new)
            digest = new.digest
    trained_at = max(table.live_bytes, 1)
    store_settings(view, table.name, settings._replace(dictionary=digest, trained_at=trained_at))


def _size_with(dictionary: Dictionary, values: list[bytes]) -> int:
    return sum(FRAME_AT + len(frame_of(dictionary, value) or value[FRAME_AT:]) for value in values)


def _samples(table: Keyspace) -> Iterator[bytes]:
    """An ordered table gives its highest keys, which are often its newest."""
    table.catch_up()
    visits = min(table.tree.count, _MOST_VISITS)
    mean = min(3 * table.live_bytes // max(table.tree.count, 1), _LONGEST_SAMPLE)
    step = max(visits // _MOST_SAMPLES, visits * mean // _MOST_SAMPLED_BYTES, 1)
    room = _MOST_SAMPLED_BYTES
    records = iter(records_of(table, 0, None, False, table.tree.is_ordered()).next, None)
    try:
        for record in itertools.islice(records, 0, visits, step):
            if _SHORTEST <= record.value_length <= _MOST_SAMPLED_BYTES // 16:
                yield (sample := plain_value(record)[:_LONGEST_SAMPLE])
                if (room := room - len(sample)) < 0:
                    return
    except CorruptError:  # That is for the value's own reader to hear, and must not stop puts.
        return


def _add(view: View, dictionary: Dictionary) -> int:
    """Returns where its first copy lies."""
    if view.keyspace(DICTIONARIES) is None:
        view.reset(DICTIONARIES, DEFAULT_INDEX_CODE)
    keys = [frames.key_of(dictionary.digest, copy) for copy in (0, 1)]
    if view.find(DICTIONARIES, keys[0], 0) is None:
        for key in keys:  # No node is added between them.
            view.writable(DICTIONARIES).put_later(key, dictionary.data, 0)
    at: int = view.find(DICTIONARIES, keys[0], 0).at
    return at


class Carrier:
    """Gives one file's values as another file must hold them. It may flush `target`."""

    def __init__(self, source: Log, target: View) -> None:
        self._source = source
        self._target = target
        self._heads = {0: frames.head_for(0)}  # By where the dictionary lies in the source.
        self._compressors: dict[bytes, Compressor | None] = {}

    def moved(self, record: Record) -> bytes:
        """Of a value that is compressed."""
        frame = self._source.value_after(record, FRAME_AT)
        return self._head_for(dictionary_offset(record)) + frame

    def recoded(self, source: View, table: bytes, record: Record) -> bytes:
        """As its table would write it now."""
        if table not in self._compressors:
            settings = settings_of(source, table)
            self._compressors[table] = Compressor(source, settings) if settings.compress else None
        compressor, data = self._compressors[table], plain_value(record)
        if compressor is None or (frame := frame_of(compressor.dictionary, data)) is None:
            return data
        return self._head_for(compressor.at) + frame

    def keep_dictionary(self, source: View, table: bytes) -> None:
        """The one for the table's new values."""
        self._head_for(Compressor(source, settings_of(source, table)).at)

    def _head_for(self, at: int) -> bytes:
        if at not in self._heads:
            dictionary = frames.dictionary_at(self._source, at)
            self._heads[at] = frames.head_for(_add(self._target, dictionary))
        return self._heads[at]
