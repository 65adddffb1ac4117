"""Values to msgpack and back. This twin calls the `msgpack` package, which is the reference."""

from __future__ import annotations

import os
from collections.abc import Callable

from dststore.hints import Any
from dststore.primitives.memory import Memory

# A byte string this long is not copied into the packed value, but becomes a piece of its own.
LONG_PIECE = 32 << 10

_PLAIN_NESTING = 16
_LARGEST_PLAIN = 1 << 20

_msgpack: Any = None


class Tag:
    """Leads an array that stands for another type, and builds that type from the other items.

    Nesting thus stays msgpack's own, where an extension with a payload would need recursion. With
    `takes_buffers`, `build` may be given a `bytearray` in place of `bytes`, to keep.
    """

    def __init__(self, build: Callable[[list[Any]], object], takes_buffers: bool = False) -> None:
        self.build = build
        self.takes_buffers = takes_buffers


def load_library() -> Any:
    """Import now what packing could need later."""
    global _msgpack
    if _msgpack is None:
        import msgpack

        _msgpack = msgpack
    return _msgpack


def learn_dates() -> None:
    """Say that `datetime` has been imported, so that the native twin can handle its types."""


def extension(code: int, payload: bytes) -> object:
    return load_library().ExtType(code, payload)


def pack_plain(value: object) -> bytes | list[Any] | None:
    """As `pack_lowered`, or `None` for a value that is large, deep or of a type that it lacks.

    The native twin also knows tuples, sets and the usual dates.
    """
    return None if _plain_size(value, _PLAIN_NESTING, _LARGEST_PLAIN) < 0 else _pack(value, None)


def pack_lowered(value: object) -> bytes | list[Any]:
    """The bytes, or a list of pieces, for msgpack's own types, `extension`s and `Buffer`s."""
    buffers: list[Any] = []

    def stand_in(buffer: Buffer) -> bytes:
        if len(buffer.data) < LONG_PIECE:
            return bytes(buffer.data)
        buffers.append(buffer.data)
        return token

    token = os.urandom(16)
    try:
        packed = _pack(value, stand_in)
    except ValueError:  # Before 1.2, msgpack's Python packer counts each dict as two levels.
        buffers.clear()
        packed = _pack_by_levels(value, stand_in)
    if not buffers:
        return packed
    *before, last = packed.split(b"\xc4\x10" + token)
    pieces = []
    for piece, data in zip(before, buffers, strict=True):
        width = 2 if len(data) < 1 << 16 else 4
        pieces += [piece + bytes([0xC4 + width // 2]) + len(data).to_bytes(width, "big"), data]
    return [*pieces, last]


class Buffer:
    """Bytes that are packed from where they lie. `data` is `bytes` or a flat view of bytes."""

    def __init__(self, data: bytes | memoryview) -> None:
        self.data = data


def copy_ahead(memory: Memory, at: int, length: int, crc: int) -> tuple[int, bytearray] | None:
    """Copy the buffer that makes up most of a value, verifying the whole value in the same pass.

    With `None`, the value has yet to be verified. `msgpack` could make no use of the copy.
    """
    return None


def unpack(
    memory: Memory,
    at: int,
    length: int,
    read_extension: Callable[[int, bytes], object],
    copied: tuple[int, bytearray] | None = None,
) -> Any:
    return load_library().unpackb(
        memory.read(at, length),
        strict_map_key=False,
        unicode_errors="surrogatepass",
        ext_hook=read_extension,
        list_hook=_from_array,
    )


def _from_array(items: list[Any]) -> Any:
    return items.pop(0).build(items) if items and type(items[0]) is Tag else items


def _pack(value: object, default: Callable[[Any], bytes] | None) -> bytes:
    packer = load_library().Packer(default=default, unicode_errors="surrogatepass")
    data: bytes = packer.pack(value)
    return data


def _pack_by_levels(value: Any, default: Callable[[Any], bytes]) -> bytes:
    if type(value) is dict:
        pieces = [load_library().Packer().pack_map_header(len(value))]
        value = [part for pair in value.items() for part in pair]
    elif isinstance(value, list):
        pieces = [load_library().Packer().pack_array_header(len(value))]
    else:
        return _pack(value, default)
    for item in value:
        pieces.append(_pack_by_levels(item, default))
    return b"".join(pieces)


def _plain_size(value: Any, nesting: int, room: int) -> int:
    """About how large a value is, or -1 unless it is small, shallow, and needs no lowering."""
    kind = type(value)
    if kind is str or kind is bytes:
        return len(value) if len(value) <= room else -1
    if kind is float or kind is bool or value is None:
        return 1
    if kind is int:
        return 1 if -(1 << 63) <= value < 1 << 64 else -1
    if nesting == 0 or (kind is not dict and kind is not list):
        return -1
    size = 1
    for item in [*value, *value.values()] if kind is dict else value:
        item_size = _plain_size(item, nesting - 1, room - size)
        size += item_size + 1
        if item_size < 0 or size > room:
            return -1
    return size
