"""Values as msgpack. `bytes`, `str` and most `int`s take a short cut past the library."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from dststore.codec import libraries
from dststore.codec.keys import MAX_NESTING
from dststore.errors import Error, corrupt
from dststore.primitives.memory import Memory
from dststore.primitives.strings import prefixed

MAX_VALUE_BYTES = 1 << 30

_LARGEST_SHORT_CUT = 1 << 31
_LEAST_INT = -(1 << 63)
_INT_LIMIT = 1 << 64
_PLAIN_NESTING = 16
_LARGEST_KEPT_BUFFER = 1 << 20

# What each item adds to a value's size, at the least.
_ITEM_BYTES = 1


class Tag:
    """Leads an array that stands for another type, and builds that type from the other items.

    Nesting thus stays msgpack's own, where an extension with a payload would need recursion.
    """

    def __init__(self, build: Callable[[list[Any]], object]) -> None:
        self.build = build


class Values:
    """Packs and unpacks values. `codec` is an `Extensions`, for the types that msgpack lacks."""

    def __init__(self, codec: Any) -> None:
        self._codec = codec
        self._idle_packers: list[Any] = []
        self._msgpack: Any = None
        self._unpack: Any = None
        self._ext_hook: Any = None

    def encode(self, value: object) -> bytes:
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
        if type(value) is int and not _LEAST_INT <= value < _INT_LIMIT:
            payload = _big_int_bytes(value)
            return _sized(0xC7, len(payload), b"\0" + payload)
        return self._pack(value)

    def decode(self, memory: Memory, at: int, length: int) -> Any:
        first = memory.byte(at)
        if 0xC4 <= first <= 0xC6:
            head = 1 + (1 << (first - 0xC4))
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
        return self._decode_with_library(memory, at, length)

    def _decode_with_library(self, memory: Memory, at: int, length: int) -> Any:
        try:
            if self._unpack is None:
                self._load_library()
            return self._unpack(
                memory.read(at, length),
                strict_map_key=False,
                unicode_errors="surrogatepass",
                ext_hook=self._ext_hook,
                list_hook=_from_array,
            )
        except (ValueError, TypeError, ArithmeticError, LookupError, RecursionError) as error:
            raise corrupt(memory.path, f"the value at byte {at} is malformed") from error
        except CodecError as error:
            raise Error(f"{memory.path} holds {error}") from error.__cause__

    def parts_of(self, value: object) -> Any:
        """What stands for a value that is not of msgpack's own types."""
        code, name, parts, _ = self._codec.take_apart(value)
        return [parts] if code is None else [name, *parts]

    def _load_library(self) -> None:
        msgpack = self._msgpack = libraries.load("msgpack")
        self._ext_hook = self._codec.read_extension
        self._unpack = msgpack.unpackb

    def _pack(self, value: object) -> bytes:
        if self._unpack is None:
            self._load_library()
        if _plain_size(value, _PLAIN_NESTING, _LARGEST_KEPT_BUFFER) < 0:
            value = Lowering(self._codec, self._msgpack.ExtType).lower(value, 0)
        # A packer is not for two threads at once, and keeps the largest buffer that it has used.
        try:
            packer = self._idle_packers.pop()
        except IndexError:
            packer = self._msgpack.Packer()
        try:
            data: bytes = packer.pack(value)
        except UnicodeEncodeError:  # Allowing surrogates from the start would slow every string.
            data = self._msgpack.packb(value, unicode_errors="surrogatepass")
        if len(data) <= _LARGEST_KEPT_BUFFER:
            self._idle_packers.append(packer)
        elif len(data) > _MAX_VALUE_BYTES + 5:
            raise too_large()
        return data


def is_int(first: int) -> bool:
    """Whether a value that starts with this byte is an `int`."""
    return first < 0x80 or first >= 0xE0 or 0xC7 <= first <= 0xC9 or 0xCC <= first <= 0xD8


class CodecError(Exception):
    """A sound value that the codec cannot build."""


