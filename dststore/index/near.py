"""Keys within a Levenshtein distance of a text, counted in characters.

The state is one row of the usual table for each character read, kept to the band of cells that
can hold a distance within the limit. With swaps it is the optimal string alignment distance.
"""

from __future__ import annotations

from dststore.codec.keys import MAX_KEY_BYTES
from dststore.index.query import MAYBE, NO, Query, after_prefix
from dststore.primitives.memory import Words


class Near(Query):
    """A character is held as its UTF-8 bytes in one number.

    `states` has, for each depth: the characters read (from bit 34), the bytes that the next one
    still lacks (2 bits), and its bytes so far (32 bits).
    """

    def __init__(self, text: bytes, distance: int, swaps: bool) -> None:
        """`text` is an encoded text key, and its tag byte is matched exactly."""
        Query.__init__(self, text[:1], after_prefix(text[:1]))
        self._text = Words()
        self._first_bytes = Words()
        for byte in text[1:]:
            if byte & 0xC0 == 0x80:
                self._text.push(self._text.pop() << 8 | byte)
            else:
                self._text.push(byte)
                self._first_bytes.push(byte)
        self._limit = min(distance, max(self._text.count, MAX_KEY_BYTES))
        self._width = min(2 * self._limit, self._text.count) + 1
        self._swaps = swaps
        self._characters = Words()  # The one that led to each row.
        self._characters.push(0)
        self._cells = Words()
        for column in range(self._last_column(0) + 1):
            self._cells.push(column)

    def advance(self, depth: int, byte: int) -> int:
        if depth == 0:
            self.states.put(1, 0)
            return MAYBE if byte == self.start[0] else NO
        state = self.states.at(depth)
        row, lacking = state >> 34, state >> 32 & 3
        if lacking:
            character = (state & 0xFFFFFF) << 8 | byte
            lacking -= 1
        else:
            character = byte
            lacking = (byte >= 0xC0) + (byte >= 0xE0) + (byte >= 0xF0)
        if lacking:
            self.states.put(depth + 1, row << 34 | lacking << 32 | character)
            return MAYBE
        self.states.put(depth + 1, (row + 1) << 34)
        return MAYBE if self._fill_row(row + 1, character) <= self._limit else NO

    def _fill_row(self, row: int, character: int) -> int:
        """Returns the row's least distance."""
        least = left = self._limit + 1
        first = self._first_column(row)
        self._characters.put(row, character)
        for column in range(first, self._last_column(row) + 1):
            left = min(left, self._cell(row - 1, column)) + 1
            if column:
                differs = self._text.at(column - 1) != character
                left = min(left, self._cell(row - 1, column - 1) + differs)
                if self._swaps and self._is_swap(row, column):
                    left = min(left, self._cell(row - 2, column - 2) + 1)
            self._cells.put(row * self._width + column - first, left)
            least = min(least, left)
        return least

    def _is_swap(self, row: int, column: int) -> bool:
        """A swap costs no less than some cell of the row that it skips, so pruning still holds."""
        return (
            min(row, column) > 1
            and self._characters.at(row) == self._text.at(column - 2)
            and self._characters.at(row - 1) == self._text.at(column - 1)
        )

    def accepts(self, depth: int) -> bool:
        return self._distance_at(depth) <= self._limit

    def distance_to(self, key: bytes) -> int:
        """Of an encoded key that the query admits. No walk may be using the query."""
        for depth in range(len(key)):
            self.advance(depth, key[depth])
        return self._distance_at(len(key))

    def _distance_at(self, depth: int) -> int:
        return self._cell(self.states.at(depth) >> 34, self._text.count)

    def lowest(self, depth: int) -> int:
        return self._extreme_byte(depth, False)

    def highest(self, depth: int) -> int:
        return self._extreme_byte(depth, True)

    def _extreme_byte(self, depth: int, highest: bool) -> int:
        """Once every edit is spent, only the text's own next characters can follow."""
        if depth == 0:
            return self.start[0]
        state = self.states.at(depth)
        row = state >> 34
        extreme = 0 if highest else 255
        for column in range(self._first_column(row), self._last_column(row) + 1):
            distance = self._cell(row, column)
            if distance < self._limit or state >> 32 & 3:
                return 255 if highest else 0
            if distance == self._limit and column < self._text.count:
                byte = self._first_bytes.at(column)
                extreme = max(extreme, byte) if highest else min(extreme, byte)
        return extreme

    def _cell(self, row: int, column: int) -> int:
        first = self._first_column(row)
        if not first <= column <= self._last_column(row):
            return self._limit + 1
        return self._cells.at(row * self._width + column - first)

    def _first_column(self, row: int) -> int:
        return max(row - self._limit, 0)

    def _last_column(self, row: int) -> int:
        return min(row + self._limit, self._text.count)
