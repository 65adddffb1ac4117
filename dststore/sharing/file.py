"""One opening of one store file."""

from __future__ import annotations

import contextlib
import weakref

from dststore import system
from dststore.codec.libraries import Late
from dststore.engine.view import View, committed_view
from dststore.hints import TYPE_CHECKING, Any
from dststore.primitives.process import ticks
from dststore.sharing.writer import MILLISECONDS_BETWEEN_LOOKS, Writer, lost, refuse_if_lost
from dststore.storage import layout
from dststore.storage.file import Scratch
from dststore.storage.layout import COMMITTED, LEAVING, NOTICE
from dststore.storage.log import Record
from dststore.storage.volume import Volume
from dststore.system.descriptor import Descriptor

if TYPE_CHECKING:
    from dststore.storage import draft
else:
    draft = Late("dststore.storage.draft")


class StoreFile:
    """Owns an open file and the view of its last commit, and tells when it has been replaced.

    Any thread may call it. Whatever changes the file goes through its `writer`.
    """

    def __init__(
        self,
        descriptor: Descriptor,
        volume: Volume,
        writer: Writer | None,
        recovered: View | None = None,
        committed_word: int = 0,
    ) -> None:
        """`volume` is in private memory if the file is empty. A file that could not be recovered
        in place has its last commit in `recovered`, for as long as its header has that
        `committed_word`. Neither has a `writer`, nor has a file with no room to store its lock.
        """
        self.descriptor = descriptor
        self.writer = writer
        self._volume = volume
        self._is_empty = isinstance(volume.medium, Scratch)
        self._latest = recovered or committed_view(volume, volume.header.get(COMMITTED))
        self._latest.is_private = recovered is not None
        self._committed_word = committed_word
        self._listeners: set[weakref.ref[Any]] = set()  # A WeakSet is not safe in threads.
        self._next_look = ticks() + MILLISECONDS_BETWEEN_LOOKS

    # Reading

    def latest(self) -> View:
        """The last commit."""
        view = self._latest
        if view.is_private:
            return view
        committed = self._volume.header.get(COMMITTED)
        if view.nodes.horizon != committed:
            view = self._latest = committed_view(self._volume, committed)
        return view

    def find(self, name: bytes, key: bytes) -> Record | None:
        """In the last commit. Beside a busy writer, an older view mostly gives the same answer."""
        view = self._latest
        committed = self._volume.header.get(COMMITTED) if not view.is_private else 0
        if not committed or view.nodes.horizon == committed:
            return view.find(name, key, 0)
        record = (
            view.find_unchanged(name, key) if self._volume.has_root(committed, view.root) else None
        )
        return self.latest().find(name, key, 0) if record is None else record

    # The file and its path

    def may_be_outdated(self) -> bool:
        """Cheap enough for every read."""
        if self._volume.header.get(NOTICE) == LEAVING:
            return True
        if self.writer is not None:
            return False
        if self._latest.is_private and self._volume.memory.load(COMMITTED) != self._committed_word:
            return True
        return self._is_empty or ticks() >= self._next_look

    def is_outdated(self) -> bool:
        """Whether to open the path again. Raises if the store has gone where we cannot follow.

        A handle that can write follows only a replacement that the store itself announced.
        """
        is_leaving = self._volume.header.get(NOTICE) == LEAVING
        if self.writer is not None and not is_leaving:
            return False
        is_nameless = self.descriptor.is_nameless()  # First, since a rename may come between.
        if self.descriptor.is_displaced() and (is_leaving or not self._is_path_empty()):
            return True
        if self.proven_inode() or self._is_map_stale():
            return True
        if is_nameless and (is_leaving or self.descriptor.is_at_path()):
            raise lost(self.descriptor)
        self._next_look = ticks() + MILLISECONDS_BETWEEN_LOOKS
        return False

    def can_outlast_its_successor(self) -> bool:
        """Whether to go on reading this file, since the one at the path is still being copied."""
        self._next_look = ticks() + MILLISECONDS_BETWEEN_LOOKS
        return self._volume.header.get(NOTICE) != LEAVING and self.descriptor.is_displaced()

    def proven_inode(self) -> tuple[int, int] | None:
        """Of a file that we recovered privately, once its own nodes can be used."""
        if self._latest.is_private and has_been_recovered(self._volume, self._committed_word):
            return self.descriptor.inode
        return None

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

    def refuse_to_reopen_if_lost(self) -> None:
        if not self.is_outdated():
            refuse_if_lost(self.descriptor, self._volume)

    def settle_and_may_write(self) -> bool:
        """Under the lock, tidy up after a replacement. Returns whether to write to this file."""
        notice = self._volume.header.get(NOTICE)
        if notice == layout.ARRIVING:
            system.tidy(self.descriptor.path)
            draft.settle_arrival(self._volume)
        elif notice:
            if self.is_outdated():
                return False
            system.tidy(self.descriptor.path)
            draft.remove_abandoned_draft(self.descriptor.path, draft.CREATION)
            self._volume.header.set(NOTICE, layout.NO_NOTICE)
        return True

    def retire(self) -> None:
        """Call when another file has taken its place."""
        with contextlib.suppress(OSError):
            self._volume.medium.retire(self._volume.memory)
        self._close_listeners()
        if self.writer is not None:
            self.writer.wake_watchers()  # The next commit rings in the new file.

    def add_listener(self, listener: Any) -> None:
        """Its `close` is called when this file is closed or retired."""
        self._listeners.add(weakref.ref(listener, self._listeners.discard))

    def _close_listeners(self) -> None:
        for reference in list(self._listeners):
            if (listener := reference()) is not None:
                listener.close()

    def parts(self) -> list[object]:
        """What a snapshot can keep open after this object has gone. Each has a `close`."""
        return [self._volume.memory, self._volume.medium, self.descriptor]

    def close(self) -> None:
        self._close_listeners()
        if self.writer is not None:
            self.writer.close()
        nodes = self._latest.nodes  # Recovered privately, they have memory of their own.
        nodes.memory.close()
        self._volume.close()
        self.descriptor.close()


def has_been_recovered(volume: Volume, committed_word: int) -> bool:
    """A writer commits only to nodes that are right, whatever boot id it sees."""
    return volume.memory.load(COMMITTED) != committed_word or volume.is_trusted()


def leave_the_first(files: list[StoreFile]) -> None:
    if (writer := files[0].writer) is not None:
        writer.leave()
