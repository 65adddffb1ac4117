"""The bytes under a store: a file on disk, or private memory that stands in for one."""

from __future__ import annotations

import contextlib
import errno
import mmap
import os
from functools import partial

from dststore import system
from dststore.primitives.memory import Memory
from dststore.primitives.strings import keyed_hash
from dststore.storage.layout import MAX_FILE_SIZE
from dststore.system import space
from dststore.system.copy_on_write import Overwriting
from dststore.system.descriptor import Descriptor
from dststore.system.finalizers import LastAct, drop_in_background
from dststore.system.paging import Drain, Pager

_WRITERS = 3  # The byte that each writable map locks, shared, where syncs need to know of it.
_LEAST_GROWTH = 32 << 10
_WORTH_A_GROWTH = 256 << 10  # Writing so much takes long enough to hide what growing costs.
_DOUBLE_UNTIL = 2 << 20
LONGEST_RANGE_SYNC = 4 << 20
_SYNC_AHEAD = 512 << 10
_DRAIN_EVERY = 16 << 20
_HUGE_PAGE = 2 << 20
_HUGE_PAGES_FROM = 8 << 20
_SLOW_TO_UNMAP = 32 << 20
_SLOW_TO_FREE = 4 << 20  # A volume that discards freed blocks at once can take 100 ms.

# Without a boot id, trust the page cache only for what this very process marked.
_PROCESS_TOKEN = os.urandom(16)


class Medium:
    """What a volume needs of the place where its bytes are kept."""

    path: str
    pager: Pager
    writable = True
    is_frugal = False  # Whether its size matters more than having huge pages early.

    def map(self) -> mmap.mmap:
        raise NotImplementedError

    def grow(self, memory: Memory, needed: int, quarters: int) -> None:
        """Make `memory` at least `needed` bytes long, all of them safe to store into.

        So many `quarters` of the disk's reserve must stay free.
        """
        raise NotImplementedError

    def follow_growth(self, memory: Memory) -> None:
        """Take in what other writers have added. Only under the lock, as it sets the length."""

    def extend(self, mapping: mmap.mmap, size: int) -> mmap.mmap:
        raise NotImplementedError

    def lend(self, size: int) -> mmap.mmap:
        """A read-only map of at least so many bytes, which its users may keep for any time."""
        raise NotImplementedError

    def identity(self) -> int:
        """A 40-bit number that stays the same for as long as the page cache is surely whole."""
        return 0

    def is_file(self, descriptor: Descriptor) -> bool:
        return False

    def share_byte(self, byte: int) -> None:
        """Lock one byte, shared, until this is closed."""

    def fill_holes(self) -> None:
        """Back every byte with a disk block: a copy of a store may be sparse."""

    def has_unseen_stores(self) -> bool:
        """Whether another map may have changes that our syncs miss, unless we `adopt` them."""
        return False

    def adopt(self, memory: Memory, start: int, stop: int) -> None:
        """Make our next sync cover a range, which nobody may be changing."""

    def prepare_to_overwrite(self) -> None:
        """Raise if a store into the map might find no room. Cheap after the first call."""

    def start_writing(self, start: int, stop: int) -> None:
        """A hint that this range will not change again."""

    def sync(self, memory: Memory) -> None:
        """Put everything on disk."""

    def sync_range(self, memory: Memory, start: int, stop: int) -> None:
        """Put at least this range on disk."""

    def expect_more_range_syncs(self, memory: Memory, tail: int) -> None:
        """A hint from a durable commit."""

    def retire(self, memory: Memory) -> None:
        """Note that the file has been replaced, so that its last user frees its space."""

    def close(self) -> None:
        """Give up what the system lent."""


