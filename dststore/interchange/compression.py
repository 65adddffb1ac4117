"""Files that are compressed, as their suffix says."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import IO, Any, cast

_BLOCK_BYTES = 1 << 16
_MODULES = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_SIGNATURES = {
    ".gz": rb"\x1f\x8b",
    ".bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    ".xz": rb"\xfd7zXZ\x00",
}


class CompressionError(ValueError):
    pass


def suffix_of_content(start: bytes) -> str | None:
    """The suffix that a file which starts so should have, if it is compressed."""
    return next((suffix for suffix, sign in _SIGNATURES.items() if re.match(sign, start)), None)


def inner_suffix(name: str) -> str:
    """The suffix that tells the format, such as ".csv" for "a.CSV.gz"."""
    stem, suffix = os.path.splitext(name.lower())
    return os.path.splitext(stem)[1] if suffix in _MODULES else suffix


def packing(name: str, stream: IO[bytes]) -> AbstractContextManager[IO[bytes]]:
    """A stream that writes to `stream`, compressed if `name` says so."""
    suffix = _suffix(name)
    if suffix not in _MODULES:
        return nullcontext(stream)
    if suffix == ".gz":  # Without the draft's name, and at the level that gzip itself uses.
        return cast("IO[bytes]", _module(suffix).GzipFile("", "wb", 6, stream, mtime=0))
    return cast("IO[bytes]", _module(suffix).open(stream, "wb"))


def unpacking(name: str, stream: io.BufferedReader) -> IO[bytes]:
    """The content of the file `name`. Browsers unpack a download, and may leave its suffix."""
    suffix = suffix_of_content(stream.peek(16)) if _suffix(name) in _MODULES else None
    if suffix is None:
        return stream
    module = _module(suffix)
    if suffix == ".gz":
        unpacked = module.open(stream)
        blocks = iter(lambda: unpacked.read(_BLOCK_BYTES), b"")
    else:
        blocks = _blocks(
            stream, module.BZ2Decompressor if suffix == ".bz2" else module.LZMADecompressor
        )
    return io.BufferedReader(_Unpacked(blocks), _BLOCK_BYTES)


def _suffix(name: str) -> str:
    return os.path.splitext(name)[1].lower()


def _module(suffix: str) -> Any:
    try:
        return import_module(_MODULES[suffix])
    except ImportError:
        raise CompressionError(
            f"this Python lacks the {_MODULES[suffix]} module, which {suffix} files need; "
            "use a pipe instead"
        ) from None


def _blocks(stream: IO[bytes], new_unpacker: Callable[[], Any]) -> Iterator[bytes]:
    """`bz2.open` and `lzma.open` would take a damaged second stream for the end of the file."""
    data = stream.read(_BLOCK_BYTES)
    while data:
        unpacker = new_unpacker()
        while not unpacker.eof:
            if unpacker.needs_input and not (data := data or stream.read(_BLOCK_BYTES)):
                raise EOFError("it ends too soon")
            yield unpacker.decompress(data, _BLOCK_BYTES)
            data = b""
        data = unpacker.unused_data.lstrip(b"\0")  # Streams may be padded.
        while not data and (more := stream.read(_BLOCK_BYTES)):
            data = more.lstrip(b"\0")


class _Unpacked(io.RawIOBase):
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = filter(None, blocks)
        self._rest = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            block = self._rest or next(self._blocks, b"")
        except Exception as error:  # Each library has errors of its own.
            if getattr(error, "errno", None) or isinstance(error, MemoryError):
                raise
            raise CompressionError(
                f"the compressed data is damaged or cut short ({error})"
            ) from None
        count = min(len(buffer), len(block))
        buffer[:count], self._rest = block[:count], block[count:]
        return count
