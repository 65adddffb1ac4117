"""The bytes under a store: a file on disk, or private memory that stands in for one."""

from __future__ import annotations

import errno
import mmap
import os

from dststore.primitives.memory import Memory
from dststore.primitives.strings import keyed_hash
from dststore.storage import system
from dststore.storage.descriptor import Descriptor
from dststore.storage.layout import MAX_FILE_SIZE

_LEAST_GROWTH = 32 << 10
_DOUBLE_UNTIL = 2 << 20
_LONGEST_RANGE_SYNC = 4 << 20
_SYNC_AHEAD = 512 << 10
_HUGE_PAGE = 2 << 20
_MADV_HUGEPAGE = 14
_MADV_NOHUGEPAGE = 15

# Huge pages make a growing file fault less, but are read whole, which a store pays for once it
# outgrows memory, and written whole, which a small one would.
_SIZES_FOR_HUGE_PAGES = range(8 << 20, os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE // 4)

# Without a boot id, trust the page cache only for what this very process marked.
_PROCESS_TOKEN = os.urandom(16)


class Medium:
    """What a volume needs of the place where its bytes are kept."""

    path: str
    writable = True

    def map(self) -> mmap.mmap:
        raise NotImplementedError

    def grow(self, memory: Memory, needed: int) -> None:
        """Make `memory` at least `needed` bytes long, all of them safe to store into."""
        raise NotImplementedError

    def extend(self, mapping: mmap.mmap, size: int) -> mmap.mmap:
        raise NotImplementedError

    def identity(self) -> int:
        """A 40-bit number that stays the same for as long as the page cache is surely whole."""
        return 0

    def fill_holes(self) -> None:
        """Back every byte with a disk block: a copy of a store may be sparse."""

    def sync(self, memory: Memory) -> None:
        """Put everything on disk."""

    def sync_range(self, memory: Memory, start: int, stop: int) -> None:
        """Put at least this range on disk."""

    def close(self) -> None:
        """Give up what the system lent."""


class DiskFile(Medium):
    def __init__(self, descriptor: Descriptor, writable: bool) -> None:
        self.descriptor = descriptor
        self.path = descriptor.path
        self.writable = writable
        self._ready_until = 0  # For range syncs. Still 0 if there have been none.

    def map(self) -> mmap.mmap:
        return system.map_file(self.descriptor.fd, self.writable)

    def grow(self, memory: Memory, needed: int) -> None:
        if needed >= MAX_FILE_SIZE:
            raise OSError(errno.EFBIG, "a store cannot grow past 1 TiB; compact it", self.path)
        fd = self.descriptor.fd
        size = self.descriptor.size()
        if size < needed:
            try:
                system.allocate(fd, size, min(_roomy(size, needed), MAX_FILE_SIZE))
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise
                self._allocate_just(size, needed)
            size = self.descriptor.size()
        memory.extend(size)
        if size >= _SIZES_FOR_HUGE_PAGES.start:
            is_wanted = size in _SIZES_FOR_HUGE_PAGES and not self._ready_until
            system.advise(memory.mapping, _MADV_HUGEPAGE if is_wanted else _MADV_NOHUGEPAGE)

    def _allocate_just(self, size: int, needed: int) -> None:
        try:
            system.allocate(self.descriptor.fd, size, needed)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.path) from None

    def extend(self, mapping: mmap.mmap, size: int) -> mmap.mmap:
        if system.resize_map is None:
            return self.map()
        # Resizing keeps the page tables, which a new map would have to fault in again.
        system.resize_map(mapping, size)
        return mapping

    def identity(self) -> int:
        boot = system.boot_id() or _PROCESS_TOKEN
        return keyed_hash(b"%b %d %d" % (boot, *self.descriptor.inode), 1) >> 24

    def fill_holes(self) -> None:
        status = system.stat(self.descriptor.fd)
        if status.st_blocks * 512 < status.st_size:
            system.allocate(self.descriptor.fd, 0, status.st_size)

    def sync(self, memory: Memory) -> None:
        if system.is_too_short_to_sync(memory.mapping):  # Another handle grew the file.
            memory.reach(0, self.descriptor.size())
        system.sync(self.descriptor.fd, memory.mapping)

    def sync_range(self, memory: Memory, start: int, stop: int) -> None:
        if stop - start > _LONGEST_RANGE_SYNC:
            self.sync(memory)
            return
        system.sync_range(self.descriptor.fd, memory.mapping, start, stop)
        if system.is_linux() and min(stop + _LEAST_GROWTH, memory.size) > self._ready_until:
            self._make_ready(memory.mapping, stop)

    def _make_ready(self, mapping: mmap.mmap, tail: int) -> None:
        """Make the next range syncs cheap, by reading and syncing the space ahead of the tail now.

        Its blocks then count as written, which spares each later sync a journal commit, and it is
        cached in small pages, so that a short record does not dirty a large one.
        """
        fd = self.descriptor.fd
        stop = min(tail + _SYNC_AHEAD, len(mapping))
        if tail > self._ready_until:
            system.drop_cached(fd, mapping, tail - tail % _HUGE_PAGE)
        system.advise(mapping, _MADV_NOHUGEPAGE)
        system.advise(mapping, mmap.MADV_RANDOM)
        try:
            system.sync_range(fd, mapping, max(tail, self._ready_until) - 1, stop)
        finally:
            system.advise(mapping, mmap.MADV_NORMAL)
        self._ready_until = stop

    def close(self) -> None:
        self.descriptor.close()


class Scratch(Medium):
    """Anonymous memory, for an index that cannot be rebuilt in the file."""

    def __init__(self, path: str, size: int = mmap.PAGESIZE) -> None:
        self.path = path
        self._mapping = _anonymous(size)

    def map(self) -> mmap.mmap:
        return self._mapping

    def grow(self, memory: Memory, needed: int) -> None:
        memory.extend(needed + max(needed // 2, _LEAST_GROWTH))

    def extend(self, mapping: mmap.mmap, size: int) -> mmap.mmap:
        self._mapping = _anonymous(size)
        self._mapping[: len(mapping)] = mapping
        return self._mapping


def _anonymous(size: int) -> mmap.mmap:
    return mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)


def _roomy(size: int, needed: int) -> int:
    """A new size that leaves about a thirty-second ahead, in whole pages.

    Where each growth costs a new map, it leaves as much as the bound on a store's size allows.
    """
    if system.resize_map is None:
        ahead = max(needed // 6, min(needed, _DOUBLE_UNTIL), _LEAST_GROWTH)
        return -(-(needed + ahead) // mmap.PAGESIZE) * mmap.PAGESIZE
    unit = _HUGE_PAGE if size >= _SIZES_FOR_HUGE_PAGES.start else mmap.PAGESIZE
    return -(-max(needed, size + max(size // 32, _LEAST_GROWTH)) // unit) * unit
