"""Empties a disk's cache beside a long load, so that the sync after it finds little there."""

from __future__ import annotations

import _thread
import errno
import os

from dststore import system


class Drain:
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
