"""The interface of diskcache 5.6, on dststore: `import dststore.diskcache as diskcache`."""

import importlib
import sys
from typing import Any

from dststore import Error
from dststore.diskcache.core import (
    DEFAULT_SETTINGS,
    ENOVAL,
    EVICTION_POLICY,
    UNKNOWN,
    Cache,
    Disk,
    EmptyDirWarning,
    JSONDisk,
    Timeout,
    UnknownFileWarning,
)
from dststore.diskcache.fanout import FanoutCache
from dststore.diskcache.persistent import Deque, Index
from dststore.diskcache.recipes import (
    Averager,
    BoundedSemaphore,
    Lock,
    RLock,
    barrier,
    memoize_stampede,
    throttle,
)

__version__ = "5.6.3"  # Of the interface, for libraries that check it.

__all__ = [
    "DEFAULT_SETTINGS",
    "ENOVAL",
    "EVICTION_POLICY",
    "UNKNOWN",
    "Averager",
    "BoundedSemaphore",
    "Cache",
    "Deque",
    "Disk",
    "EmptyDirWarning",
    "FanoutCache",
    "Index",
    "JSONDisk",
    "Lock",
    "RLock",
    "Timeout",
    "UnknownFileWarning",
    "barrier",
    "install",
    "memoize_stampede",
    "throttle",
]


def install() -> None:
    """Make `import diskcache` give this package. Call it before anything imports diskcache."""
    if sys.modules.setdefault("diskcache", sys.modules[__name__]) is not sys.modules[__name__]:
        raise Error("diskcache has been imported already; call install() before that import")
    for name in ("core", "fanout", "persistent", "recipes"):
        sys.modules[f"diskcache.{name}"] = sys.modules[f"{__name__}.{name}"]


def __getattr__(name: str) -> Any:
    if name == "DjangoCache":  # It imports Django.
        return importlib.import_module(f"{__name__}.djangocache").DjangoCache
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
