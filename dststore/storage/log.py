"""The log: checksummed records that are appended and never changed.

A record starts with one word: a CRC in the low half, and in the high half its shape, which is
kind (3 bits), has a table (1), has an expiry (1), key length (16) and value length (11).
"""

from __future__ import annotations

from dststore.errors import corrupt
from dststore.hints import Any
from dststore.primitives.memory import Memory
from dststore.storage.file import Medium
from dststore.storage.header import Header
from dststore.storage.layout import (
    COMMIT,
    COMMIT_DIGEST,
    COMMIT_NEXT_NODE,
    COMMIT_ROOT,
    COMMIT_SIZE,
    HALF_MASK,
    IMAGE,
    IMAGE_NODE,
    IMAGE_OF,
    IMAGE_SIZE,
    LONG_VALUE,
    MIXER,
    SLAB,
    TAIL,
    TOTAL,
    TOTAL_MASK,
    TOTAL_SEAL,
    VOID,
    VOID_START,
    WORD_MASK,
)
from dststore.system.paging import Pager
from dststore.system.space import FOR_PUTS

_HAS_TABLE = 8
_HAS_EXPIRY = 16
_USUAL_SIZE = 136
_POSITIVE = (1 << 63) - 1

# Kept free past every other record, so that a transaction can be rolled back on a full disk.
_HEADROOM = 512


class Record:
    """Where the parts of a record lie."""

    __slots__ = (
        "at",
        "checked_until",
        "crc",
        "end",
        "expiry",
        "key_at",
        "key_length",
        "kind",
        "log",
        "shape",
        "table",
        "value_at",
        "value_crc",
        "value_length",
    )

    log: Log
    at: int
    end: int
    crc: int
    checked_until: int
    shape: int
    kind: int
    table: int
    expiry: int  # Microseconds of Unix time, or 0 for never.
    key_at: int
    key_length: int
    value_at: int
    value_length: int
    value_crc: int  # Only a long value has its own, so that its key can be read cheaply; else -1.


