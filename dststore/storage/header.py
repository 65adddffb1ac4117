"""The start of the file: a preamble that never changes, and fields that say where the log stands.

A field is one aligned word that holds its own checksum, so it changes atomically.
"""

from __future__ import annotations

import struct
import zlib

from dststore.errors import NotAStoreError, VersionError, corrupt
from dststore.primitives.memory import Memory
from dststore.storage import layout
from dststore.storage.layout import MIXER, WORD_MASK

_PREAMBLE = struct.Struct("<8sQQ")
PREAMBLE_SIZE = _PREAMBLE.size + 8


class Header:
    def __init__(self, memory: Memory) -> None:
        self.memory = memory

    def get(self, field: int) -> int:
        word = self.memory.load(field)
        value = word >> 24
        if word != _sealed(field, value):
            raise corrupt(self.memory.path, f"the header fails its checksum at byte {field}")
        return value

    def hint(self, field: int) -> int:
        word = self.memory.load(field)
        return word >> 24 if word == _sealed(field, word >> 24) else 0

    def set(self, field: int, value: int) -> None:
        self.memory.store(field, _sealed(field, value))

    def format(self, seed: int) -> None:
        """Write the header of an empty log."""
        self.write_preamble(layout.FIRST_VERSION, seed)
        for field in layout.FIELDS:
            is_offset = field in (layout.COMMITTED, layout.TAIL, layout.SYNCED)
            self.set(field, layout.LOG_START if is_offset else 0)

    def write_preamble(self, version: int, seed: int) -> None:
        self.memory.write(0, _preamble(version, seed))


def _sealed(field: int, value: int) -> int:
    return value << 24 | ((value << 24 | field) * MIXER & WORD_MASK) >> 40


def _preamble(version: int, seed: int) -> bytes:
    body = _PREAMBLE.pack(layout.MAGIC, version, seed)
    return body + zlib.crc32(body).to_bytes(8, "little")


def read_seed(path: str, preamble: bytes) -> int:
    """The hash seed, from a file's first bytes, if they show a store that this release reads."""
    if not preamble.startswith(layout.MAGIC):
        raise NotAStoreError(
            f"{path} is not a dststore file; choose another path, or salvage it if it once was one"
        )
    version, seed = _PREAMBLE.unpack_from(preamble.ljust(PREAMBLE_SIZE))[1:]
    if preamble != _preamble(version, seed):
        raise corrupt(path, "the header fails its checksum")
    if not layout.FIRST_VERSION <= version <= layout.VERSION:
        raise VersionError(
            f"{path} has format version {version} and this release reads up to version "
            f"{layout.VERSION}; upgrade dststore"
        )
    return int(seed)
