"""The constants, the error and the warnings that diskcache's users know."""

from __future__ import annotations

import pickle
import sys
import warnings
from typing import Any


class Constant(tuple[str]):
    """A marker that prints and unpickles as its name."""

    def __new__(cls, name: str) -> Constant:
        return super().__new__(cls, (name,))

    def __repr__(self) -> str:
        return self[0]

    def __getnewargs__(self) -> tuple[str]:
        return (self[0],)


ENOVAL: Any = Constant("ENOVAL")
UNKNOWN: Any = Constant("UNKNOWN")

DBNAME = "cache.db"  # diskcache's file, which is never opened here.
STORE_NAME = "cache.dst"

MODE_NONE, MODE_RAW, MODE_BINARY, MODE_TEXT, MODE_PICKLE = range(5)

DEFAULT_SETTINGS: dict[str, Any] = {
    "statistics": 0,
    "tag_index": 0,
    "eviction_policy": "least-recently-stored",
    "size_limit": 1 << 30,
    "cull_limit": 10,
    "sqlite_auto_vacuum": 1,
    "sqlite_cache_size": 1 << 13,
    "sqlite_journal_mode": "wal",
    "sqlite_mmap_size": 1 << 26,
    "sqlite_synchronous": 1,
    "disk_min_file_size": 1 << 15,
    "disk_pickle_protocol": pickle.HIGHEST_PROTOCOL,
}
METADATA = {"count": 0, "size": 0, "hits": 0, "misses": 0}

# Only the names count. diskcache keeps statements of SQL under them.
EVICTION_POLICY: dict[str, dict[str, None]] = {
    name: {"init": None, "get": None, "cull": None}
    for name in ("none", "least-recently-stored", "least-recently-used", "least-frequently-used")
}


class Timeout(Exception):
    """Another writer held the cache for longer than its `timeout`."""


class UnknownFileWarning(UserWarning):
    """`check` found a file that is no part of the cache."""


class EmptyDirWarning(UserWarning):
    """`check` found an empty folder in the cache's directory."""


def warn(message: str) -> None:
    """Warn at the line of the user's program that led here."""
    level, frame = 1, sys._getframe()
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith("dststore."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)