class Log:
    """Reading needs no lock. `tail`, `digest` and appending belong to the lock's holder."""

    def __init__(self, medium: Medium, header: Header) -> None:
        self.medium = medium
        self.header = header
        self.memory: Memory = header.memory
        self.pager: Pager = medium.pager
        self.quarters_to_spare = FOR_PUTS  # Of the disk's reserve.
        self.dictionaries: dict[int, Any] = {}  # Those that have been read, by their offsets.
        self.tail = 0
        self.digest = 0  # The sum of the CRCs of all records before the tail.

    # Reading

    def read(self, at: int) -> Record:
        record = self.parse(at, _POSITIVE)
        if record is None:
            raise corrupt(self.memory.path, f"the record at byte {at} fails its checksum")
        return record

    def parse(self, at: int, limit: int) -> Record | None:
        """The record at `at`, if a sound one lies there and ends by `limit`."""
        record = self.unverified(at, limit)
        if record is None or record.crc != self._crc(at, record.shape, record.checked_until):
            return None
        return record

    def unverified(self, at: int, limit: int) -> Record | None:
        """The record that the bytes at `at` claim to be."""
        memory = self.memory
        if at + 8 > limit:
            return None
        head = memory.load(at)
        shape = head >> 32
        record: Record = Record.__new__(Record)
        record.log = self
        record.at = at
        record.crc = head & HALF_MASK
        record.shape = shape
        record.kind = shape & 7
        record.key_at = at + _fields_size(shape)
        record.key_length = shape >> 5 & 0xFFFF
        if record.kind == 0 or record.key_at > limit:
            return None

        record.value_at = record.key_at + record.key_length
        record.value_length = shape >> 21
        record.value_crc = -1
        field = at + 8
        if record.value_length == LONG_VALUE:
            record.value_at = _aligned(record.value_at)
            record.value_length = memory.load(field) >> 32
            record.value_crc = memory.load(field) & HALF_MASK
            field += 8
        record.end = _aligned(record.value_at + record.value_length)
        record.checked_until = record.end if record.value_crc < 0 else record.value_at
        record.table = memory.load(field) & _POSITIVE if shape & _HAS_TABLE else 0
        record.expiry = memory.load(record.key_at - 8) & _POSITIVE if shape & _HAS_EXPIRY else 0
        return record if record.end <= limit else None

    def prefetch(self, at: int) -> None:
        self.memory.prefetch(at, _USUAL_SIZE)

    def key(self, record: Record) -> bytes:
        return self.memory.read(record.key_at, record.key_length)

    def key_offset(self, at: int) -> int:
        """Of a record that this writer has just appended."""
        return at + _fields_size(self.memory.load(at) >> 32)

    def matching(self, at: int, key: bytes, known: int) -> Record | None:
        """The record at `at`, if it has this key. The first `known` bytes are not compared."""
        self.prefetch(at)
        record = self.read(at)
        length = len(key)
        if record.key_length != length:
            return None
        return record if self.memory.mismatch(record.key_at, key, known, length) == length else None

    def compare(self, key: bytes, record: Record) -> int:
        """Below, at or above zero as `key` sorts before, with or after the record's."""
        shorter = min(len(key), record.key_length)
        index = self.memory.mismatch(record.key_at, key, 0, shorter)
        if index == shorter:
            return len(key) - record.key_length
        return key[index] - self.memory.byte(record.key_at + index)

    def value_is_sound(self, record: Record) -> bool:
        if record.value_crc < 0 or record.kind == SLAB:
            return True
        self.pager.expect(self.memory, record.value_at, record.end)
        return self.memory.crc(record.value_at, record.value_length, 0) == record.value_crc

    def verify_value(self, record: Record) -> None:
        if not self.value_is_sound(record):
            raise self._damaged_value(record)

    def value(self, record: Record) -> bytes:
        return self.value_after(record, 0)

    def value_after(self, record: Record, skipped: int) -> bytes:
        """The value without its first bytes. A long one is verified while it is copied."""
        at, length = record.value_at + skipped, record.value_length - skipped
        if record.value_crc < 0:
            return self.memory.read(at, length)
        self.expect_value(record)
        seed = self.memory.crc(record.value_at, skipped, 0)
        data = self.memory.read_summed(at, length, seed, record.value_crc)
        if data is None:
            raise self._damaged_value(record)
        return data

    def expect_value(self, record: Record) -> None:
        self.pager.expect(self.memory, record.value_at, record.end)
        self.pager.count_read(record.value_length)

    def _damaged_value(self, record: Record) -> Exception:
        return corrupt(self.memory.path, f"the value at byte {record.at} fails its checksum")

    def word(self, record: Record, offset: int) -> int:
        """A word of a commit, image or void record."""
        return self.memory.load(record.at + offset)

    def read_commit(self, end: int) -> Record:
        record = self.read(end - COMMIT_SIZE)
        if record.kind != COMMIT or record.end != end:
            raise corrupt(self.memory.path, f"no commit ends at byte {end}")
        return record

    def node_total(self, commit: Record) -> int:
        """The total that the header holds for this commit, or -1 if it holds none."""
        total = self.memory.load(TOTAL) & TOTAL_MASK
        return total if self.memory.load(TOTAL_SEAL) == _total_seal(commit.crc, total) else -1

    # Appending

    def append(self, kind: int, table: int, expiry: int, key: bytes, value: Any) -> int:
        """Append a put, delete or table record, and return its offset.

        `value` is bytes, or if it is long, it may be a list of pieces.
        """
        memory = self.memory
        length = length_of(value)
        is_long = length >= LONG_VALUE
        shape = _shape(kind, len(key), min(length, LONG_VALUE))
        shape |= (_HAS_TABLE if table else 0) | (_HAS_EXPIRY if expiry else 0)
        at = self.tail
        key_at = at + _fields_size(shape)
        value_at = _aligned(key_at + len(key)) if is_long else key_at + len(key)
        end = _aligned(value_at + length)
        covered = value_at if is_long else end
        self._reserve(end, _HEADROOM)

        memory.store(covered - 8, 0)  # Padding.
        memory.write(key_at, key)
        if is_long:
            memory.store(at + 8, _pair(length, self._write_long(value_at, value)))
        else:
            memory.write(value_at, value)
        if table:
            memory.store(at + (16 if is_long else 8), table)
        if expiry:
            memory.store(key_at - 8, expiry)
        return self._seal(shape, covered, end)

    def _write_long(self, at: int, value: Any) -> int:
        crc = 0
        for piece in [value] if type(value) is bytes else value:
            crc = self.memory.write_summed(at, piece, crc)
            at += len(piece)
        return crc

    def append_image(self, node_at: int) -> int:
        """Append a copy of a node as it is now, and return the record's offset.

        One bit of its checksum is flipped, or a misdirected sector could pass it off as the node.
        """
        at = self.tail
        self._reserve(at + IMAGE_SIZE, _HEADROOM)
        self.memory.store(at + IMAGE_OF, node_at)
        for offset in range(0, 32, 8):
            word = self.memory.load(node_at + offset)
            self.memory.store(at + IMAGE_NODE + offset, word ^ 1 if offset == 24 else word)
        return self._seal(_shape(IMAGE, 0, IMAGE_SIZE - 8), at + IMAGE_SIZE, at + IMAGE_SIZE)

    def append_slab(self, size: int) -> int:
        """Set aside `size` bytes for nodes, and return their offset, a multiple of 64."""
        at = self.tail
        start = (at + 16 + 63) & ~63
        if start + size - at > HALF_MASK:
            raise OverflowError("a slab cannot be that large")
        self._reserve(at + 16, start + size - at + _HEADROOM)
        self.memory.store(at + 8, _pair(start + size - at - 16, 0))
        self._seal(_shape(SLAB, 0, LONG_VALUE), at + 16, start + size)
        return start

    def append_void(self, start: int) -> None:
        """Declare that all records from `start` up to this one were rolled back."""
        at = self.tail
        self._reserve(at + 16, 0)
        self.memory.store(at + VOID_START, start)
        self._seal(_shape(VOID, 0, 8), at + 16, at + 16)

    def append_commit(self, root: int, next_node: int, nodes_left: int, total: int) -> None:
        """`total` is that of the nodes, or -1 if it is not known."""
        at = self.tail
        self._reserve(at + COMMIT_SIZE, 0)
        self.memory.store(at + COMMIT_ROOT, root)
        self.memory.store(at + COMMIT_NEXT_NODE, next_node)
        self.memory.store(at + COMMIT_DIGEST, _pair(nodes_left, self.digest))
        self._seal(_shape(COMMIT, 0, COMMIT_SIZE - 8), at + COMMIT_SIZE, at + COMMIT_SIZE)
        if total >= 0:
            self.memory.store(TOTAL, total)
            self.memory.store(TOTAL_SEAL, _total_seal(self.memory.load(at) & HALF_MASK, total))

    def _reserve(self, end: int, more: int) -> None:
        """Get ready to write up to `end`, with room for `more` after it."""
        if end + more > self.memory.size:
            self.medium.grow(self.memory, end + more, self.quarters_to_spare)
        if self.pager.splits_left > 0:
            self.pager.before_store(self.memory, self.tail, end)

    def _seal(self, shape: int, covered: int, end: int) -> int:
        at = self.tail
        crc = self._crc(at, shape, covered)
        self.memory.store(at, _pair(shape, crc))
        self.header.set(TAIL, end)
        self.tail = end
        self.digest = (self.digest + crc) & HALF_MASK
        return at

    def _crc(self, at: int, shape: int, covered: int) -> int:
        # The offset is in the seed, so a value that holds a store's bytes cannot pass as log.
        seed = ((shape << 32 ^ at) * MIXER & WORD_MASK) >> 32
        return self.memory.crc(at + 8, covered - at - 8, seed)


