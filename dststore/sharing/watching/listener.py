"""Sleeping until a writer rings, for a thread or a task."""

from __future__ import annotations

import _thread
import contextlib
import os
import time

from dststore import system
from dststore.errors import Error
from dststore.primitives.process import process_id
from dststore.sharing import async_writes
from dststore.storage.file import Medium
from dststore.storage.layout import COMMITTED
from dststore.system.descriptor import Descriptor

SHORTEST_PAUSE = 0.0003
LONGEST_WAIT = 0.25  # Nobody rings when a file is deleted, and earlier releases never do.
UNRUNG = 0.012  # A writer rings only after a rest of 5 ms, on a clock with ticks of up to 10 ms.
_TIME_FOR_THE_THREAD = 0.1


class Listener:
    """Owns a descriptor whose lock tells the writers of one file to ring, and that file's bell.

    Each wait is on the `word` that `COMMITTED` held when the caller last looked. It lasts at most
    `seconds`, and may end without a commit.
    """

    def __init__(self, medium: Medium) -> None:
        self.is_closed = False
        self._bell: system.Doorbell | None = None
        self._descriptor: Descriptor | None = None
        self._sleeper = (0, 0, 0.0)  # The process and thread that wait on the bell, and until when.
        with contextlib.suppress(OSError, Error):
            descriptor = Descriptor(medium.path, os.O_RDONLY)
            if medium.is_file(descriptor) and (bell := system.doorbell_of(descriptor.fd)):
                system.listen(descriptor.fd)
                self._descriptor, self._bell = descriptor, bell
        self.note_commit()  # There may just have been one.

    def can_hear(self) -> bool:
        return self._bell is not None

    def note_commit(self) -> None:
        self._unrung_until = time.monotonic() + UNRUNG

    def wait(self, word: int, seconds: float) -> None:
        now = time.monotonic()
        if now < self._unrung_until:
            end, step = min(now + seconds, self._unrung_until), SHORTEST_PAUSE
        else:
            end, step = now + min(seconds, LONGEST_WAIT), LONGEST_WAIT
        try:
            self._sleeper = (process_id(), _thread.get_ident(), end)
            while (bell := self._bell) is not None and (left := end - time.monotonic()) > 0:
                if bell.wait(COMMITTED, word, min(left, step)):
                    return
        finally:
            self._sleeper = (0, 0, 0.0)

    async def wait_async(self, word: int, seconds: float) -> bool:
        """Returns `False` if no thread can start.

        The thread lasts for this wait and touches only the bell. So it ends by itself if its loop
        is abandoned, holds no lock at a fork, and need not be joined at exit.
        """
        task_bell = async_writes.new_bell()
        has_ended = False

        def wait_and_ring() -> None:
            nonlocal has_ended
            self.wait(word, seconds)
            has_ended = True
            task_bell.ring()

        try:
            _thread.start_new_thread(wait_and_ring, ())
        except RuntimeError:
            return False
        try:
            await task_bell.sleep(min(seconds, LONGEST_WAIT) + _TIME_FOR_THE_THREAD)
        finally:
            if not has_ended:
                self.close()
        return True

    def close(self) -> None:
        """End the present wait, in any thread, and make later ones return at once."""
        self.is_closed = True
        bell, self._bell = self._bell, None
        self._descriptor = None
        while bell is not None and self._is_another_thread_asleep():
            bell.ring(COMMITTED)  # Again and again, as it misses a ring just before it sleeps.
            time.sleep(SHORTEST_PAUSE / 4)

    def _is_another_thread_asleep(self) -> bool:
        process, thread, until = self._sleeper
        is_another = process == process_id() and thread != _thread.get_ident()
        return is_another and time.monotonic() < until
