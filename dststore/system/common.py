"""The parts of the interface that need nothing of any one system. Most of them do nothing."""

from __future__ import annotations

import mmap
import os
import sys

from dststore.hints import Literal, Protocol

Hint = Literal["normal", "random", "huge pages", "small pages", "split", "unmap"]


# Files


def plug_standard_streams() -> None:
    """Keep our files off descriptors 0 to 2, where anybody's warning would overwrite them."""
    for stream in range(3):
        try:
            os.get_inheritable(stream)
        except OSError:
            # Read-only, so that writing fails as it did. A chroot may have no /dev.
            plug = os.open(os.devnull if os.path.exists(os.devnull) else "/", os.O_RDONLY)
            if plug > 2:  # Another thread was first.
                os.close(plug)


def open_unnamed(folder: str) -> int | None:
    """A new file that goes when it is closed, if the system and the folder allow one."""
    return None


# Waking


class Doorbell(Protocol):
    """Lets processes sleep until a word in the first page of a file changes."""

    def wait(self, at: int, word: int, seconds: float) -> bool:
        """Until a ring or a signal, unless the word has changed. `False` if `seconds` ran out."""

    def ring(self, at: int) -> None: ...


def doorbell_of(fd: int) -> Doorbell | None:
    """`None` where there is no such thing, so that the caller has to poll."""
    return None


def listen(fd: int) -> None:
    """Make `has_listeners` true for other descriptors, for as long as this one is open."""


def has_listeners(fd: int) -> bool:
    return False


# Paging


def advise(mapping: mmap.mmap, hint: Hint, start: int = 0, length: int = sys.maxsize) -> None:
    """Pass a hint about the map from `start`, which is page-aligned."""


def read_ahead(mapping: mmap.mmap, start: int, stop: int) -> None:
    """Hint that a range is about to be read."""


def drop_cached(fd: int, mapping: mmap.mmap, start: int) -> None:
    """Hint that clean pages from `start` on should leave the page cache."""


def drain_disk_cache(folder: str) -> None:
    """Hint that what the disk has been sent so far should be made to last now. It may take long."""


# Space


def shared_ranges(fd: int, start: int, stop: int) -> tuple[list[tuple[int, int]], int]:
    """The first parts of a range that share blocks with a copy, and where to ask for more."""
    return [], stop


def unshare(fd: int, start: int, stop: int) -> bool:
    """Give a range blocks of its own, if the system can. Others may write to it meanwhile."""
    return False


# The machine


def is_mount_point(path: str) -> bool:
    """False if unknown."""
    return False
