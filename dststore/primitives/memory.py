"""Raw memory. Every access to a store's bytes passes the bounds check here."""

from __future__ import annotations

import mmap
import struct
import threading
import zlib
from array import array

from dststore.errors import closed, corrupt
from dststore.hints import Protocol
from dststore.primitives.fallback import note_work

_WORD = struct.Struct("<Q")
_THREE_WORDS = struct.Struct("<3Q")
_CHUNK = 1 << 20


class Source(Protocol):
    """What a `Memory` maps."""

    path: str

    def map(self) -> mmap.mmap:
        """Map all that there is now."""

    def extend(self, mapping: mmap.mmap, size: int) -> mmap.mmap:
        """Return `mapping` grown to `size` bytes, or a larger map in its place."""


class Memory:
    """A mapped file, addressed by offset. Words are little-endian and 8-aligned."""

    def __init__(self, source: Source) -> None:
        self.path = source.path
        self.mapping = source.map()
        self._source: Source | None = source

    @property
    def size(self) -> int:
        return 0 if self._source is None else len(self.mapping)

    def reach(self, at: int, length: int) -> None:
        """Make sure that the range is mapped: another process may have grown the file."""
        self._covering(at, length)

    def extend(self, size: int) -> None:
        if (source := self._source) is None:
            raise closed(self.path)
        self.mapping = source.extend(self.mapping, size)

    def close(self) -> None:
        # The map goes with its last reference, so a thread in mid-read is not cut off.
        self._source = None
        self.mapping = mmap.mmap(-1, 1)

    def load(self, at: int) -> int:
        word: int = _WORD.unpack_from(self._covering_words(at, 8), at)[0]
        return word

    def store(self, at: int, word: int) -> None:
        # Not pack_into, which zeroes its target first, in sight of other processes.
        self._covering_words(at, 8)[at : at + 8] = _WORD.pack(word)

    def load_block(self, at: int, words: list[int]) -> None:
        """Load four words. The last guards the others, and is loaded after them."""
        mapping = self._covering_words(at, 32)
        words[:] = _THREE_WORDS.unpack_from(mapping, at) + _WORD.unpack_from(mapping, at + 24)

    def store_block(self, at: int, words: list[int]) -> None:
        """Store four words, the last one first."""
        mapping = self._covering_words(at, 32)
        mapping[at + 24 : at + 32] = _WORD.pack(words[3])
        mapping[at : at + 24] = _THREE_WORDS.pack(words[0], words[1], words[2])

    def byte(self, at: int) -> int:
        return self._covering(at, 1)[at]

    def read(self, at: int, length: int) -> bytes:
        return self._covering(at, length)[at : at + length]

    def text(self, at: int, length: int) -> str:
        try:
            return self.read(at, length).decode("utf-8", "surrogatepass")
        except UnicodeDecodeError:
            raise corrupt(self.path, f"the text at byte {at} is malformed") from None

    def write(self, at: int, data: bytes) -> None:
        self._covering(at, len(data))[at : at + len(data)] = data

    def write_summed(self, at: int, data: bytes | memoryview, seed: int) -> int:
        """Write, and return the CRC of what was written."""
        self._covering(at, len(data))[at : at + len(data)] = data
        return self.crc(at, len(data), seed)

    def read_summed(self, at: int, length: int, seed: int, expected: int) -> bytes | None:
        """The bytes, if their CRC is as expected."""
        data = self.read(at, length)
        return data if zlib.crc32(data, seed) == expected else None

    def crc(self, at: int, length: int, seed: int) -> int:
        """CRC-32 of the range, continuing from `seed` as `zlib.crc32` does."""
        note_work()
        mapping = self._covering(at, length)
        while length > _CHUNK:
            seed = zlib.crc32(mapping[at : at + _CHUNK], seed)
            at += _CHUNK
            length -= _CHUNK
        return zlib.crc32(mapping[at : at + length], seed)

    def mismatch(self, at: int, data: bytes, start: int, stop: int) -> int:
        """The first index in [start, stop) where `data` and the bytes at `at` differ, or `stop`."""
        if not 0 <= start <= stop <= len(data):
            raise corrupt(self.path, "a key is shorter than its place in the tree implies")
        stored = self.read(at + start, stop - start)
        if stored == data[start:stop]:
            return stop
        difference = int.from_bytes(stored, "big") ^ int.from_bytes(data[start:stop], "big")
        return stop - (difference.bit_length() + 7) // 8

    def sort_spans(self, spans: Words) -> None:
        """A stable sort by the bytes that each names: an offset in bits 16 to 55, and a length."""
        items = [spans.at(index) for index in range(spans.count)]
        items.sort(key=lambda span: self.read(span >> 16 & (1 << 40) - 1, span & 0xFFFF))
        for index, span in enumerate(items):
            spans.put(index, span)

    def prefetch(self, at: int, length: int) -> None:
        """Hint that the range will be read soon. An interpreter has no use for the hint."""

    def fence(self) -> None:
        """Let no later load pass an earlier store. Unlocking and then locking has that effect."""
        lock = threading.Lock()
        lock.acquire()
        lock.release()
        lock.acquire()

    def _covering_words(self, at: int, length: int) -> mmap.mmap:
        if at & 7:
            raise corrupt(self.path, f"it points to byte {at}, where no word starts")
        return self._covering(at, length)

    def _covering(self, at: int, length: int) -> mmap.mmap:
        mapping = self.mapping
        if (source := self._source) is None:
            raise closed(self.path)
        if at < 0 or length < 0 or at + length > len(mapping):
            mapping = self._map_anew(source)
            size = len(mapping)
            if size > len(self.mapping):
                self.mapping = mapping
            if at < 0 or length < 0 or at + length > size:
                raise corrupt(self.path, f"it ends at byte {size}, before byte {at + length}")
        return mapping

    def _map_anew(self, source: Source) -> mmap.mmap:
        # Another thread may close the file meanwhile, and its descriptor may even be reused.
        try:
            mapping = source.map()
        except (OSError, ValueError):
            if self._source is not None:
                raise
        if self._source is None:
            raise closed(self.path)
        return mapping


class Words:
    """A growable array of signed 64-bit integers."""

    def __init__(self) -> None:
        self._items = array("q")
        self.count = 0

    def push(self, word: int) -> None:
        self.put(self.count, word)

    def pop(self) -> int:
        word = self.at(self.count - 1)
        self.count -= 1
        return word

    def at(self, index: int) -> int:
        if not 0 <= index < self.count:
            raise IndexError(index)
        return self._items[index]

    def put(self, index: int, word: int) -> None:
        """Set an item, growing the array to hold it. Items skipped over have no set value."""
        if index >= len(self._items):
            self._items.frombytes(bytes(8 * (index + 16)))
        self._items[index] = word
        self.count = max(self.count, index + 1)

    def sort(self) -> None:
        """Only of items that are not negative."""
        self._items[: self.count] = array("q", sorted(self._items[: self.count]))

    def prefetch(self, index: int) -> None:
        """Hint that the item will be read soon."""

    def clear(self) -> None:
        self.count = 0
