"""Compresses a table's values, trains its dictionaries, and carries both to another file.

The dictionaries of all tables are entries of one hidden table, each of them twice. Compaction
leaves that table out, and adds those that the values it copies need, and those for new values.
"""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

from dststore.codec.values import Packed, is_int, joined
from dststore.engine.cursor import Records, dictionary_offset, plain_value
from dststore.engine.keyspace import BEFORE_ANY_EXPIRY, Keyspace
from dststore.engine.settings import Settings, settings_of, store_settings
from dststore.errors import CorruptError
from dststore.index.kinds import DEFAULT_INDEX_CODE
from dststore.primitives.packing import pack_plain
from dststore.storage import frames
from dststore.storage.frames import Dictionary
from dststore.storage.layout import DICTIONARIES, FRAME_AT, NODE_SIZE
from dststore.storage.log import Log, Record, length_of

View = Any  # It imports this module, at its first need.

_SHORTEST = 32
_PROBE = 4 << 10
_PROBED_FROM = 32 << 10
_AMPLE_RATIO = 3  # A long value that shrinks so much can spare some of that for speed.
_FAILURES_UNTIL_SKIPPING = 32
_MOST_SKIPPED = 255  # In a row.
_MOST_SKIPPED_BYTES = 4 << 20

_TRAINED_FROM = 64 << 10
_CHANGE_UNTIL_TRAINING = 4
_LEAST_BYTES_BETWEEN_TRAININGS = 8 << 20
_MOST_SAMPLED_BYTES = 2 << 20
_GLANCED_BYTES = 128 << 10  # Enough to see whether the values have anything in common.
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
        self._head = frames.head_for(self.at)
        self._trained_at = settings.trained_at if self.at or not settings.dictionary else 0
        self._failures = 0  # In a row.
        self._skipped = 0  # After the last one.
        self.foreseen = 0  # How many puts are to come whose values it has been trained on.
        # A table whose values do not shrink grows as a plain one does, which is faster.
        self._is_frugal = bool(self.at)
        view.volume.medium.is_frugal |= self._is_frugal

    def stored(self, view: View, table: Keyspace, value: Packed) -> Packed:
        """What a put writes for the value. It may first give the table a new dictionary."""
        frame = frame_of(self.dictionary, value)
        skipped, longest = self._skipped - table.skips_left, table.longest_skipped
        if frame is None:
            self._back_off(table, length_of(value))
        else:
            value = self._head + frame
            self._failures = self._skipped = table.skips_left = 0
            if not self._is_frugal:
                view.volume.medium.is_frugal = self._is_frugal = True
        length = length_of(value)
        if self.foreseen > 0:
            self.foreseen -= 1 + skipped
        elif self._is_time_to_train(table, length + skipped * min(length, longest)):
            train(view, table)
            successor = view.writable(table.name).compressor
            if successor.at == self.at:
                successor._failures = self._failures
        return value

    def _back_off(self, table: Keyspace, length: int) -> None:
        """A long run of values that do not shrink is likely to go on, with values of that size."""
        if length < _SHORTEST:  # That says nothing about longer ones.
            table.longest_skipped, count = _SHORTEST - 1, _MOST_SKIPPED
        else:
            self._failures += 1
            table.longest_skipped = 2 * length
            count = max(self._failures - _FAILURES_UNTIL_SKIPPING, 0)
        most = min(_MOST_SKIPPED, _MOST_SKIPPED_BYTES // table.longest_skipped)
        self._skipped = table.skips_left = min(count, most)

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


def frame_of(dictionary: Dictionary, value: Packed) -> bytes | None:
    """`None` if it would save too little. An `int` stays as it is, for `incr` to see."""
    if isinstance(value, bytes) and (len(value) < _SHORTEST or is_int(value[0])):
        return None
    for_speed = False
    if length_of(value) >= _PROBED_FROM:
        probe = _probe_of(value)
        frame = dictionary.compress(probe)
        if not _pays(frame, probe):
            return None
        for_speed = _AMPLE_RATIO * len(frame) < len(probe)
    data = joined(value)
    frame = dictionary.compress(data, for_speed)
    return frame if _pays(frame, data) and not is_int(data[0]) else None


def _probe_of(value: Packed) -> bytes:
    """A few stretches of a long value. Its pieces are not joined if one is nearly all of it."""
    data = value if isinstance(value, bytes) else max(value, key=len)
    if length_of(value) - len(data) > _PROBE:
        data = joined(value)
    return b"".join(data[at : at + _PROBE] for at in range(0, len(data), len(data) // 4))


def _pays(frame: bytes, data: bytes) -> bool:
    return FRAME_AT + len(frame) < len(data) - len(data) // 16


def train(view: View, table: Keyspace) -> None:
    """In the writer's view, on the values that the table holds."""
    table.catch_up()
    is_promising = _has_repeats(table.log, _samples(table, _GLANCED_BYTES))
    samples = list(_samples(table, _MOST_SAMPLED_BYTES)) if is_promising else []
    _train_on(view, table, samples, table.live_bytes, 0)


def train_ahead(name: bytes, pairs: Any, view: View) -> None:
    """In the writer's view, on the values of a load that will make up most of the table.

    They suit it better than the values so far would, and one dictionary then serves for all.
    """
    if len(pairs) < (_CHANGE_UNTIL_TRAINING - 1) * view.count(name, BEFORE_ANY_EXPIRY):
        return
    table = view.writable(name)
    if _has_repeats(table.log, _samples_ahead(pairs, _GLANCED_BYTES)[0]):
        samples, coming = _samples_ahead(pairs, _MOST_SAMPLED_BYTES)
        if coming >= _TRAINED_FROM:
            _train_on(view, table, samples, table.live_bytes + NODE_SIZE * len(pairs), coming)
            view.writable(name).compressor.foreseen = len(pairs)


def _samples_ahead(pairs: Any, room: int) -> tuple[list[bytes], int]:
    """Also estimates the length of all the values. It gives up at one that needs the codec."""
    samples, length, visits, most_packed = [], 0, 0, 8 * room
    for value in _scattered_values(pairs):
        if (packed := pack_plain(value)) is None:
            return [], 0
        length, visits = length + length_of(packed), visits + 1
        if length_of(packed) >= _SHORTEST:
            samples.append(joined(packed)[:_LONGEST_SAMPLE])
            room -= len(samples[-1])
        if room < 0 or length > most_packed:
            break
    return samples, length * len(pairs) // max(visits, 1)


def _scattered_values(pairs: Any) -> Iterator[object]:
    """In an order of which any beginning is a fair sample. A bad pair is for the load to refuse."""
    chosen = list(itertools.islice(pairs, 0, None, len(pairs) // _MOST_SAMPLES + 1))
    count = len(chosen)
    step = next(each for each in itertools.count(int(0.618 * count)) if math.gcd(each, count) == 1)
    for place in range(count):
        if type(pair := chosen[place * step % count]) in (tuple, list) and len(pair) == 2:
            yield pair[1]


def _has_repeats(log: Log, samples: Iterable[bytes]) -> bool:
    together = b"".join(samples)[:_GLANCED_BYTES]
    return _pays(frames.dictionary_at(log, 0).compress(together), together)


def _train_on(view: View, table: Keyspace, samples: list[bytes], size: int, coming: int) -> None:
    """A new dictionary is kept only if it soon pays for its own room.

    The table will take `size` bytes, and what is left of `coming` more once they are compressed.
    """
    settings = settings_of(view, table.name)
    old = Compressor(view, settings).dictionary
    judges = samples[::_HELD_OUT]
    del samples[::_HELD_OUT]
    room = min(sum(map(len, samples)) // 16, frames.LARGEST_DICTIONARY)
    digest, taken, plain = old.digest, _size_with(old, judges), sum(map(len, judges))
    if samples and (stored := frames.trained(samples, room)):
        new = Dictionary(stored, int.from_bytes(hashlib.sha256(stored).digest()[:7], "big") | 1)
        taken_now = _size_with(new, judges)
        gain = 1 - taken_now / taken
        if gain > 0.03 and gain * (size + coming * taken // plain) > 2 * len(stored):
            _add(view, new)
            digest, taken = new.digest, taken_now
    trained_at = max(size + coming * taken // max(plain, 1), 1)
    table.skips_left = 0
    store_settings(view, table.name, settings._replace(dictionary=digest, trained_at=trained_at))


def _size_with(dictionary: Dictionary, values: list[bytes]) -> int:
    return sum(FRAME_AT + len(frame_of(dictionary, value) or value[FRAME_AT:]) for value in values)


def _samples(table: Keyspace, room: int) -> Iterator[bytes]:
    """An ordered table gives its highest keys, which are often its newest."""
    visits = min(table.tree.count, _MOST_VISITS)
    mean = min(3 * table.live_bytes // max(table.tree.count, 1), _LONGEST_SAMPLE)
    step = max(visits // _MOST_SAMPLES, visits * mean // room, 1)
    if table.index_code == DEFAULT_INDEX_CODE:  # Its order is random already.
        visits, step = min(visits, _MOST_SAMPLES), 1
    records = iter(Records(table, 0, table.tree.walk(None, table.tree.is_ordered())).next, None)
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
            view.writable(DICTIONARIES).put_later(key, dictionary.stored, 0)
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
