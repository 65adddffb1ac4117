"""A persistent key-value store in one memory-mapped file, as easy to use as a dict."""

import sys

from dststore.hints import TYPE_CHECKING
from dststore.primitives import linked as _linked

if sys.platform not in ("linux", "darwin", "win32") or sys.maxsize < 1 << 32:
    raise ImportError(
        "dststore runs on 64-bit Linux, macOS and Windows, "
        f"and this is a {sys.maxsize.bit_length() + 1}-bit Python on {sys.platform}"
    )

_linked.prefer_compiled()

# ruff: noqa: E402
from dststore.api.store import Store, open
from dststore.api.table import Snapshot, Table
from dststore.codec.keys import Key
from dststore.codec.limits import ABSENT
from dststore.codec.registry import Codec, Foreign
from dststore.errors import (
    ClosedError,
    CorruptError,
    DuplicateError,
    Error,
    LeaseLost,
    LockTimeout,
    NotAStoreError,
    ReadOnlyError,
    SignatureError,
    VersionError,
)
from dststore.index.kinds import INDEXES
from dststore.primitives.process import COMPILED

__version__ = "1.1.0"

__all__ = [
    "ABSENT",
    "COMPILED",
    "INDEXES",
    "Branch",
    "Change",
    "ClosedError",
    "Codec",
    "Condition",
    "CorruptError",
    "Counts",
    "DuplicateError",
    "Error",
    "FailedJob",
    "Field",
    "FieldIndex",
    "Foreign",
    "Job",
    "Key",
    "LeaseLost",
    "LockTimeout",
    "NotAStoreError",
    "Queue",
    "ReadOnlyError",
    "SalvageReport",
    "Selection",
    "SignatureError",
    "Snapshot",
    "Stats",
    "Store",
    "Table",
    "VersionError",
    "Watcher",
    "field",
    "open",
    "salvage",
]

if TYPE_CHECKING:
    from dststore.api.indexing import FieldIndex
    from dststore.api.selection import Selection
    from dststore.api.watcher import Change, Watcher
    from dststore.queue import Counts, FailedJob, Job, Queue
    from dststore.search.conditions import Condition, Field, field
    from dststore.upkeep.salvage import SalvageReport, salvage
    from dststore.upkeep.shape import Branch, Stats
else:
    # Many programs use none of these, and `dataclasses` takes longer to import than all the rest.
    _LATE = {
        "Condition": "search.conditions",
        "Field": "search.conditions",
        "field": "search.conditions",
        "FieldIndex": "api.indexing",
        "Selection": "api.selection",
        "Change": "api.watcher",
        "Watcher": "api.watcher",
        "Counts": "queue",
        "FailedJob": "queue",
        "Job": "queue",
        "Queue": "queue",
        "Branch": "upkeep.shape",
        "Stats": "upkeep.shape",
        "SalvageReport": "upkeep.salvage",
        "salvage": "upkeep.salvage",
        "_unpickle": "legacy",
    }
    __path__.append(f"{__path__[0]}/legacy")

    def __getattr__(name: str) -> object:
        import importlib

        if name not in _LATE:
            raise AttributeError(f"module 'dststore' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"dststore.{_LATE[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
