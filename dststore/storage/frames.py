"""Compressed values: zstd frames, and the records of the dictionaries that they were made with.

A value names its dictionary by the offset of its record, so reading one needs no catalog, and is
right for any snapshot. Whoever copies a value to another file must change that offset.
"""

from __future__ import annotations

from typing import Any

from dststore.errors import Error, corrupt
from dststore.storage.layout import COMPRESSED, DICTIONARY, FRAME_AT, MOST_SHRINKING, PUT
from dststore.storage.log import Log, Record

try:
    import zstandard
except ImportError as error:
    raise Error(f"compression needs a package; pip install zstandard ({error})") from None

LARGEST_DICTIONARY = 110 << 10
KEY_LENGTH = 10  # Of a dictionary's record: the tag, a digest, and which copy it is.

_MAGIC = b"\x28\xb5\x2f\xfd"  # Every frame begins so, and is stored without it.
_LONG_SIZE = 0x80  # A frame whose first byte is less holds under 66 kB.
_LARGEST_PLAIN = (1 << 30) + 5
_LEVEL = 3
_MOST_CACHED = 256

# Expanding takes time for each match and each coded literal. A negative level codes no literals,
# and the search for long matches (ldm) leaves fewer matches.
_FOR_SPEED = zstandard.ZstdCompressionParameters.from_level(
    -3,
    window_log=21,
    hash_log=16,
    min_match=7,
    enable_ldm=True,
    ldm_min_match=32,
    ldm_hash_log=14,
    ldm_hash_rate_log=6,
    ldm_bucket_size_log=2,
    write_content_size=True,
    write_dict_id=False,
)


class Dictionary:
    """Compresses and expands with one dictionary, or with none. Any thread may call it."""

    def __init__(self, stored: bytes, digest: int = 0) -> None:
        self.stored = stored  # Itself a zstd frame.
        self.digest = digest
        self._loaded = zstandard.ZstdCompressionDict(_unfolded(stored)) if stored else None
        # A context serves one call at a time, and is slow to make.
        self._compressors: tuple[list[Any], list[Any]] = [], []  # For size, and for speed.
        self._expanders: list[Any] = []

    def compress(self, plain: bytes, for_speed: bool = False) -> bytes:
        """`for_speed` gives a larger frame that expands faster."""
        try:
            context = self._compressors[for_speed].pop()
        except IndexError:
            context = self._new_compressor(for_speed)
        frame: bytes = context.compress(plain)[len(_MAGIC) :]
        self._compressors[for_speed].append(context)
        return frame.ljust(len(plain) // MOST_SHRINKING + 1, b"\0")

    def _new_compressor(self, for_speed: bool) -> Any:
        if for_speed:
            return zstandard.ZstdCompressor(dict_data=self._loaded, compression_params=_FOR_SPEED)
        return zstandard.ZstdCompressor(_LEVEL, self._loaded, write_dict_id=False)

    def expand(self, frame: bytes, record: Record) -> bytes:
        try:
            context = self._expanders.pop()
        except IndexError:
            context = zstandard.ZstdDecompressor(self._loaded)
        try:
            if frame[0] >= _LONG_SIZE:
                _size_of(frame)
            plain: bytes = context.decompress(_MAGIC + frame)
            if plain[0] == COMPRESSED:
                raise zstandard.ZstdError("it is compressed twice")
        except (zstandard.ZstdError, IndexError) as error:
            raise _malformed(record, error) from None
        self._expanders.append(context)
        return plain


def _unfolded(stored: bytes) -> bytes:
    size = zstandard.frame_content_size(stored)
    if not 0 < size <= LARGEST_DICTIONARY:
        raise zstandard.ZstdError(f"it claims to hold {size:,} bytes")
    return zstandard.decompress(stored)


def plain_size(record: Record) -> int:
    try:
        return _size_of(record.log.value_after(record, FRAME_AT))
    except zstandard.ZstdError as error:
        raise _malformed(record, error) from None


def _size_of(frame: bytes) -> int:
    """No memory is set aside for a size that no writer could have put there."""
    size = zstandard.frame_content_size(_MAGIC + frame[:14])
    if not 0 < size <= min(len(frame) * MOST_SHRINKING, _LARGEST_PLAIN):
        raise zstandard.ZstdError(f"it claims to hold {size:,} bytes")
    return size


def _malformed(record: Record, error: Exception) -> Exception:
    return corrupt(record.log.memory.path, f"the value at byte {record.at} is malformed: {error}")


def trained(samples: list[bytes], size: int) -> bytes:
    """A dictionary of at most `size` bytes, as it is stored, or none if the samples yield none."""
    try:
        dictionary = zstandard.train_dictionary(size, [*samples], k=500, d=8, f=18, level=_LEVEL)
    except zstandard.ZstdError:
        return b""
    stored = zstandard.compress(dictionary.as_bytes(), _LEVEL)
    return stored if len(stored) <= LARGEST_DICTIONARY else b""


def head_for(at: int) -> bytes:
    """How a value begins whose dictionary lies there, or with 0, that has none."""
    return bytes([COMPRESSED]) + at.to_bytes(FRAME_AT - 1, "little")


def key_of(digest: int, copy: int) -> bytes:
    return DICTIONARY + digest.to_bytes(8, "big") + bytes([copy])


def dictionary_at(log: Log, at: int) -> Dictionary:
    if (dictionary := log.dictionaries.get(at)) is None:
        dictionary = _read(log, at) if at else Dictionary(b"")
        if len(log.dictionaries) >= _MOST_CACHED:
            log.dictionaries.clear()
        log.dictionaries[at] = dictionary
    return dictionary


def _read(log: Log, at: int) -> Dictionary:
    """If the first copy is damaged, the second is the record of the same size that follows it."""
    log.memory.reach(at, 8)
    for place in range(at, at + LARGEST_DICTIONARY + 64, 8):
        record = log.unverified(place, log.memory.size)
        if record is None or (record.kind, record.key_length) != (PUT, KEY_LENGTH):
            continue
        is_a_copy = place in (at, at + record.end - record.at)
        is_sound = is_a_copy and log.parse(place, record.end) and log.value_is_sound(record)
        if is_sound and (key := log.key(record)).startswith(DICTIONARY):
            try:
                return Dictionary(log.value(record), int.from_bytes(key[1:9], "big"))
            except zstandard.ZstdError as error:
                raise _malformed(record, error) from None
    raise corrupt(log.memory.path, f"both copies of the dictionary at byte {at} are damaged")
