"""JSON read a value at a time, so that a huge array or object is never whole in memory."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from dststore.interchange.headers import comment_option
from dststore.interchange.records import InputError

# Byte-order marks turn up between values where files were joined.
_NOT_SPACE = re.compile(r"[^ \t\n\ufeff\x1a\x1e]")

# This close to the end of the buffer, an error or a number's end may be just a token cut in two.
_LONGEST_TOKEN = len(r"\ud83d\ude00") + 1


class JsonStream:
    """A cursor over JSON text. Its iterators yield the line on which each value begins."""

    def __init__(
        self, chunks: Iterator[str], object_hook: Callable[[dict[str, Any]], Any] | None = None
    ) -> None:
        self._chunks = chunks
        self._decode = json.JSONDecoder(object_hook=object_hook).raw_decode
        self._buffer = ""
        self._position = 0
        self._columns_dropped = 0  # of the line with which the buffer begins
        self.line = 1

    def peek(self) -> str:
        """Pass any white space and return the next character, or "" at the end."""
        if "!" <= (character := self._buffer[self._position : self._position + 1]) <= "~":
            return character
        while not (found := _NOT_SPACE.search(self._buffer, self._position)):
            self._advance(len(self._buffer))
            if not self._extend():
                return ""
        self._advance(found.start())
        return found[0]

    def comment_option(self) -> str | None:
        """The option that skips the line, if a comment starts at the cursor and fills it."""
        start = self._position - self._column()
        if start < 0 or self._buffer[start : self._position].strip():
            return None
        return comment_option(self._buffer[self._position : self._position + _LONGEST_TOKEN], [])

    def values(self) -> Iterator[tuple[int, Any]]:
        """Values that follow one another, as in JSON Lines."""
        while self.peek():
            yield self._value()

    def elements(self) -> Iterator[tuple[int, Any]]:
        """The elements of the array at the cursor."""
        for _ in self._items("[", "]"):
            yield self._value()

    def members(self) -> Iterator[tuple[int, str, Any]]:
        """The names and values of the object at the cursor."""
        for line, name in self.names():
            yield line, name, self._value()[1]

    def names(self) -> Iterator[tuple[int, str]]:
        """As `members`, but the caller must read or skip each value."""
        for _ in self._items("{", "}"):
            if self.peek() != '"':
                raise self._unexpected("a name in double quotes")
            line, name = self._value()
            self._take(":")
            yield line, name

    def skip(self) -> None:
        """Pass the value at the cursor. An array or object is read a part at a time."""
        if self.peek() not in ("[", "{"):
            self._value()
            return
        for _ in self.elements() if self.peek() == "[" else self.members():
            pass

    def _items(self, opener: str, closer: str) -> Iterator[None]:
        self._take(opener)
        if self.peek() == closer:
            self._take(closer)
            return
        yield
        while self._take("," + closer) == ",":
            yield

    def _take(self, allowed: str) -> str:
        character = self.peek()
        if not character or character not in allowed:
            raise self._unexpected(" or ".join(map(repr, allowed)))
        self._position += 1
        return character

    def _unexpected(self, expected: str) -> InputError:
        found = repr(self.peek()) if self.peek() else "the end of the file"
        return self._invalid(f"expected {expected}, found {found}")

    def _invalid(self, cause: str) -> InputError:
        if option := self.comment_option():
            cause += f"; if whole lines are comments, add {option}"
        return InputError(self.line, f"not valid JSON at column {self._column() + 1}: {cause}")

    def _column(self) -> int:
        newline = self._buffer.rfind("\n", 0, self._position)
        return self._position + (self._columns_dropped if newline < 0 else -newline - 1)

    def _value(self) -> tuple[int, Any]:
        if not self.peek():
            raise self._unexpected("a value")
        line = self.line
        while True:
            try:
                value, end = self._decode(self._buffer, self._position)
            except json.JSONDecodeError as error:
                cut_short = self._is_near_end(error.pos) or error.msg.startswith("Unterminated")
                if cut_short and self._extend():
                    continue
                self._advance(error.pos)
                raise self._invalid(re.sub(r"( starting)? at$", "", error.msg)) from None
            except RecursionError:
                raise InputError(line, "the JSON is nested too deeply") from None
            except ValueError as error:
                raise InputError(line, str(error)) from None
            if not (self._is_near_end(end) and self._extend()):
                self._advance(end)
                return line, value

    def _is_near_end(self, position: int) -> bool:
        return len(self._buffer) - position < _LONGEST_TOKEN

    def _advance(self, position: int) -> None:
        self.line += self._buffer.count("\n", self._position, position)
        self._position = position

    def _extend(self) -> bool:
        """At least double the unread text, so that retries cost a huge value only linear time."""
        unread = self._buffer[self._position :]
        pieces, added = [unread], 0
        for chunk in self._chunks:
            pieces.append(chunk)
            added += len(chunk)
            if added > len(unread):
                break
        if added:
            self._columns_dropped = self._column()
            self._buffer, self._position = "".join(pieces), 0
        return added > 0