class DiskFile(Medium):
    def __init__(self, descriptor: Descriptor, writable: bool) -> None:
        self.descriptor = descriptor
        self.path = descriptor.path
        self.writable = writable
        self.pager = Pager()
        self._mapping: mmap.mmap | None = None
        self._lent: mmap.mmap | None = None
        self._overwriting: Overwriting | None = None
        self._drain = Drain(self.path)
        self._ready_until = 0  # For range syncs. Still 0 if there have been none.
        is_unseen = writable and not system.SYNCS_OTHERS_STORES
        if is_unseen and not system.share_byte(descriptor.fd, _WRITERS, True):
            raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK), self.path)

    def map(self) -> mmap.mmap:
        mapping = system.map_file(self.descriptor.fd, self.writable)
        self.pager.advise(mapping)
        old, self._mapping = self._mapping, mapping
        if old is not None and len(old) >= _SLOW_TO_UNMAP and system.MAY_CLOSE_LATE:
            drop_in_background([old])
        return mapping

    def grow(self, memory: Memory, needed: int, quarters: int) -> None:
        if needed >= MAX_FILE_SIZE:
            raise OSError(errno.EFBIG, "a store cannot grow past 1 TiB; compact it", self.path)
        size = self.descriptor.size()
        if size < needed:
            wanted = min(_roomy(size, needed, self.is_frugal), MAX_FILE_SIZE)
            try:
                space.allocate(self.descriptor, size, needed, wanted, quarters)
            except OSError as error:
                raise OSError(error.errno, error.strerror, self.path) from None
            size = self.descriptor.size()
        memory.extend(size)
        self.pager.after_growth(memory)

    def follow_growth(self, memory: Memory) -> None:
        size = self.descriptor.size()
        if size > memory.size:
            memory.extend(size)
            self.pager.advise(memory.mapping)

    def extend(self, mapping: mmap.mmap, size: int) -> mmap.mmap:
        if system.resize_map is None:
            return self.map()
        # Resizing keeps the page tables, which a new map would have to fault in again.
        system.resize_map(mapping, size)
        return mapping

    def lend(self, size: int) -> mmap.mmap:
        lent = self._lent
        if lent is None or lent.closed or len(lent) < size:
            lent = self._lent = system.map_file(self.descriptor.fd, False)
        return lent

    def identity(self) -> int:
        boot = system.boot_id() or _PROCESS_TOKEN
        return keyed_hash(b"%b %d %d" % (boot, *self.descriptor.inode), 1) >> 24

    def is_file(self, descriptor: Descriptor) -> bool:
        return self.descriptor.inode == descriptor.inode

    def share_byte(self, byte: int) -> None:
        system.share_byte(self.descriptor.fd, byte, True)

    def fill_holes(self) -> None:
        if system.has_holes(self.descriptor.fd):
            system.allocate(self.descriptor.fd, 0, self.descriptor.size())

    def has_unseen_stores(self) -> bool:
        return not system.SYNCS_OTHERS_STORES and system.is_claimed(self.descriptor.fd, _WRITERS)

    def adopt(self, memory: Memory, start: int, stop: int) -> None:
        if not system.SYNCS_OTHERS_STORES and start < stop:
            next_page = start - start % mmap.PAGESIZE + mmap.PAGESIZE
            for at in (start - start % 8, *range(next_page, stop, mmap.PAGESIZE)):
                memory.store(at, memory.load(at))

    def prepare_to_overwrite(self) -> None:
        self._overwriting = self._overwriting or Overwriting(self.descriptor)
        self._overwriting.prepare_file()

    def start_writing(self, start: int, stop: int) -> None:
        with contextlib.suppress(OSError):
            system.start_writing(self.descriptor.fd, start, stop)
        if stop % _DRAIN_EVERY < stop - start and system.HAS_PAGING_HINTS:
            self._drain.start()

    def sync(self, memory: Memory) -> None:
        if not system.SYNCS_UNMAPPED_PAGES and len(memory.mapping) < memory.mapping.size():
            memory.reach(0, self.descriptor.size())  # Another handle grew the file.
        system.sync(self.descriptor.fd, memory.mapping)
        self._drain.raise_failure()

    def sync_range(self, memory: Memory, start: int, stop: int) -> None:
        self.adopt(memory, start, stop)
        if stop - start > LONGEST_RANGE_SYNC:
            self.sync(memory)
        else:
            system.sync_range(self.descriptor.fd, memory.mapping, start, stop)
            self._drain.raise_failure()

    def expect_more_range_syncs(self, memory: Memory, tail: int) -> None:
        """Make them cheap, by reading and syncing the space ahead of the tail now.

        Its blocks then count as written, which spares each later sync a journal commit, and it is
        cached in small pages, so that a short record does not dirty a large one.
        """
        is_ready = min(tail + _LEAST_GROWTH, memory.size) <= self._ready_until
        if is_ready or not system.HAS_PAGING_HINTS:
            return
        fd, mapping = self.descriptor.fd, memory.mapping
        stop = min(tail + _SYNC_AHEAD, len(mapping))
        if tail > self._ready_until:
            system.drop_cached(fd, mapping, tail - tail % _HUGE_PAGE)
        system.advise(mapping, "small pages")
        system.advise(mapping, "random")
        try:
            system.sync_range(fd, mapping, max(tail, self._ready_until) - 1, stop)
        finally:
            self.pager.after_durable_commit(memory)
        self._ready_until = stop

    def retire(self, memory: Memory) -> None:
        if not system.MAY_CLOSE_LATE:
            return
        # Where room is short, the next write may need this file's.
        if memory.size >= _SLOW_TO_FREE and space.spare_bytes(self.descriptor) > memory.size // 4:
            self._last_act = LastAct(partial(drop_in_background, [self.descriptor, memory.mapping]))

    def close(self) -> None:
        self._mapping = self._lent = None
        vars(self).pop("_last_act", None)
        if not system.SYNCS_OTHERS_STORES:  # A map that was lent would keep the lock.
            system.share_byte(self.descriptor.fd, _WRITERS, False)
        self.descriptor.close()


