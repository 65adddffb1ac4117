"""What is on record about one function's results, in a hidden table that all processes share.

A result is stored as the bare value, so the record says how it was made. The function's first
*edition* keeps results under the digests of their calls, and each later one under digests that
are salted. Where a result is found therefore tells which code made it, and with its expiry, when.
"""

from __future__ import annotations

import os
import struct
import sys
from hashlib import sha256
from typing import Any, NamedTuple

from dststore import Table
from dststore.memoize.plain import combined, of_plain

_TABLE = ".dststore/memoize"
_MOST_EDITIONS = 8  # The results of older ones are computed again.
_UNSALTED = bytes(8)
_EDITION = struct.Struct("<8s8sHd?")

PYTHON = sys.hexversion >> 16  # Code can be compared only within one version of its bytecode.


class Maker(NamedTuple):
    """What the results of one edition have in common."""

    code: bytes
    python: int
    ttl: float
    is_awaited: bool  # The function returned a coroutine, and the result is that one's.


class Edition(NamedTuple):
    salt: bytes
    maker: Maker | None  # Unknown for results that were stored with no record.

    def digest(self, call: bytes) -> bytes:
        return call if self.salt == _UNSALTED else sha256(call + self.salt).digest()


class Ledger:
    def __init__(self, table: Table[Any, Any], name: str) -> None:
        self._table = table.table(_TABLE, create=False)
        self._key = combined("function", [of_plain(table.name), of_plain(name)])[:16]
        self._parsed: tuple[bytes, list[Edition]] = b"", [Edition(_UNSALTED, None)]

    def editions(self) -> list[Edition]:
        """The newest first."""
        record, parsed = self._table.get(self._key, b""), self._parsed
        if record != parsed[0]:
            editions = [Edition(salt, Maker(*rest)) for salt, *rest in _EDITION.iter_unpack(record)]
            parsed = self._parsed = record, editions or [Edition(_UNSALTED, None)]
        return parsed[1]

    def edition_of(self, maker: Maker) -> Edition:
        """Inside a transaction. It is put on record if it is new."""
        editions = self.editions()
        for edition in editions:
            if edition.maker == maker:
                return edition
        known = [edition for edition in editions if edition.maker is not None]
        new = Edition(os.urandom(8) if known else _UNSALTED, maker)
        kept = [new, *known][:_MOST_EDITIONS]
        self._table[self._key] = b"".join(_EDITION.pack(salt, *made or ()) for salt, made in kept)
        return new

    # A call that was running while its result was forgotten must not store it.

    def forgettings(self, call: bytes) -> list[int]:
        """Counts that rise whenever the result of this call is forgotten, and seldom otherwise."""
        return self._table.get_many([self._key + b"all", self._counter_of(call)], 0)

    def note_forgetting(self, call: bytes) -> None:
        self._table.incr(self._counter_of(call))

    def note_clearing(self) -> None:
        self._table.incr(self._key + b"all")
        self._table.pop(self._key, None)

    def _counter_of(self, call: bytes) -> bytes:
        return self._key + call[:1]