class Lowering:
    """Turns one value into msgpack's own types, and holds it to the limits on the way."""

    def __init__(self, codec: Any, extension: Any) -> None:
        self._codec = codec
        self._extension = extension
        self._size = 0

    def lower(self, value: Any, nesting: int) -> Any:
        kind = type(value)
        self._size += len(value) if kind is str or kind is bytes else _ITEM_BYTES
        if self._size > _MAX_VALUE_BYTES:
            raise too_large()
        if kind is str or kind is bytes or kind is float or kind is bool or value is None:
            return value
        if kind is int:
            if _LEAST_INT <= value < _INT_LIMIT:
                return value
            return self._extension(0, _big_int_bytes(value))
        if kind is dict:
            _check_nesting(nesting)
            return self._lower_dict(value, nesting + 1)
        if kind is list:
            _check_nesting(nesting)
            return self._lower_items([], value, nesting + 1)
        code, name, parts, nests = self._codec.take_apart(value)
        if code is None:
            return self.lower(parts, nesting)
        tagged = [self._extension(code, name)]
        if not nests:
            return self._lower_items(tagged, parts, 0)
        _check_nesting(nesting)
        return self._lower_items(tagged, parts, nesting + 1)

    def _lower_items(self, array: list[Any], items: Any, nesting: int) -> list[Any]:
        for item in items:
            array.append(self.lower(item, nesting))
        return array

    def _lower_dict(self, items: dict[Any, Any], nesting: int) -> Any:
        lowered = {}
        for key, item in items.items():
            plain_key = key if type(key) is float else self.lower(key, nesting)
            lowered[_Hashable(plain_key) if type(plain_key) is list else plain_key] = self.lower(
                item, nesting
            )
        return lowered


class _Hashable(list[Any]):
    """An array that can be a dict's key until it is packed."""

    __hash__ = object.__hash__  # type: ignore[assignment]
    __eq__ = object.__eq__


def _plain_size(value: Any, nesting: int, room: int) -> int:
    """About how large a value is, or -1 unless it is small, shallow, and needs no lowering."""
    kind = type(value)
    if kind is str or kind is bytes:
        return len(value) if len(value) <= room else -1
    if kind is float or kind is bool or value is None:
        return _ITEM_BYTES
    if kind is int:
        return _ITEM_BYTES if _LEAST_INT <= value < _INT_LIMIT else -1
    if nesting == 0 or (kind is not dict and kind is not list):
        return -1
    size = _ITEM_BYTES
    if kind is dict:
        for key in value:
            if type(key) is not str:
                return -1
            size += len(key)
    for item in value.values() if kind is dict else value:
        item_size = _plain_size(item, nesting - 1, room - size)
        size += item_size + _ITEM_BYTES
        if item_size < 0 or size > room:
            return -1
    return size


def _big_int_bytes(number: int) -> bytes:
    length = number.bit_length() // 8 + 1
    if length > _MAX_VALUE_BYTES:
        raise too_large()
    return number.to_bytes(length, "big", signed=True)


def _from_array(items: list[Any]) -> Any:
    if items and type(items[0]) is Tag:
        tag: Tag = items.pop(0)
        return tag.build(items)
    return items


def _with_length(data: bytes, first_format: int) -> bytes:
    if len(data) > _MAX_VALUE_BYTES:
        raise too_large()
    return _sized(first_format, len(data), data)


def _sized(first_format: int, number: int, data: bytes) -> bytes:
    """Use the shortest of three formats in a row, which hold 1, 2 and 4 bytes of `number`."""
    step = 0 if number < 0x100 else 1 if number < 0x10000 else 2
    width = 1 << step
    return prefixed((first_format + step) << 8 * width | number, 1 + width, data)


def _check_nesting(nesting: int) -> None:
    if nesting >= _MAX_NESTING:
        raise ValueError(
            f"a value may nest {MAX_NESTING} deep; this one is deeper, or holds itself"
        )


def too_large() -> ValueError:
    return ValueError(
        f"a value may take 1 GiB ({MAX_VALUE_BYTES:,} bytes), and this one takes more"
    )


_MAX_VALUE_BYTES = MAX_VALUE_BYTES
_MAX_NESTING = MAX_NESTING
