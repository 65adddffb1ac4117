"""Keys as bytes that sort as the keys do.

A key is a tag byte and a body. Inside a tuple, each item ends itself, so that a leading tuple is a
prefix of the bytes, as a leading string is.
"""

from __future__ import annotations

from dststore.errors import corrupt
from dststore.hints import Any
from dststore.primitives.memory import Memory
from dststore.primitives.strings import prefixed, tagged_text

Key = int | bytes | str | tuple[Any, ...]

MAX_KEY_BYTES = 65535
MAX_NESTING = 256

# An int's tag is _ZERO plus or minus its length in bytes; from _HUGE on, the length follows.
_ZERO = 0x20
_HUGE = 9
_BYTES = 0x30
_TEXT = 0x40
_TUPLE = 0x50
TAGS = bytes([*range(_ZERO - _HUGE, _ZERO + _HUGE + 1), _BYTES, _TEXT, _TUPLE])


def encode_key(key: object) -> bytes:
    encoded = encode_bound(key)
    if len(encoded) > _MAX_KEY_BYTES:
        raise _too_long(len(encoded))
    return encoded


def encode_bound(key: object) -> bytes:
    """As `encode_key`, for what is only compared with keys and so may be of any length."""
    if type(key) is str:
        return tagged_text(_TEXT, key)
    if type(key) is bytes:
        return prefixed(_BYTES, 1, key)
    if type(key) is int:
        return _encode_int(key)
    if isinstance(key, tuple):
        return _encode_tuple(key, 1)
    return encode_bound(_as_base_type(key))


def encode_prefix(prefix: object) -> bytes:
    if not isinstance(prefix, (str, bytes, tuple)):
        raise TypeError(f"a prefix is a str, bytes or tuple, not {type(prefix).__name__}")
    return encode_key(prefix)


def decode_key(memory: Memory, at: int, length: int) -> Any:
    tag = memory.byte(at)
    if tag == _BYTES:
        return memory.read(at + 1, length - 1)
    if tag == _TEXT:
        return memory.text(at + 1, length - 1)
    try:
        if _ZERO <= tag < _ZERO + 8:
            number = 0
            for index in range(tag - _ZERO):
                number = number << 8 | memory.byte(at + 1 + index)
            return number
        return _decode_item(memory.read(at, length) + b"\0", 0, 0)[0]
    except (ValueError, IndexError):
        raise corrupt(memory.path, f"the key at byte {at} is malformed") from None


def is_int_tag(tag: int) -> bool:
    return tag < _BYTES


def type_name(tag: int) -> str:
    """Of the keys that start with this byte."""
    return {_BYTES: "bytes", _TEXT: "str", _TUPLE: "tuple"}.get(tag, "int")


def _as_base_type(key: object) -> object:
    if isinstance(key, str):
        return str.__str__(key)
    if isinstance(key, bytes):
        return bytes(memoryview(key))
    if isinstance(key, int) and not isinstance(key, bool):
        return int.__index__(key)
    raise TypeError(f"a key is a str, bytes, int or a tuple of these, not {type(key).__name__}")


def _encode_int(number: int) -> bytes:
    if 0 <= number < _SMALL:
        return _encode_small(number)
    length = (number.bit_length() + 7) // 8
    if length > _MAX_KEY_BYTES:
        raise _too_long(length + 3)
    tag = min(length, _HUGE)
    size = length.to_bytes(2, "big") if tag == _HUGE else b""
    body = size + abs(number).to_bytes(length, "big")
    if number < 0:
        return prefixed(_ZERO - tag, 1, body.translate(_COMPLEMENT))
    return prefixed(_ZERO + tag, 1, body)


def _encode_small(number: int) -> bytes:
    length = 0
    while number >> 8 * length:
        length += 1
    return prefixed((_ZERO + length) << 8 * length | number, length + 1, b"")


def _encode_tuple(items: tuple[object, ...], nesting: int) -> bytes:
    if nesting > MAX_NESTING:
        raise ValueError(f"a key's tuples may nest {MAX_NESTING} deep, and this one is deeper")
    parts = [_TUPLE_START]
    for item in items:
        if isinstance(item, tuple):
            parts += (_encode_tuple(item, nesting + 1), b"\0")
        elif isinstance(item, (str, bytes)):
            parts += (_escaped(encode_bound(item)), b"\0")
        else:
            parts.append(encode_bound(item))
    return b"".join(parts)


def _escaped(data: bytes) -> bytes:
    for byte in data:
        if byte < 2:
            return data.replace(b"\1", b"\1\2").replace(b"\0", b"\1\1")
    return data


def _decode_item(data: bytes, at: int, nesting: int) -> tuple[Any, int]:
    """The item that starts at `at`, and where it ends."""
    tag = data[at]
    at += 1
    if tag == _TUPLE and nesting < MAX_NESTING:
        items = []
        while data[at]:
            item, at = _decode_item(data, at, nesting + 1)
            items.append(item)
        return tuple(items), at + 1
    if tag in (_TEXT, _BYTES):
        end = data.index(0, at)
        body = data[at:end].replace(b"\1\1", b"\0").replace(b"\1\2", b"\1")
        return body.decode("utf-8", "surrogatepass") if tag == _TEXT else body, end + 1
    length = abs(tag - _ZERO)
    if length > _HUGE:
        raise ValueError(tag)
    table = _COMPLEMENT if tag < _ZERO else None
    if length == _HUGE:
        length = int.from_bytes(data[at : at + 2].translate(table), "big")
        at += 2
    magnitude = int.from_bytes(data[at : at + length].translate(table), "big")
    return -magnitude if tag < _ZERO else magnitude, at + length


def _too_long(length: int) -> ValueError:
    return ValueError(f"a key may take {MAX_KEY_BYTES:,} bytes encoded, and this takes {length:,}")


_MAX_KEY_BYTES = MAX_KEY_BYTES
_TUPLE_START = bytes([_TUPLE])
_SMALL = 1 << 56
_COMPLEMENT = bytes(range(255, -1, -1))
