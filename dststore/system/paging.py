"""Hints to the kernel, so that a small read or write moves few bytes, and a sync waits little."""

from __future__ import annotations

import _thread
import errno
import mmap
import os

from dststore import system
from dststore.primitives.memory import Memory, Words

_PAGE = mmap.PAGESIZE
_PAGE_BITS = _PAGE.bit_length() - 1
_SMALL_FILE = 256 << 10
_FEWEST_VISITS = 128
_BYTES_FOR_A_VISIT = 1 << 20
_BYTES_IN_A_SEEK = 128 << 10
_SPLITS_AT_A_TIME = 2048
_RECENT_PAGES = 32
_LEAST_FOR_HUGE_PAGES = 8 << 20
_GAP_IN_A_RUN = 32 << 10
_LONGEST_READ_AHEAD = 4 << 20
_USUAL_SWEEP = 1 << 18
_KEPT_MAPPED = 4 << 20


class Pager:
    """Owns the advice on one file's maps. Any thread may call it: a race costs only a hint.

    Reading starts out sparing, a page for each fault. The kernel's read-ahead is turned on once
    that has cost a good part of what reading the whole file would, if the file fits in memory.

    The kernel caches a file in pages of up to 2 MiB, and a store dirties a whole one. So the first
    stores after a sync split their pages. Later ones are part of a load, and do not.
    """

    def __init__(self) -> None:
        self.is_sparing = False
        self.is_scarce = False  # Whether the file is too large to be in memory.
        self.visits_left = 0  # Of nodes, until `read_freely`. The caller counts them down.
        self.splits_left = 0
        self._is_new = True
        self._has_grown = False
        self._is_durable = False
        self._small_pages: set[int] = set()
        self._recent_pages = Words()  # Some of those, which are quicker to look up.
        self._run_start = self._run_end = self._expected_until = self._forgotten_until = 0
        self._expected_page = 0

    def advise(self, mapping: mmap.mmap) -> None:
        """Call for each new map."""
        size = len(mapping)
        if self._is_new and size > _SMALL_FILE:
            self.visits_left = max(size // _BYTES_FOR_A_VISIT, _FEWEST_VISITS)
        self._is_new = False
        if size <= _SMALL_FILE:
            return
        is_large = size >= _LEAST_FOR_HUGE_PAGES
        self.is_sparing = self.visits_left > 0 or (is_large and size > system.memory_limit() // 2)
        self.is_scarce = is_large and size > system.memory_limit()
        system.advise(mapping, "random" if self.is_sparing else "normal")
        if is_large and self._has_grown:
            # Huge pages make a growing file fault less, but are read and written whole.
            is_wanted = size < system.memory_limit() // 4 and not self._is_durable
            system.advise(mapping, "huge pages" if is_wanted else "small pages")

    def after_growth(self, memory: Memory) -> None:
        self._has_grown = True
        self.read_freely(memory)

    def after_durable_commit(self, memory: Memory) -> None:
        self._is_durable = True
        system.advise(memory.mapping, "normal")
        self.advise(memory.mapping)

    # Reading

    def read_freely(self, memory: Memory) -> None:
        self.visits_left = 0
        self.advise(memory.mapping)

    def expect(self, memory: Memory, start: int, stop: int) -> None:
        """Ask for a range that is about to be read."""
        if self.is_sparing and stop - start > _PAGE:
            system.read_ahead(memory.mapping, start, stop)

    def count_read(self, length: int) -> None:
        """A long value counts as the visits that would take as long to read from a disk."""
        if self.visits_left > 0:
            self.visits_left = max(self.visits_left - length // _BYTES_IN_A_SEEK, 1)

    def follow(self, memory: Memory, at: int) -> None:
        """Call at each record of a walk. Reads ahead for as long as they lie close together."""
        if not self.is_sparing:
            return
        if abs(at - self._run_end) > _GAP_IN_A_RUN:
            self._run_start = self._run_end = self._expected_until = at
        self._run_end = max(self._run_end, at)
        ahead = min(at - self._run_start, _LONGEST_READ_AHEAD)
        if ahead > _GAP_IN_A_RUN and at + ahead // 2 > self._expected_until:
            self.expect(memory, max(at, self._expected_until), at + ahead)
            self._expected_until = at + ahead

    def expect_scattered(self, memory: Memory, offsets: Words) -> None:
        """Ask for records together, which a disk serves faster. `follow` sees to close ones."""
        for place in range(1, offsets.count if self.is_scarce else 0):
            at = offsets.at(place)
            if abs(at - offsets.at(place - 1)) > _GAP_IN_A_RUN:
                self.expect_page(memory, at)

    def expect_page(self, memory: Memory, at: int) -> None:
        if at >> _PAGE_BITS != self._expected_page:
            self._expected_page = at >> _PAGE_BITS
            system.read_ahead(memory.mapping, at, at + 1)

    def longest_sweep(self) -> int:
        """How many offsets to sort. From a disk, each sweep may read the whole file."""
        return max(system.memory_limit() >> 8 if self.is_scarce else 0, _USUAL_SWEEP)

    def forget_before(self, memory: Memory, at: int) -> None:
        """Call along a pass over the file, so that it does not all count as our memory."""
        if abs(at - self._forgotten_until) > _KEPT_MAPPED:
            system.advise(memory.mapping, "unmap")
            self._forgotten_until = at

    # Writing

    def start_splitting(self, memory: Memory) -> None:
        """Call when pages may have been written out since the last call."""
        self._small_pages.clear()
        for place in range(_RECENT_PAGES):
            self._recent_pages.put(place, -1)
        self.splits_left = _SPLITS_AT_A_TIME if memory.size > _SMALL_FILE else 0

    def before_store(self, memory: Memory, start: int, stop: int) -> None:
        """Call only while `splits_left` is positive. The pages in between are written anyway."""
        first, last = start >> _PAGE_BITS, (stop - 1) >> _PAGE_BITS
        self._split_once(memory, first)
        if last != first:
            self.splits_left -= (stop - start) >> _PAGE_BITS
            self._split_once(memory, last)

    def _split_once(self, memory: Memory, page: int) -> None:
        if self._recent_pages.at(page & _RECENT_PAGES - 1) == page:
            return
        self._recent_pages.put(page & _RECENT_PAGES - 1, page)
        if page not in self._small_pages:
            self._small_pages.add(page)
            self.splits_left -= 1
            self.split(memory, page * _PAGE)

    def split(self, memory: Memory, at: int) -> None:
        """Linux does it to a clean page that is mapped here, and in no other process."""
        if _SMALL_FILE < memory.size > at + 8:
            memory.load(at)
            system.advise(memory.mapping, "split", at, _PAGE)


class Drain:
    """Empties a disk's cache beside a long load, so that the sync after it finds little there."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._busy = _thread.allocate_lock()
        self._has_failed = False

    def start(self) -> None:
        """Unless it is still at work."""
        if self._busy.acquire(blocking=False):
            try:
                _thread.start_new_thread(self._run, ())
            except RuntimeError:  # No thread can start.
                self._busy.release()

    def _run(self) -> None:
        try:
            system.drain_disk_cache(os.path.dirname(self._path))
        except OSError as error:
            self._has_failed |= error.errno == errno.EIO
        finally:
            self._busy.release()

    def raise_failure(self) -> None:
        """Call after a sync, which may succeed though the disk has lost what its cache held."""
        if self._has_failed:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