class Scratch(Medium):
    """Anonymous memory, for an empty store or an index that cannot be rebuilt in the file."""

    def __init__(self, path: str, size: int = mmap.PAGESIZE) -> None:
        self.path = path
        self.pager = Pager()
        self._mapping = system.map_anonymous(size)

    def map(self) -> mmap.mmap:
        return self._mapping

    def grow(self, memory: Memory, needed: int, quarters: int) -> None:
        memory.extend(needed + max(needed // 2, _LEAST_GROWTH))

    def extend(self, mapping: mmap.mmap, size: int) -> mmap.mmap:
        if system.resize_map is not None:
            system.resize_map(mapping, size)
            return mapping
        self._mapping = system.map_anonymous(size)
        self._mapping[: len(mapping)] = mapping
        return self._mapping


def most_ahead(tail: int) -> int:
    """By how much a frugal file can be longer than a log of this length."""
    return max(tail // 32, _LEAST_GROWTH) + _unit_at(tail, True)


def _unit_at(size: int, is_frugal: bool) -> int:
    return _HUGE_PAGE if size >= _HUGE_PAGES_FROM * (8 if is_frugal else 1) else mmap.PAGESIZE


def _roomy(size: int, needed: int, is_frugal: bool) -> int:
    """A new size that leaves about a thirty-second ahead, or an eighth of a small file.

    Where each growth costs a new map, it leaves as much as a plain store's bound allows.
    """
    if system.resize_map is None and not is_frugal:
        ahead = max(needed // 6, min(needed, _DOUBLE_UNTIL), _LEAST_GROWTH)
        return -(-(needed + ahead) // mmap.PAGESIZE) * mmap.PAGESIZE
    unit = _unit_at(size, is_frugal)
    ahead = max(size // 32, _LEAST_GROWTH, 0 if is_frugal else min(size // 8, _WORTH_A_GROWTH))
    return -(-max(needed, size + ahead) // unit) * unit
