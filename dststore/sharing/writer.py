"""The writing side of one open file: its lock, its next commit, and its syncs."""

from __future__ import annotations

import contextlib
import os

from dststore import system
from dststore.codec.libraries import Late, load
from dststore.compaction.schedule import Schedule
from dststore.engine.view import FIELD_INDEXES, View, writer_view
from dststore.errors import Error, warn
from dststore.hints import TYPE_CHECKING
from dststore.primitives.process import ticks
from dststore.storage import layout
from dststore.storage.layout import NOTICE
from dststore.storage.lock import FileLock, lock_of
from dststore.storage.volume import Volume
from dststore.system.descriptor import Descriptor
from dststore.system.space import FOR_PUTS, NO_ROOM

if TYPE_CHECKING:
    from dststore.compaction import automatic
else:
    automatic = Late("dststore.compaction.automatic")

MILLISECONDS_BETWEEN_LOOKS = 500
_REST_BEFORE_A_RING = 5  # Milliseconds. Watchers look often for a while after each commit.
_WAIT_TO_RECORD_SYNC = 0.05


class Writer:
    """Owns the file's lock, and the view of the commit that is being made.

    Any thread may sync, or wake watchers. The other methods belong to whoever has the turn.
    """

    def __init__(
        self, descriptor: Descriptor, volume: Volume, lock: FileLock, auto_compact: bool
    ) -> None:
        self.lock = lock
        self._descriptor = descriptor
        self._volume = volume
        self._schedule = Schedule()
        self._auto_compact = auto_compact
        self._compactor: automatic.Compactor | automatic.Bystander | None = None
        self._next_look = ticks() + MILLISECONDS_BETWEEN_LOOKS
        self._began_at = self._next_check = self._published_at = 0
        self._doorbell: system.Doorbell | None = None
        self._live: View | None = None
        self._has_begun = False
        self._has_unsynced_commits = False
        self.may_need_upgrade = False  # Whether this commit may hold what its file's version lacks.
        self.is_replaced = False  # By its own last commit.
        self._watched = 0  # The latest horizon given to a reader inside the open transaction.
        if volume.version() > layout.FIRST_VERSION:
            load(FIELD_INDEXES)  # A finalizer may write when nothing can be imported any more.

    def compactor(self) -> automatic.Compactor | automatic.Bystander:
        """Made at its first use, so that a program that only reads does not import compaction."""
        if self._compactor is None:
            kind = automatic.Compactor if self._auto_compact else automatic.Bystander
            self._compactor = kind(self._descriptor, self._schedule)
        return self._compactor

    def has_compactor(self) -> bool:
        return self._compactor is not None

    # A commit

    def try_lock(self) -> bool:
        if ticks() >= self._next_check:  # The file may have been copied, or its pages written out.
            self.compactor()  # An import that fails must do so before the commit, not after it.
            medium = self._volume.medium
            medium.prepare_to_overwrite()
            medium.pager.start_splitting(self._volume.memory)
            self._next_check = ticks() + MILLISECONDS_BETWEEN_LOOKS
        return self.lock.try_acquire()

    def must_sync_to_begin(self) -> bool:
        return not self._volume.is_marked()

    def begin(self) -> None:
        live, self._live = self._live, None
        if self._volume.begin():
            self._live = live
        self._watched = 0
        self.may_need_upgrade = False
        self._began_at = self._volume.log.tail
        self.spare_reserve()
        self._has_begun = True

    def draw_on_reserve(self, quarters_to_spare: int) -> None:
        """Let a commit that gives space back take some of what puts must leave on the disk."""
        log = self._volume.log
        log.quarters_to_spare = min(log.quarters_to_spare, quarters_to_spare)

    def spare_reserve(self) -> None:
        """Undo `draw_on_reserve`, for the next caller's part of a commit."""
        self._volume.log.quarters_to_spare = FOR_PUTS

    def note_limit(self, name: bytes, limit: int) -> None:
        """Of a handle that writes, so that compaction keeps the file in proportion to it."""
        self._schedule.limits[name] = limit

    def live(self) -> View:
        """The view that the writer changes."""
        if self._live is None:
            self._live = writer_view(self._volume)
            self._live.keeps_definitions = True
        return self._live

    def savepoint(self) -> tuple[int, int]:
        """The horizon and the digest of this moment, to which `roll_back` can return."""
        self.live().flush()
        return self._volume.savepoint(), self._volume.log.digest

    def view_at(self, horizon: int) -> View:
        """The open transaction as it was at a savepoint. It outlasts a rollback."""
        self._watched = max(self._watched, horizon)
        return self.live().at(horizon)

    def roll_back(self, horizon: int, digest: int) -> None:
        self._live = None
        self._volume.roll_back(horizon, digest, self._watched)

    def has_changes(self) -> bool:
        return self._has_begun and self._volume.has_changes()

    def bytes_logged(self) -> int:
        return self._volume.log.tail - self._began_at

    def is_published(self) -> bool:
        """Whether the commit that was begun stands. Ask before `abort`, which commits too."""
        return self._volume.header.get(layout.COMMITTED) > self._began_at

    def seal(self, durable: bool) -> None:
        """Do all of a commit but show it. Until `commit`, it can still be aborted."""
        self.live().flush()
        if self._needs_upgrade():  # Sealed here, recovery would keep it for an earlier release.
            return
        if self._volume.seal(durable) and (durable or ticks() >= self._next_look):
            self._refuse_if_lost()

    def commit(self, durable: bool) -> None:
        if self._needs_upgrade():
            self._commit_to_new_file(durable)
        elif self.has_changes():
            self.seal(durable)
            self._has_unsynced_commits = not durable
            # Read before the commit shows, so no delay can make a rest seem shorter than it was.
            last, self._published_at = self._published_at, ticks()
            self._volume.publish()
            if ticks() - last >= _REST_BEFORE_A_RING:
                self.wake_watchers()

    def wake_watchers(self) -> None:
        try:
            if system.has_listeners(self._descriptor.fd):
                self._doorbell = self._doorbell or system.doorbell_of(self._descriptor.fd)
                if self._doorbell is not None:
                    self._doorbell.ring(layout.COMMITTED)
        except (OSError, ValueError):  # As when it is closed. They also look without being woken.
            pass

    def _needs_upgrade(self) -> bool:
        if not self.may_need_upgrade or not self.has_changes():
            return False
        return self.live().version() > self._volume.version()

    def _commit_to_new_file(self, durable: bool) -> None:
        self._refuse_if_lost()
        view = self.view_at(self.savepoint()[0])
        load("dststore.compaction.upgrade").replace_with(self._descriptor, view, durable)
        self.is_replaced = True
        self._has_begun = self._has_unsynced_commits = False

    def abort(self) -> None:
        """Roll back all that is not committed."""
        if self._has_begun:
            self._live = None
            # If this fails too, the next writer rolls back, as it would after a kill.
            with contextlib.suppress(OSError, Error):
                self._volume.abort(self._watched)
            self._has_begun = False

    def is_time_to_look(self) -> bool:
        """Whether to ask the compactor. Call it after each commit."""
        return self._schedule.is_due(self.live(), self.bytes_logged())

    def unlock(self) -> None:
        """Harmless when the lock is not held."""
        self._has_begun = False
        self.lock.release()

    def _refuse_if_lost(self) -> None:
        refuse_if_lost(self._descriptor, self._volume)
        self._next_look = ticks() + MILLISECONDS_BETWEEN_LOOKS

    # Syncing and closing

    def is_in_doubt(self) -> bool:
        """Whether another handle's sync has failed, so that `clear_doubt` must precede ours."""
        self._volume.refuse_after_failure()
        return self._volume.header.get(layout.DOUBT) != 0

    def has_failed_to_sync(self) -> bool:
        return self._volume.has_failed()

    def clear_doubt(self) -> None:
        self._volume.clear_doubt()

    def sync(self, closing: bool, may_lock: bool) -> None:
        """Put every commit on disk, and if no writer is in the way, say so in the header."""
        header = self._volume.header
        self._volume.refuse_after_failure()
        self._refuse_if_lost()
        if header.get(NOTICE) == layout.ARRIVING:
            system.sync_folder(os.path.dirname(self._descriptor.path))
        self._has_unsynced_commits = False
        if closing and header.get(layout.STATE) == layout.CLEAN:
            return
        synced = self._volume.sync()
        if may_lock and self._record_sync(synced) and closing:
            self._volume.sync()
        self._refuse_if_lost()

    def _record_sync(self, synced: int) -> bool:
        try:
            # Not our own lock, which another thread may be using.
            lock = lock_of(self._descriptor, self._volume.memory)
        except OSError as error:
            if isinstance(error, PermissionError) or error.errno in NO_ROOM:
                return False
            raise
        if lock is None:
            return False
        try:
            # A writer that is at work is not waited for: it will sync in its turn.
            is_idle = self._volume.header.get(layout.TAIL) == synced
            if not lock.acquire(_WAIT_TO_RECORD_SYNC if is_idle else 0):
                return False
            self._volume.record_sync(synced)
            return True
        finally:
            lock.close()

    def sync_unasked(self) -> None:
        """Sync as `close` would, for a store that nobody has closed and nobody is there to hear."""
        if not self.lock.is_ours():
            return
        had_commits = self._has_unsynced_commits
        try:
            self.sync(True, not self._has_begun)
        except (OSError, Error) as error:
            self._has_unsynced_commits = False
            # A store that went with its folder was a temporary one.
            if had_commits and os.path.isdir(os.path.dirname(self._descriptor.path)):
                warn(f"the last writes to {self._descriptor.path} may be lost: {error}")

    def leave(self) -> None:
        """For when the store is forgotten, so that nobody can end an open transaction."""
        if self.lock.is_ours():
            self.abort()
            self.unlock()
            self.sync_unasked()

    def close(self) -> None:
        self._has_begun = False
        self._doorbell = None
        self.lock.close()
        if self._compactor is not None:
            self._compactor.close()


def refuse_if_lost(descriptor: Descriptor, volume: Volume) -> None:
    """Raise if the file was deleted or replaced from outside. One that was moved is safe."""
    if descriptor.is_lost() and volume.header.get(NOTICE) != layout.LEAVING:
        raise lost(descriptor)


def lost(descriptor: Descriptor) -> Error:
    if descriptor.is_at_path():
        return Error(
            f"{descriptor.path} is a mount of a single file that has since been compacted, "
            "replaced or deleted outside the mount; mount the folder instead of the file"
        )
    return Error(
        f"{descriptor.path} was deleted, moved or replaced while open, so writes to it would be "
        "lost; save what this handle holds with backup(), or open the path again"
    )
