"""Searches of a table by its keys: ranges, prefixes, patterns and near misses."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Iterator

from dststore.api.dictionary import Dictionary, K, V
from dststore.codec.keys import MAX_KEY_BYTES, Key, encode_bound, encode_key
from dststore.hints import Any
from dststore.index.query import between


class KeyQueries(Dictionary[K, V]):
    """The part of `Table` that answers in key order, whatever the index."""

    def __reversed__(self) -> Iterator[K]:
        return self.scan_keys(reverse=True)

    def scan(
        self,
        start: Key | None = None,
        stop: Key | None = None,
        *,
        prefix: str | bytes | tuple[Any, ...] | None = None,
        reverse: bool = False,
    ) -> Iterator[tuple[K, V]]:
        """Pairs in key order, for `start <= key < stop` and keys that begin with `prefix`."""
        return self._iterate(between(start, stop, prefix), True, reverse, True, True)

    def scan_keys(
        self,
        start: Key | None = None,
        stop: Key | None = None,
        *,
        prefix: str | bytes | tuple[Any, ...] | None = None,
        reverse: bool = False,
    ) -> Iterator[K]:
        """As `scan`, keys only."""
        return self._iterate(between(start, stop, prefix), True, reverse, True, False)

    def delete_range(
        self,
        start: Key | None = None,
        stop: Key | None = None,
        *,
        prefix: str | bytes | tuple[Any, ...] | None = None,
    ) -> int:
        """Remove the keys that `scan` would give, in one transaction, and return how many."""
        query = between(start, stop, prefix)
        removed = 0
        with self._transaction():
            # The walk sees the table as it was. In key order, it might have to hold every key.
            for key in self._iterate(query, False, False, True, False):
                with contextlib.suppress(KeyError):  # It may have expired this instant.
                    del self[key]
                    removed += 1
        return removed

    def longest_prefix(self, text: str | bytes | tuple[Any, ...]) -> K | None:
        """The longest stored key that `text` starts with."""
        if not isinstance(text, (str, bytes, tuple)):
            raise TypeError(
                f"longest_prefix takes a str, bytes or tuple, not {type(text).__name__}"
            )
        key: K | None = self._longest_prefix(encode_bound(text[:MAX_KEY_BYTES])[:MAX_KEY_BYTES])
        return key

    def match(self, pattern: str) -> Iterator[str]:
        r"""`str` keys that fit, in key order. `?` is one character, `*` any run, `\` escapes."""
        from dststore.index.pattern import Pattern

        return self._iterate(Pattern(_encode_text(pattern)), True, False, True, False)

    def near(
        self, text: str, distance: int = 1, *, swaps: bool = False, nearest_first: bool = False
    ) -> Iterator[str]:
        """`str` keys within an edit distance of `text`, in key order or else `nearest_first`.

        With `swaps`, exchanging two neighbouring characters is one edit.
        """
        from dststore.index.near import Near

        if operator.index(distance) < 0:
            raise ValueError(f"distance must be 0 or more, not {distance}")
        query = Near(_encode_text(text), min(distance, MAX_KEY_BYTES), swaps)
        keys: Iterator[str] = self._iterate(query, True, False, True, False)
        if not nearest_first:
            return keys
        found = list(keys)
        found.sort(key=lambda key: query.distance_to(encode_key(key)))
        return iter(found)


def _encode_text(text: object) -> bytes:
    if not isinstance(text, str):
        raise TypeError(f"expected a str, not {type(text).__name__}")
    return encode_key(text)
