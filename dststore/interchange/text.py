"""Bytes to text: the one place that deals with encodings and line endings."""

from __future__ import annotations

import codecs
import io
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO

from dststore.interchange import compression
from dststore.interchange.records import InputError

CHUNK_BYTES = 1 << 18

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "this is a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "this is an Excel workbook; save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "this is compressed; use: zstd -dc FILE | dststore import DB -",
    b"SQLite format 3\x00": "this is an SQLite database; save its table as CSV",
}


class Text:
    """A stream read once as text, in which every line ends in a plain newline.

    `head` is the beginning, for detecting the format; `chunks` and `lines` include it.
    """

    def __init__(self, stream: IO[bytes], encoding: str | None = None) -> None:
        self.bytes_read = 0
        self._stream = stream
        self._rest = self._decode(encoding)
        self.head = next(self._rest, "").lstrip("\ufeff")
        self.head_is_all = self.bytes_read < CHUNK_BYTES
        if self.head_is_all:
            self.head += "".join(self._rest)

    def head_lines(self) -> list[str]:
        """The lines that are whole in `head`."""
        lines = io.StringIO(self.head).readlines()
        return lines if self.head_is_all else lines[:-1] or lines

    def chunks(self, comment: str | None = None) -> Iterator[str]:
        """With `comment`, each line that starts so is blank."""
        if comment:
            return without_comments(self.lines(), comment)
        return chain([self.head], self._rest)

    def lines(self) -> Iterator[str]:
        """Each line with its newline. Unlike `str.splitlines`, nothing else ends a line."""
        unfinished: list[str] = []
        for chunk in self.chunks():
            whole, newline, tail = chunk.rpartition("\n")
            if newline:
                yield from io.StringIO("".join([*unfinished, whole, newline]))
                unfinished.clear()
            unfinished.append(tail)
        if last := "".join(unfinished).removesuffix("\x1a"):  # DOS's end-of-file mark
            yield last

    def _read(self) -> bytes:
        data = self._stream.read(CHUNK_BYTES)
        self.bytes_read += len(data)
        return data

    def _decode(self, declared: str | None) -> Iterator[str]:
        data = self._read()
        encoding = _marked_encoding(data) or declared or _unmarked_encoding(data)
        decoder = codecs.getincrementaldecoder(encoding)()
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        line = 1
        while True:
            try:
                chunk = newlines.decode(decoder.decode(data, not data), not data)
            except UnicodeDecodeError as error:
                good = error.object[: error.start].decode(encoding, "replace")
                line += newlines.decode(good, True).count("\n")
                raise InputError(line, _explain(error, encoding)) from None
            line += chunk.count("\n")
            yield chunk
            if not data:
                return
            data = self._read()


def without_comments(lines: Iterable[str], mark: str | None) -> Iterator[str]:
    return ("\n" if mark and line.startswith(mark) else line for line in lines)


def _marked_encoding(start: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)


def _unmarked_encoding(start: bytes) -> str:
    for signature, advice in _NOT_TEXT.items():
        if start.startswith(signature):
            raise InputError(1, advice)
    if suffix := compression.suffix_of_content(start):
        raise InputError(
            1, f"this is compressed; unpack it, or give it a name that ends in {suffix}"
        )
    if b"\0" not in start:
        return "utf-8"
    # In the wide encodings, zeros pad ASCII characters: newlines and delimiters at the least.
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(start)
        except UnicodeDecodeError:
            continue
        mostly_ascii = 2 * len(text.encode("ascii", "ignore")) > len(text)
        whole_lines = 2 * text.count("\n") > start.count(b"\n") > 0
        if "\0" not in text and (mostly_ascii or whole_lines):
            return encoding
    raise InputError(
        start.count(b"\n", 0, start.index(b"\0")) + 1,
        "a zero byte, so this seems not to be text; if it is, give its --encoding, such as utf-8",
    )


def _explain(error: UnicodeDecodeError, encoding: str) -> str:
    """Code pages cannot be told apart with certainty, so show how the likeliest would read."""
    cause = f"byte 0x{error.object[error.start]:02x} is not valid {encoding}"
    if encoding != "utf-8":
        return f"{cause}; the file is damaged, or needs another --encoding"
    before = error.object[max(0, error.start - 15) : error.start].split(b"\n")[-1]
    after = error.object[error.start : error.start + 15].splitlines()[0]
    reading = (before + after).decode("cp1252", "replace")
    return (
        f"{cause}; if {reading!r} reads right, add --encoding cp1252, "
        "or else name the file's own (cp1250, cp1251, shift_jis, ...)"
    )
