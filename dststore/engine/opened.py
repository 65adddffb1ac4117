"""One opening of one file."""

from __future__ import annotations

import os

from dststore.engine.schedule import Schedule
from dststore.engine.view import View
from dststore.storage import layout, system
from dststore.storage.descriptor import Descriptor
from dststore.storage.draft import remove_abandoned_draft, settle_arrival
from dststore.storage.file import Scratch
from dststore.storage.lock import FileLock
from dststore.storage.volume import Volume

_WAIT_TO_RECORD_SYNC = 0.05


class Opened:
    """`volume` is in private memory if the file is empty or needs recovery and could not be written
    to. Otherwise it is the file's own, and if it is open for writing, there is a `lock`.
    """

    def __init__(self, descriptor: Descriptor, volume: Volume) -> None:
        self.descriptor = descriptor
        self.volume = volume
        self.lock: FileLock | None = None
        self.is_private = isinstance(volume.medium, Scratch)
        self.untrusted: Volume | None = None  # The file's own, when `volume` is a recovered copy.
        # What the lock's holder keeps from one commit to the next.
        self.live: View | None = None
        self.schedule = Schedule()

    def new_lock(self) -> FileLock | None:
        """One more lock on the file, if its path still names it."""
        try:
            lock = FileLock(self.descriptor.path, os.O_RDWR)
        except FileNotFoundError:
            return None
        lock.share(self.volume.memory)
        return lock if lock.descriptor.inode == self.descriptor.inode else None

    def is_outdated(self) -> bool:
        """Whether the path now has something better to offer."""
        if self.untrusted is not None:
            return self.untrusted.is_trusted() or self._is_replaced()
        is_leaving = self.volume.header.get(layout.NOTICE) == layout.LEAVING
        return (is_leaving or self.is_private) and self._is_replaced()

    def _is_replaced(self) -> bool:
        return not self.descriptor.is_at_path() and os.path.exists(self.descriptor.path)

    def heed_notice(self) -> bool:
        """Under the lock, tidy up after a replacement. Returns whether to write to this file."""
        notice = self.volume.header.get(layout.NOTICE)
        if notice == layout.LEAVING and not self.descriptor.is_at_path():
            return False
        if notice == layout.ARRIVING:
            settle_arrival(self.volume)
        else:
            remove_abandoned_draft(self.descriptor.path)
            self.volume.header.set(layout.NOTICE, layout.NO_NOTICE)
        return True

    def sync(self, closing: bool, may_lock: bool) -> None:
        """Put every commit on disk, and if no writer is in the way, say so in the header."""
        header = self.volume.header
        self.volume.refuse_after_failure()
        if header.get(layout.NOTICE) == layout.ARRIVING:
            system.sync_folder(os.path.dirname(self.descriptor.path))
        if closing and header.get(layout.STATE) == layout.CLEAN:
            return
        synced = self.volume.sync()
        if may_lock and self._record_sync(synced) and closing:
            self.volume.sync()

    def _record_sync(self, synced: int) -> bool:
        try:
            lock = self.new_lock()  # Not `self.lock`, which another thread may be using.
        except PermissionError:
            return False
        if lock is None:
            return False
        try:
            # A writer that is at work is not waited for: it will sync in its turn.
            is_idle = self.volume.header.get(layout.TAIL) == synced
            if not lock.acquire(_WAIT_TO_RECORD_SYNC if is_idle else 0):
                return False
            self.volume.record_sync(synced)
            return True
        finally:
            lock.close()

    def close(self) -> None:
        if self.lock is not None:
            self.lock.close()
        if self.untrusted is not None:
            self.untrusted.close()
        self.volume.close()
        self.descriptor.close()
