"""The lock that admits one writer to a file at a time.

It is the system's lock on the file (`flock` on Unix), which is freed when its holder dies, with two
additions in the header.

Fairness: a writer that has waited long sets WANTED, and the next to come lets it go first.

Speed: locking and unlocking cost more than a commit, so one writer that keeps finding the lock
free becomes the favourite, and comes and goes with no system call.

1. Holding the `flock`, it takes the file's claim, which also ends with its life, and sets FAVOUR.
2. To enter, it sets INSIDE and then reads FAVOUR. If that is clear, it is an ordinary writer again.
3. Any other writer takes the `flock`, clears FAVOUR and then reads INSIDE. If that is set and the
   claim is held, the lock is busy.

Each side writes its word before it reads the other's, so at most one gets in.

Turns: writers that all commit flat out get more done one after another than by colliding. So one
that finds the lock taken after a burst of its own stands back for as long as the others write
about as fast as it did, up to some times the length of its burst.
"""

from __future__ import annotations

import os
import threading
import time
import weakref

from dststore import system
from dststore.errors import LockTimeout
from dststore.primitives.memory import Memory
from dststore.primitives.process import breathe, disarm_at_fork, process_id
from dststore.storage.layout import COMMITTED, FAVOUR, INSIDE, WANTED
from dststore.system.copy_on_write import Overwriting
from dststore.system.descriptor import Descriptor

LONGEST_PAUSE = 0.001
_FIRST_PAUSE = 0.00005
_LONG_WAIT = 0.02
_STREAK_FOR_FAVOUR = 32
_GAP_IN_A_BURST = 0.0001
_MOST_LEEWAY = 0.003
_REST_FOR_A_BURST = 16
LONGEST_REST = 0.04
LONGEST_LULL = 0.004

_locks: weakref.WeakSet[FileLock] = weakref.WeakSet()
_fork_guards: dict[int, threading.RLock] = {}


