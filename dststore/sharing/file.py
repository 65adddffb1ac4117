"""One opening of one store file."""

from __future__ import annotations

import contextlib
import os
from typing import TYPE_CHECKING

from dststore import system
from dststore.codec.libraries import Late
from dststore.compaction.schedule import Schedule
from dststore.engine.view import View, committed_view, writer_view
from dststore.errors import Error, warn
from dststore.primitives.process import ticks
from dststore.storage import layout
from dststore.storage.file import Scratch
from dststore.storage.layout import COMMITTED, LEAVING, NOTICE
from dststore.storage.lock import FileLock, lock_of
from dststore.storage.log import Record
from dststore.storage.volume import Volume
from dststore.system.descriptor import Descriptor
from dststore.system.space import FOR_PUTS, NO_ROOM
from dststore.upkeep.progress import Progress

if TYPE_CHECKING:
    from dststore.compaction import automatic, backup, job
    from dststore.storage import draft
else:
    draft = Late("dststore.storage.draft")
    backup = Late("dststore.compaction.backup")
    job = Late("dststore.compaction.job")
    automatic = Late("dststore.compaction.automatic")

_WAIT_TO_RECORD_SYNC = 0.05
_MILLISECONDS_BETWEEN_LOOKS = 500


class StoreFile:
    """Owns a file's descriptor, volume and lock, and the views of its last and its next commit.

    Any thread may read and sync. The methods for writing belong to whoever has the turn.
    """

    def __init__(
        self,
        descriptor: Descriptor,
        volume: Volume,
        lock: FileLock | None,
        recovered: View | None = None,
        committed_word: int = 0,
    ) -> None:
        """`volume` is in private memory if the file is empty. A file that could not be recovered
        in place has its last commit in `recovered`, for as long as its header has that
        `committed_word`. Neither has a `lock`, nor has a file with no room to store one.
        """
        self.descriptor = descriptor
        self._volume = volume
        self._lock = lock
        self._is_empty = isinstance(volume.medium, Scratch)
        self._is_recovered = recovered is not None
        self._latest = recovered or committed_view(volume, volume.header.get(COMMITTED))
        self._committed_word = committed_word
        self._next_look = ticks() + _MILLISECONDS_BETWEEN_LOOKS
        self._schedule = Schedule()
        if lock is not None:
            self._compactor = automatic.Compactor(descriptor, self._schedule)
        self._began_at = self._next_check = 0
        self._live: View | None = None
        self._has_begun = False
        self._has_unsynced_commits = False
        self._watched = 0  # The latest horizon given to a reader inside the open transaction.

    # Reading

    def latest(self) -> View:
        """The last commit."""
        view = self._latest
        if self._is_recovered:
            return view
        committed = self._volume.header.get(COMMITTED)
        if view.nodes.horizon != committed:
            view = self._latest = committed_view(self._volume, committed)
        return view

    def find(self, name: bytes, key: bytes) -> Record | None:
        """In the last commit. Beside a busy writer, an older view mostly gives the same answer."""
        view = self._latest
        committed = self._volume.header.get(COMMITTED) if not self._is_recovered else 0
        if not committed or view.nodes.horizon == committed:
            return view.find(name, key, 0)
        record = (
            view.find_unchanged(name, key) if self._volume.has_root(committed, view.root) else None
        )
        return self.latest().find(name, key, 0) if record is None else record

    def size(self) -> int:
        return self.descriptor.size()

    def backup(self, view: View, now: int, target: str, timeout: float, progress: Progress) -> None:
        backup.backup(self.descriptor, view, now, target, timeout, progress)

    # The file and its path

    def may_be_outdated(self) -> bool:
        """Cheap enough for every read."""
        if self._volume.header.get(NOTICE) == LEAVING:
            return True
        if self._lock is not None:
            return False
        if self._is_recovered and self._volume.memory.load(COMMITTED) != self._committed_word:
            return True
        return self._is_empty or ticks() >= self._next_look

    def is_outdated(self) -> bool:
        """Whether to open the path again. Raises if the store has gone where we cannot follow.

        A handle that can write follows only a replacement that the store itself announced.
        """
        is_leaving = self._volume.header.get(NOTICE) == LEAVING
        if self._lock is not None and not is_leaving:
            return False
        is_nameless = self.descriptor.is_nameless()  # First, since a rename may come between.
        if self.descriptor.is_displaced() and (is_leaving or not self._is_path_empty()):
            return True
        if self.proven_inode() or self._is_map_stale():
            return True
        if is_nameless and (is_leaving or self.descriptor.is_at_path()):
            raise self._lost()
        self._next_look = ticks() + _MILLISECONDS_BETWEEN_LOOKS
        return False

    def can_outlast_its_successor(self) -> bool:
        """Whether to go on reading this file, since the one at the path is still being copied."""
        self._next_look = ticks() + _MILLISECONDS_BETWEEN_LOOKS
        return self._volume.header.get(NOTICE) != LEAVING and self.descriptor.is_displaced()

    def proven_inode(self) -> tuple[int, int] | None:
        """Of a file that we recovered privately, once its own nodes can be used."""
        is_usable = self._is_recovered and has_been_recovered(self._volume, self._committed_word)
        return self.descriptor.inode if is_usable else None

    def _is_path_empty(self) -> bool:
        try:
            return system.stat(self.descriptor.path).st_size == 0
        except FileNotFoundError:
            return True

    def _is_map_stale(self) -> bool:
        """On overlayfs, the first writer gets a copy. Our reads move to it, but our map stays."""
        if self._is_empty:
            return self.descriptor.size() > 0
        word = int.from_bytes(system.read(self.descriptor.fd, 8, COMMITTED), "little")
        return word > self._volume.memory.load(COMMITTED)

    def refuse_if_lost(self) -> None:
        """Raise if the file was deleted or replaced from outside. One that was moved is safe."""
        is_gone = self.descriptor.is_nameless() or self.descriptor.is_displaced()
        if is_gone and self._volume.header.get(NOTICE) != LEAVING:
            raise self._lost()
        self._next_look = ticks() + _MILLISECONDS_BETWEEN_LOOKS

    def _lost(self) -> Error:
        path = self.descriptor.path
        if self.descriptor.is_at_path():
            return Error(
                f"{path} is a mount of a single file that has since been compacted, replaced or "
                "deleted outside the mount; mount the folder instead of the file"
            )
        return Error(
            f"{path} was deleted, moved or replaced while open, so writes to it would be lost; "
            "save what this handle holds with backup(), or open the path again"
        )

    # Writing

    def can_lock(self) -> bool:
        """False for a file that has no lock, and in a child that inherited the file."""
        return self._lock is not None and self._lock.is_ours()

    def should_give_way(self) -> bool:
        return self._lock is not None and self._lock.should_give_way()

    def ask_for_turn(self, wanted: bool) -> None:
        if self._lock is not None:
            self._lock.ask_for_turn(wanted)

    def try_lock(self) -> bool:
        if self._lock is None:
            return False
        if ticks() >= self._next_check:  # The file may have been copied, or its pages written out.
            self._volume.medium.prepare_to_overwrite()
            self._volume.log.pager.start_splitting(self._volume.memory)
            self._next_check = ticks() + _MILLISECONDS_BETWEEN_LOOKS
        return self._lock.try_acquire()

    def heed_notice(self) -> bool:
        """Under the lock, tidy up after a replacement. Returns whether to write to this file."""
        notice = self._volume.header.get(NOTICE)
        if notice == layout.ARRIVING:
            draft.settle_arrival(self._volume)
        elif notice:
            if self.is_outdated():
                return False
            draft.remove_abandoned_draft(self.descriptor.path, draft.CREATION)
            self._volume.header.set(NOTICE, layout.NO_NOTICE)
        return True

    def must_sync_to_begin(self) -> bool:
        return self._lock is not None and not self._volume.is_marked()

    def begin(self) -> None:
        live, self._live = self._live, None
        if self._volume.begin():
            self._live = live
        self._watched = 0
        self._began_at = self._volume.log.tail
        self._volume.log.quarters_to_spare = FOR_PUTS
        self._has_begun = True

    def draw_on_reserve(self, quarters_to_spare: int) -> None:
        """Let a commit that gives space back take some of what puts must leave on the disk."""
        log = self._volume.log
        log.quarters_to_spare = min(log.quarters_to_spare, quarters_to_spare)

    def live(self) -> View:
        """The view that the writer changes."""
        if self._live is None:
            self._live = writer_view(self._volume)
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

    def seal(self, durable: bool) -> None:
        """Do all of a commit but show it. Until `commit`, it can still be aborted."""
        self.live().flush()
        if self._volume.seal(durable) and (durable or ticks() >= self._next_look):
            self.refuse_if_lost()

    def commit(self, durable: bool) -> None:
        if self.has_changes():
            self.seal(durable)
            self._has_unsynced_commits = not durable
            self._volume.publish()

    def abort(self) -> None:
        """Roll back all that is not committed."""
        if self._has_begun:
            self._live = None
            # If this fails too, the next writer rolls back, as it would after a kill.
            with contextlib.suppress(OSError, Error):
                self._volume.abort(self._watched)
            self._has_begun = False

    def unlock(self) -> None:
        """Harmless when the lock is not held."""
        self._has_begun = False
        if self._lock is not None:
            self._lock.release()

    # Compacting

    def is_due_for_compaction(self, is_automatic: bool) -> bool:
        """Call after each commit."""
        if not self._schedule.is_due(self.live(), self._volume.log.tail - self._began_at):
            return False
        if is_automatic:
            return bool(self._compactor.has_work(self.latest()))
        return bool(self._compactor.must_give_way(self.latest()))

    def take_chore(self, is_automatic: bool) -> automatic.Chore:
        if is_automatic:
            return self._compactor.take_share(self.latest(), is_closing=False)
        return self._compactor.give_way(self.latest())

    def can_finish_compaction_at_close(self) -> bool:
        return self._lock is not None and self._compactor.can_finish_at_close()

    def take_last_chore(self) -> automatic.Chore | None:
        if self._compactor.has_work(self.latest()):
            return self._compactor.take_share(self.latest(), is_closing=True)
        return None

    def ready_to_compact(self) -> StoreFile:
        job.refuse_obstacles(self.descriptor)
        return self

    def is_same_file(self, other: StoreFile) -> bool:
        return bool(self.descriptor.inode == other.descriptor.inode)

    def retire(self) -> None:
        """Call when another file has taken its place."""
        with contextlib.suppress(OSError):
            self._volume.medium.retire(self._volume.memory)

    # Syncing and closing

    def is_in_doubt(self) -> bool:
        """Whether another handle's sync has failed, so that `clear_doubt` must precede ours."""
        if self._lock is None:
            return False
        self._volume.refuse_after_failure()
        return self._volume.header.get(layout.DOUBT) != 0

    def clear_doubt(self) -> None:
        self._volume.clear_doubt()

    def sync(self, closing: bool, may_lock: bool) -> None:
        """Put every commit on disk, and if no writer is in the way, say so in the header."""
        if self._lock is None:
            return
        header = self._volume.header
        self._volume.refuse_after_failure()
        self.refuse_if_lost()
        if header.get(NOTICE) == layout.ARRIVING:
            system.sync_folder(os.path.dirname(self.descriptor.path))
        self._has_unsynced_commits = False
        if closing and header.get(layout.STATE) == layout.CLEAN:
            return
        synced = self._volume.sync()
        if may_lock and self._record_sync(synced) and closing:
            self._volume.sync()
        self.refuse_if_lost()

    def _record_sync(self, synced: int) -> bool:
        try:
            # Not our own lock, which another thread may be using.
            lock = lock_of(self.descriptor, self._volume.memory)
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
        if not self.can_lock():
            return
        had_commits = self._has_unsynced_commits
        try:
            self.sync(True, not self._has_begun)
        except (OSError, Error) as error:
            self._has_unsynced_commits = False
            # A store that went with its folder was a temporary one.
            if had_commits and os.path.isdir(os.path.dirname(self.descriptor.path)):
                warn(f"the last writes to {self.descriptor.path} may be lost: {error}")

    def leave(self) -> None:
        """For when the store is forgotten, so that nobody can end an open transaction."""
        if self.can_lock():
            self.abort()
            self.unlock()
            self.sync_unasked()

    def parts(self) -> list[object]:
        """What a snapshot can keep open after this object has gone. Each has a `close`."""
        return [self._volume.memory, self._volume.medium, self.descriptor]

    def close(self) -> None:
        self._has_begun = False
        if self._lock is not None:
            self._lock.close()
            self._compactor.close()
        self._latest.nodes.memory.close()
        self._volume.close()
        self.descriptor.close()


def has_been_recovered(volume: Volume, committed_word: int) -> bool:
    """A writer commits only to nodes that are right, whatever boot id it sees."""
    return volume.memory.load(COMMITTED) != committed_word or volume.is_trusted()
