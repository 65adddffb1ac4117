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

_WITHOUT_A_LONE_CR = (None, "\n", "\r\n", ("\n", "\r\n"))  # as a decoder tells what it has seen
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
    """A stream read once as text. Every line ends in a plain newline, but in `exact_lines`.

    `head` is the beginning, for detecting the format; the other readings include it.
    """

    def __init__(self, stream: IO[bytes], encoding: str | None = None) -> None:
        self.bytes_read = 0
        self._stream = stream
        self._rest = self._decode(encoding)
        self._start = next(self._rest, "").lstrip("\ufeff")
        self.head_is_all = self.bytes_read < CHUNK_BYTES
        if self.head_is_all:
            self._start += "".join(self._rest)
        self.head = _with_newlines(self._start)

    def head_lines(self) -> list[str]:
        """The lines that are whole in `head`."""
        lines = io.StringIO(self.head).readlines()
        return lines if self.head_is_all else lines[:-1] or lines

    def chunks(self) -> Iterator[str]:
        return chain([self.head], map(_with_newlines, self._rest))

    def lines(self) -> Iterator[str]:
        """Each line with its newline. Unlike `str.splitlines`, nothing else ends a line."""
        return _lines(self.chunks())

    def exact_lines(self) -> Iterator[str]:
        """Each line with the ending that it has in the file, which may be part of a cell."""
        return _lines(chain([self._start], self._rest))

    def _read(self) -> bytes:
        data = self._stream.read(CHUNK_BYTES)
        self.bytes_read += len(data)
        return data

    def _decode(self, declared: str | None) -> Iterator[str]:
        data = self._read()
        marked = _marked_encoding(data)
        encoding = marked or declared or _unmarked_encoding(data)
        decoder = codecs.getincrementaldecoder(encoding)()
        newlines = io.IncrementalNewlineDecoder(None, translate=False)  # Keeps each CRLF whole.
        line, is_ascii = 1, True
        while True:
            try:
                chunk = newlines.decode(decoder.decode(data, not data), not data)
            except UnicodeDecodeError as error:
                good = error.object[: error.start].decode(encoding, "replace")
                above = _with_newlines(newlines.decode(good, True)).split("\n")[:-1]
                is_ascii &= all(map(str.isascii, above))
                is_certain = marked is not None or (encoding == "utf-8" and not is_ascii)
                raise InputError(line + len(above), _explain(error, encoding, is_certain)) from None
            line += chunk.count("\n")
            if newlines.newlines not in _WITHOUT_A_LONE_CR:
                line += chunk.count("\r") - chunk.count("\r\n")
            is_ascii &= chunk.isascii()
            yield chunk
            if not data:
                return
            data = self._read()


def without_comments(lines: Iterable[str], marks: tuple[str, ...]) -> Iterator[str]:
    return ("\n" if marks and line.startswith(marks) else line for line in lines)


def _with_newlines(chunk: str) -> str:
    return chunk.replace("\r\n", "\n").replace("\r", "\n") if "\r" in chunk else chunk


def _lines(chunks: Iterator[str]) -> Iterator[str]:
    return chain.from_iterable(_whole_lines(chunks))


def _whole_lines(chunks: Iterator[str]) -> Iterator[Iterable[str]]:
    unfinished: list[str] = []
    for chunk in chunks:
        if end := max(chunk.rfind("\n"), chunk.rfind("\r")) + 1:
            yield io.StringIO("".join([*unfinished, chunk[:end]]), newline="")
            unfinished.clear()
        unfinished.append(chunk[end:])
    if last := "".join(unfinished).removesuffix("\x1a"):  # DOS's end-of-file mark
        yield [last]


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


def _explain(error: UnicodeDecodeError, encoding: str, is_certain: bool) -> str:
    """Code pages cannot be told apart with certainty, so show how the likeliest would read."""
    cause = f"byte 0x{error.object[error.start]:02x} is not valid {encoding}"
    if is_certain:
        return f"{cause}, as the text above it is; the file is damaged here, or mixes encodings"
    if encoding != "utf-8":
        return f"{cause}; the file is damaged, or needs another --encoding"
    before = error.object[max(0, error.start - 15) : error.start].split(b"\n")[-1]
    after = error.object[error.start : error.start + 15].splitlines()[0]
    reading = (before + after).decode("cp1252", "replace")
    others = "the file's own (cp1250, cp1251, shift_jis, ...)"
    if "\ufffd" in reading:
        return f"{cause}; give --encoding {others}"
    return f"{cause}; if {reading!r} reads right, add --encoding cp1252, or else name {others}"