class Patience:
    """The pauses of one wait, which double. Waiting is polling: `flock` has no timeout."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._start = time.monotonic()
        self._pause = _FIRST_PAUSE / 2

    def left(self) -> float:
        return self._start + self._timeout - time.monotonic()

    def has_waited_long(self) -> bool:
        return time.monotonic() - self._start > _LONG_WAIT

    def next_pause(self) -> float:
        self._pause = min(2 * self._pause, LONGEST_PAUSE)
        return self._pause


class FileLock:
    """An `flock` on a descriptor of its own. Not for two threads at once.

    A map keeps a duplicate of its descriptor, which a forked child would hold on to, and with it
    the lock of a parent that died. This descriptor is never mapped, and children close it. One
    that is forked from C runs no hook of Python's, so it checks `is_ours` before each use.

    If the file is a store, `share` its memory before acquiring.
    """

    def __init__(self, path: str, flags: int, mode: int = 0o666) -> None:
        self._memory: Memory | None = None
        self._may_hold_flock = False
        self._is_favourite = False
        self._streak = 0
        self._burst = 0  # How often it has got the lock since it last failed to.
        self._marked_end = 0  # Of the log, when the burst or the rest after it began.
        self._marked_at = self._rests_until = self._busy_time = self._credit = self._leeway = 0.0
        self._busy_bytes = 0
        self._seen_at, self._seen_end = 0.0, 0  # When a rest last found that the log had grown.
        self._process = process_id()
        with _fork_guard():
            self.descriptor = Descriptor(path, flags, mode)
            self.fd = self.descriptor.fd
            disarm_at_fork(self.fd, True)
            _locks.add(self)

    def share(self, memory: Memory) -> None:
        self._memory = memory

    def is_ours(self) -> bool:
        """Whether it is open, and was opened by this process."""
        if self._process != process_id():
            self.forget()
        return self.fd >= 0

    def should_give_way(self) -> bool:
        """Whether a writer has waited long. Only the first to be told so has to let it go first."""
        if self._memory is None or not self._memory.load(WANTED):
            return False
        self._memory.store(WANTED, 0)
        return True

    def ask_for_turn(self, wanted: bool) -> None:
        if self._memory is not None:
            self._memory.store(WANTED, wanted)

    def try_acquire(self) -> bool:
        memory = self._memory
        if memory is None:
            return self._try_flock()
        if self._is_favourite and self._enter_as_favourite(memory):
            self._burst += 1
            return True
        if not self._try_flock() or not self._dismiss_favourite(memory):
            self._streak = 0
            self.release()
            self._end_burst(memory)
            return False
        if not self._burst:
            self._marked_at, self._marked_end, self._rests_until = time.monotonic(), _end(memory), 0
        self._burst += 1
        self._streak += 1
        if self._streak % _STREAK_FOR_FAVOUR == 0 and system.claim(self.fd, True):
            self._is_favourite = True
            memory.store(FAVOUR, 1)
        return True

    def _end_burst(self, memory: Memory) -> None:
        """Bursts that only collisions have parted count as one, and may have slow stretches."""
        if not self._burst:
            return
        now = time.monotonic()
        length = now - self._marked_at
        self._leeway = min(self._leeway + self._burst * _GAP_IN_A_BURST - length, _MOST_LEEWAY)
        if length > 0 and self._leeway > 0:
            self._busy_time += length
            self._busy_bytes += _end(memory) - self._marked_end
            self._rests_until = now + min(_REST_FOR_A_BURST * self._busy_time, LONGEST_REST)
            self._marked_at = self._seen_at = now
            self._marked_end = self._seen_end = _end(memory)
        else:
            self._busy_time = self._busy_bytes = self._leeway = 0
        self._burst = 0

    def rest_left(self) -> float:
        """For how many seconds a waiter does better not to try, or to ask again.

        The others' writing earns them the time, for as long as they keep at it. One that has just
        taken over is slow at first, so they also get a part of what they earned in the last rest.
        """
        now, memory = time.monotonic(), self._memory
        if memory is None or not self._rests_until:
            return 0
        end = _end(memory)
        if end != self._seen_end:
            self._seen_at, self._seen_end = now, end
        earned = 3 * self._busy_time * (end - self._marked_end) / max(self._busy_bytes, 1)
        until = min(self._marked_at + self._credit + earned, self._seen_at + LONGEST_LULL)
        left = min(until, self._rests_until) - now
        if left <= 0:
            self._rests_until, self._credit = 0, min(earned, LONGEST_REST) / 8
        return max(left, 0)

    def _try_flock(self) -> bool:
        self._may_hold_flock = True
        try:
            system.lock_file(self.fd, True)
        except BlockingIOError:
            self._may_hold_flock = False
            return False
        return True

    def _enter_as_favourite(self, memory: Memory) -> bool:
        memory.store(INSIDE, 1)
        memory.fence()
        if memory.load(FAVOUR):
            return True
        memory.store(INSIDE, 0)
        self._is_favourite = False
        self._streak = 0
        system.claim(self.fd, False)
        return False

    def _dismiss_favourite(self, memory: Memory) -> bool:
        """Returns whether no favourite is inside, or can now come in."""
        if memory.load(FAVOUR):
            memory.store(FAVOUR, 0)
        memory.fence()
        if memory.load(INSIDE):
            if system.is_claimed(self.fd):
                return False
            memory.store(INSIDE, 0)  # It died there.
        return True

    def acquire(self, timeout: float) -> bool:
        if self.should_give_way():
            time.sleep(2 * LONGEST_PAUSE)
        patience = Patience(timeout)
        while not self.try_acquire():
            if patience.left() <= 0:
                return False
            if patience.has_waited_long():
                self.ask_for_turn(True)
            breathe(0)
            time.sleep(patience.next_pause())
        return True

    def release(self) -> None:
        """Harmless when the lock is not held."""
        if not self.is_ours():
            return
        memory = self._memory
        # A needless store could take room on the disk.
        if self._is_favourite and memory is not None and memory.size and memory.load(INSIDE):
            memory.store(INSIDE, 0)
        if self._may_hold_flock:
            try:
                system.lock_file(self.fd, False)
            except OSError:
                self.forget()
            self._may_hold_flock = False

    def close(self) -> None:
        """Unlock first: a child that has just been forked may not have closed its copy yet."""
        self.release()
        self.forget()

    def forget(self) -> None:
        self._is_favourite = self._may_hold_flock = False
        self.fd = -1
        self.descriptor.close()


def _end(memory: Memory) -> int:
    """Of the last commit. It is not verified, since it only sets a pace."""
    return memory.load(COMMITTED) >> 24


def lock_of(descriptor: Descriptor, memory: Memory) -> FileLock | None:
    """A new lock on a store's file, if its path still leads to it.

    Raises `OSError` if there is no room to store its words.
    """
    Overwriting(descriptor).prepare_header()
    try:
        lock = FileLock(descriptor.path, os.O_RDWR)
    except FileNotFoundError:
        return None
    lock.share(memory)
    return lock if lock.descriptor.inode == descriptor.inode else None


def timed_out(path: str, timeout: float) -> LockTimeout:
    return LockTimeout(
        f"{path} is still held by another writer after {timeout:g} s; "
        "end that transaction, or open the store with a longer timeout"
    )


def _fork_guard() -> threading.RLock:
    """Each process has its own, since a fork from C can copy one that another thread holds."""
    return _fork_guards.setdefault(process_id(), threading.RLock())


def _close_inherited() -> None:
    _fork_guards.clear()
    for lock in list(_locks):
        lock.forget()


system.at_fork(
    before=lambda: _fork_guard().acquire(),
    after_in_parent=lambda: _fork_guard().release(),
    after_in_child=_close_inherited,
)
