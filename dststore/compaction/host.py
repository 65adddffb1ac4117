"""What compaction needs of the open store that it works for. The layer above supplies both."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

from dststore.engine.view import View
from dststore.system.descriptor import Descriptor

T = TypeVar("T")


class Source(Protocol):
    """One file of the store. It may be replaced at any time, unless its lock is held."""

    descriptor: Descriptor

    def latest(self) -> View: ...
    def is_outdated(self) -> bool: ...


class Host(Protocol):
    path: str
    timeout: float

    def current_file(self) -> Source: ...

    def call_locked(self, function: Callable[[Source], T], *, waits: bool = True) -> T | None:
        """With the current file, between commits. `None` if it does not wait, and has no turn."""


def is_same_file(one: Source, other: Source) -> bool:
    return one.descriptor.inode == other.descriptor.inode
