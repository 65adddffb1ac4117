"""Values as msgpack. `bytes`, `str` and small `int`s take a short cut past the packer."""

from __future__ import annotations

from dststore.codec.libraries import load
from dststore.codec.limits import (
    MAX_VALUE_BYTES,
    CodecError,
    Entangled,
    Refusal,
    TooDeep,
    Untrusted,
    too_large,
)
from dststore.codec.lowering import Lowering, may_repeat
from dststore.errors import CorruptError, Error, SignatureError, corrupt
from dststore.hints import Any
from dststore.primitives.memory import Memory
from dststore.primitives.packing import LONG_PIECE, copy_ahead, pack_lowered, pack_plain, unpack
from dststore.primitives.strings import prefixed

# A packed value: its bytes, or for a long one, a list of pieces that have not been copied.
Packed = bytes | list[Any]

_LARGEST_SHORT_CUT = 1 << 31
ARRAY_START = b"\x92\xd8\x10dststore.ndarray"


class Values:
    """Packs and unpacks values. `codec` is an `Extensions`, for the types that msgpack lacks."""

    def __init__(self, codec: Any) -> None:
        self.codec = codec
        self._overridden: list[type] = codec.overridden
        self._can_pickle: bool = codec.can_pickle
        self._read_extension = codec.read_extension

    def encode(self, value: object) -> Packed:
        if type(value) is bytes:
            return _with_length(value, 0xC4)
        if type(value) is str:
            if len(value) > _MAX_VALUE_BYTES:
                raise too_large()
            data = value.encode("utf-8", "surrogatepass")
            if len(data) < 32:
                return prefixed(0xA0 | len(data), 1, data)
            return _with_length(data, 0xD9)
        if type(value) is int and 0 <= value < _LARGEST_SHORT_CUT:
            number = value
            return prefixed(number, 1, b"") if number < 0x80 else _sized(0xCC, number, b"")
        packed = None if self._overridden else pack_plain(value)
        if packed is None or self._can_pickle and may_repeat(value, set()):
            return self._lower_and_pack(value)
        return packed

    def _lower_and_pack(self, value: object) -> Packed:
        try:
            try:
                lowered = Lowering(self.codec).lower(value, 0)
            except (TooDeep, Entangled) as error:
                if not self._can_pickle:
                    raise ValueError(str(error)) from None
                lowered = Lowering(self.codec).lower(self.codec.pickled(value), 0)
        except Refusal as refusal:
            raise refusal.as_type_error() from refusal.__cause__
        packed = pack_lowered(lowered)
        if (
            len(packed) if isinstance(packed, bytes) else sum(map(len, packed))
        ) > _MAX_VALUE_BYTES + 5:
            raise too_large()
        if isinstance(packed, list) and packed[0][: len(_ARRAY_START)] == _ARRAY_START:
            packed[0] = load("dststore.codec.arrays").aligning(packed[0])
        return packed

    def decode(self, memory: Memory, at: int, length: int) -> Any:
        first = memory.byte(at)
        head = head_of_bytes(first)
        if head:
            return memory.read(at + head, length - head)
        if 0xA0 <= first <= 0xBF:
            return memory.text(at + 1, length - 1)
        if 0xD9 <= first <= 0xDB:
            head = 1 + (1 << (first - 0xD9))
            return memory.text(at + head, length - head)
        if first < 0x80:
            return first
        if 0xCC <= first <= 0xCE:
            number = 0
            for offset in range(1, 1 + (1 << (first - 0xCC))):
                number = number << 8 | memory.byte(at + offset)
            return number
        if 0xC7 <= first <= 0xC9:
            head = 2 + (1 << (first - 0xC7))
            return int.from_bytes(memory.read(at + head, length - head), "big", signed=True)
        return self._unpack(memory, at, length, None)

    def decode_array(self, memory: Memory, at: int, length: int, crc: int) -> Any:
        """Verify a long array while copying it. `None` leaves the value to the usual two passes."""
        copied = copy_ahead(memory, at, length, crc)
        return None if copied is None else self._unpack(memory, at, length, copied)

    def decode_bytes(self, data: bytes) -> Any:
        """No checksum vouches for their length, so they take no short cut."""
        try:
            return self._unpack(memory_of(data), 0, len(data), None)
        except CorruptError as error:
            raise ValueError("the data is not one whole value, as dumps makes it") from error

    def _unpack(
        self, memory: Memory, at: int, length: int, copied: tuple[int, bytearray] | None
    ) -> Any:
        try:
            return unpack(memory, at, length, self._read_extension, copied)
        except (ValueError, TypeError, ArithmeticError, LookupError, RecursionError) as error:
            raise corrupt(memory.path, f"the value at byte {at} is malformed") from error
        except CodecError as error:
            kind = SignatureError if isinstance(error, Untrusted) else Error
            raise kind(f"{memory.path} holds {error}") from error.__cause__


class _Bytes:
    """Stands for a file, so that a `Memory` can read them."""

    path = "the data"

    def __init__(self, data: bytes) -> None:
        self._data = data

    def map(self) -> Any:
        return self._data

    def extend(self, mapping: Any, size: int) -> Any:
        raise TypeError("bytes cannot grow")


def memory_of(data: bytes) -> Memory:
    return Memory(_Bytes(data))


def joined(packed: Packed) -> bytes:
    return packed if isinstance(packed, bytes) else b"".join(packed)


def head_of_bytes(first: int) -> int:
    """How long the head of a `bytes` value that starts so is, or 0 for any other value."""
    return 1 + (1 << (first - 0xC4)) if 0xC4 <= first <= 0xC6 else 0


def is_array(memory: Memory, at: int) -> bool:
    """Whether the long value there is a NumPy array."""
    return memory.mismatch(at, _ARRAY_START, 0, len(_ARRAY_START)) == len(_ARRAY_START)


def is_int(first: int) -> bool:
    """Whether a value that starts with this byte is an `int`."""
    return first < 0x80 or first >= 0xE0 or 0xC7 <= first <= 0xC9 or 0xCC <= first <= 0xD8


def _with_length(data: bytes, first_format: int) -> Packed:
    if len(data) < _LONG_PIECE:
        return _sized(first_format, len(data), data)
    if len(data) > _MAX_VALUE_BYTES:
        raise too_large()
    return [_sized(first_format, len(data), b""), data]


def _sized(first_format: int, number: int, data: bytes) -> bytes:
    """Use the shortest of three formats in a row, which hold 1, 2 and 4 bytes of `number`."""
    step = 0 if number < 0x100 else 1 if number < 0x10000 else 2
    width = 1 << step
    return prefixed((first_format + step) << 8 * width | number, 1 + width, data)


_ARRAY_START = ARRAY_START
_MAX_VALUE_BYTES = MAX_VALUE_BYTES
_LONG_PIECE = LONG_PIECE