def detached(record: Record, memory: Memory) -> Record:
    """A record like this one, whose key and value are instead all that `memory` holds."""
    copy: Record = Record.__new__(Record)
    copy.log = Log.__new__(Log)
    copy.log.memory = memory
    copy.at, copy.end, copy.expiry = record.at, record.end, record.expiry
    copy.key_at, copy.key_length, copy.value_at = 0, record.key_length, record.key_length
    copy.value_length, copy.value_crc = memory.size - record.key_length, -1
    return copy


def length_of(value: Any) -> int:
    return len(value) if type(value) is bytes else sum(map(len, value))


def record_size(has_table: bool, has_expiry: bool, key_length: int, value_length: int) -> int:
    head = 8 * (1 + has_table + has_expiry) + key_length
    return _aligned((head if value_length < LONG_VALUE else _aligned(head + 8)) + value_length)


def _shape(kind: int, key_length: int, value_length: int) -> int:
    return kind | key_length << 5 | value_length << 21


def _fields_size(shape: int) -> int:
    """The bytes that come before the key."""
    return 8 * (1 + (shape >> 21 == LONG_VALUE) + (shape >> 3 & 1) + (shape >> 4 & 1))


def _total_seal(crc: int, total: int) -> int:
    return ((crc + 1) * MIXER ^ total) * MIXER & WORD_MASK


def _pair(high: int, low: int) -> int:
    return high << 32 | low


def _aligned(offset: int) -> int:
    return (offset + 7) & ~7
