"""Takes disk space for a file, and leaves enough with which to give space back.

Emptying a store takes a few records and then a new file. So the last of a volume is a reserve, and
each kind of write may take only so much of it.
"""

from __future__ import annotations

import contextlib
import errno
import mmap
import os
from collections.abc import Iterator

from dststore import system
from dststore.system.descriptor import Descriptor

# How many quarters of the reserve a write must leave.
FOR_PUTS = 4
FOR_DELETES = 2
FOR_CLEARING = 1
FOR_DRAFTS = 0

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_LEAST_RESERVE = 64 << 10
_LARGEST_RESERVE = 4 << 20


def spare_bytes(descriptor: Descriptor, quarters: int = FOR_PUTS) -> int:
    """What is free beyond so much of the reserve. It is negative once that has been touched."""
    free, _, total = system.disk_space(descriptor.fd)
    return free - _reserve(total) * quarters // 4


def allocate(descriptor: Descriptor, size: int, needed: int, wanted: int, quarters: int) -> None:
    """Grow the file from `size` to at least `needed`, and if there is much room, to `wanted`."""
    free, free_to_root, total = system.disk_space(descriptor.fd)
    spare = free - _reserve(total) - (needed - size)
    if spare >= 0:
        _allocate_ahead(descriptor.fd, size, needed, min(wanted, needed + spare // 8))
        return
    kept = _reserve(total) * quarters // 4
    if needed - size + kept > free_to_root:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    with _held_back(os.path.dirname(descriptor.path), kept):
        _allocate_ahead(descriptor.fd, size, needed, needed + -needed % mmap.PAGESIZE)


def _allocate_ahead(fd: int, size: int, needed: int, wanted: int) -> None:
    try:
        system.allocate(fd, size, max(wanted - wanted % mmap.PAGESIZE, needed))
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        system.allocate(fd, size, needed)


@contextlib.contextmanager
def _held_back(folder: str, size: int) -> Iterator[None]:
    """Only trying tells how much of what is kept for root this process may use."""
    fd = system.open_unnamed(folder) if size else None
    try:
        if fd is not None:
            system.allocate(fd, 0, size)
        yield
    finally:
        if fd is not None:
            system.close(fd)


def _reserve(total: int) -> int:
    return min(max(total // 32, _LEAST_RESERVE), _LARGEST_RESERVE)
