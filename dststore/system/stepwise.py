"""Replaces a file where a rename cannot, as on Windows while the old one is mapped.

1. The source is renamed to the hidden name NEW.
2. The file at the path is renamed to the hidden name OLD.
3. NEW is renamed to the path.
4. OLD is discarded.

A journal keeps these in order, so a crash leaves the first few. The path is empty only between 2
and 3, which is also the only time at which both NEW and OLD exist. Whoever finds it empty takes the
guard that the replacer holds throughout, and if both are then still there, puts OLD back. With OLD
alone, the user has deleted the store since, and it must not come back.
"""

from __future__ import annotations

import contextlib
import errno
import os
import zlib
from collections.abc import Callable
from typing import Protocol, TypeVar

T = TypeVar("T")

_LONGEST_NAME = 200


class Steps(Protocol):
    def exists(self, path: str) -> bool: ...

    def move(self, source: str, target: str) -> None:
        """To a name that is free."""

    def discard(self, path: str) -> None:
        """Free the name at once, though the file may be in use."""

    def guard(self, path: str) -> contextlib.AbstractContextManager[object]:
        """A lock on the path, which dies with its holder."""


def hidden_names(path: str) -> tuple[str, str]:
    """NEW and OLD."""
    folder, name = os.path.split(path)
    if len(name) > _LONGEST_NAME:
        name = f"{zlib.crc32(os.fsencode(name)):08x}"
    stem = os.path.join(folder, f".{name}.dststore-")
    return f"{stem}new", f"{stem}old"


def replace(steps: Steps, source: str, path: str) -> None:
    """If it fails, the source and the file at the path are both where they were, or both moved."""
    new, old = hidden_names(path)
    with steps.guard(path):
        _settle(steps, path)
        if not steps.exists(path):
            steps.move(source, path)
            return
        try:
            steps.move(source, new)
            steps.move(path, old)
            steps.move(new, path)
        except BaseException:
            _put_back(steps, path)
            if steps.exists(new):
                steps.move(new, source)
            raise
        finally:
            with contextlib.suppress(OSError):  # The next replacement tries again.
                _settle(steps, path)


def find(steps: Steps, path: str, use: Callable[[], T], *, creates: bool = False) -> T:
    """Call `use`, which looks for the path, at a moment when no replacement has emptied it."""
    if not creates:
        with contextlib.suppress(OSError):  # Meeting a rename can fail in more ways than one.
            return use()
    with steps.guard(path):
        _put_back(steps, path)
        return use()


def tidy(steps: Steps, path: str) -> None:
    with steps.guard(path):
        _settle(steps, path)


def _put_back(steps: Steps, path: str) -> None:
    new, old = hidden_names(path)
    if steps.exists(old) and steps.exists(new):
        if steps.exists(path):
            cause = f"another file took its place while it was set aside; the store is in {old}"
            raise OSError(errno.EINVAL, cause, path)
        steps.move(old, path)


def _settle(steps: Steps, path: str) -> None:
    _put_back(steps, path)
    for leftover in hidden_names(path):
        if steps.exists(leftover):
            steps.discard(leftover)
