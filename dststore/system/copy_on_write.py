"""Makes sure of the room that overwriting takes on a file system that copies on write.

A store into a map that finds no room there is a SIGBUS.
"""

from __future__ import annotations

import errno
import os
import sys

from dststore import system
from dststore.system import filesystems, space
from dststore.system.descriptor import Descriptor

_HEAD = 2 << 20  # A store into the header dirties a cached page of up to this size.
_END = sys.maxsize
_AT_A_TIME = 16 << 20


class Overwriting:
    """Its methods raise `OSError` if there is no room. They need no lock."""

    def __init__(self, descriptor: Descriptor) -> None:
        self._descriptor = descriptor
        self._kind = system.filesystem_kind(descriptor.fd)
        self._has_seen_all = False

    def prepare_header(self) -> None:
        self._prepare(_HEAD, space.FOR_DRAFTS)

    def prepare_file(self) -> None:
        """Call before the first write, and then now and then, for a copy that is made meanwhile."""
        if self._has_seen_all and self._kind in filesystems.MAY_SHARE_BLOCKS:
            # A copy shares all of the file, so a few extents tell. Any handle unshares the head.
            fd = self._descriptor.fd
            if not any(system.shared_ranges(fd, at, _END)[0] for at in (0, _HEAD)):
                return
        self._has_seen_all = False
        self._prepare(_END, space.FOR_CLEARING)
        self._has_seen_all = True

    def _prepare(self, stop: int, quarters: int) -> None:
        if self._kind in filesystems.ALWAYS_COPYING:
            self._require(0, space.FOR_CLEARING, f"{self._kind} needs room even to overwrite")
        elif self._kind in filesystems.MAY_SHARE_BLOCKS and (shared := self._shared_until(stop)):
            size = sum(end - start for start, end in shared)
            cause = f"the store shares {size / 2**20:,.1f} MiB with a copy, and needs its own"
            self._require(size, quarters, cause)  # Trying would only fill the disk.
            try:
                self._unshare(shared)
            except OSError as error:
                raise self._error(error.errno or errno.EIO, cause) from None

    def _shared_until(self, stop: int) -> list[tuple[int, int]]:
        shared, at = [], 0
        while at < stop:
            more, at = system.shared_ranges(self._descriptor.fd, at, stop)
            shared += more
        return shared

    def _unshare(self, shared: list[tuple[int, int]]) -> None:
        """From the end, so that other handles still see the signs of a copy if this one dies."""
        for start, end in reversed(shared):
            for at in reversed(range(start, end, _AT_A_TIME)):
                if not system.unshare(self._descriptor.fd, at, min(at + _AT_A_TIME, end)):
                    return

    def _require(self, size: int, quarters: int, cause: str) -> None:
        if size > space.spare_bytes(self._descriptor, quarters):
            raise self._error(errno.ENOSPC, cause)

    def _error(self, code: int, cause: str) -> OSError:
        return OSError(code, f"{os.strerror(code)}: {cause}", self._descriptor.path)
