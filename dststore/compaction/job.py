"""One compaction: a draft that catches up with its store, and then takes its place.

Only `install` needs the store's lock. A draft that is parked holds no lock at all, and any process
can carry it on. One that was not parked, because its process died, is thrown away.
"""

from __future__ import annotations

import contextlib
import errno
import os
import time
from collections.abc import Callable, Iterator, Mapping

from dststore import system
from dststore.compaction import throttle
from dststore.compaction.copier import BOOKMARK_LENGTH, Conversion, Copier, first_bookmark
from dststore.compaction.estimate import Estimate
from dststore.engine.keyspace import clock
from dststore.engine.view import View, writer_view
from dststore.errors import Error
from dststore.storage import layout
from dststore.storage.draft import COMPACTION, Draft
from dststore.storage.volume import Volume
from dststore.system.descriptor import Descriptor
from dststore.system.permissions import permissions_of
from dststore.system.replacing import refuse_hard_links, refuse_unreplaceable
from dststore.upkeep.progress import Meter

# In the copier's units, which are about a byte.
STEP = 128 << 10
LITTLE_EFFORT = 1 << 20

_SYNCED_WHOLE_UNTIL = 4 << 20
_LEAST_BLOAT = 2 << 20


class Compaction:
    """Owns the draft, which it holds locked for the length of a `with` block."""

    def __init__(
        self,
        descriptor: Descriptor,
        *,
        is_automatic: bool,
        resumes: bool = False,
        purpose: str = COMPACTION,
    ) -> None:
        """Raises `LockTimeout` if another compaction holds the draft."""
        self._descriptor = descriptor
        self._is_automatic = is_automatic
        like = system.stat(descriptor.fd)
        self._draft = Draft(descriptor.path, 0, like, purpose, resumes=resumes)
        self._synced_whole_at = 0
        self._indexed_at_first = 0
        self._deadline = self._allowed_until = 0
        self._advanced_at = 0.0

    def __enter__(self) -> Compaction:
        return self

    def __exit__(self, *exception: object) -> None:
        self._draft.__exit__()

    def begin(self, view: View, conversions: Mapping[bytes, Conversion]) -> None:
        # With the same seed, a hashed tree is read in the order in which its copy is laid out.
        self.volume = self._draft.start(view.volume.seed)
        self.volume.set_version(view.version())
        self.volume.medium.is_frugal = view.volume.medium.is_frugal
        self._refuse_losses()
        self._copier = Copier(writer_view(self.volume), conversions, first_bookmark(view))
        self._indexed_at_first = Estimate(view).indexed_bytes
        if not self._is_automatic:
            self.volume.header.set(layout.ORIGIN, view.nodes.horizon)

    def resume(self, view: View, last_used: Volume | None) -> bool:
        """Returns whether the draft was parked, and still belongs to this file as it is now."""
        if view.volume.header.get(layout.NOTICE) == layout.LEAVING:
            self._draft.leave_if_parked()  # It belongs to the file that has replaced this one.
            return False
        parked = self._draft.unpark(last_used)
        if parked is None or self._losses():
            return False
        self.volume, (horizon, fingerprint, *bookmark) = parked
        self.volume.medium.is_frugal = view.volume.medium.is_frugal
        if horizon > view.nodes.horizon or view.volume.fingerprint(horizon) != fingerprint:
            return False
        self._copier = Copier(writer_view(self.volume), {}, bookmark)
        self._indexed_at_first = sum(bookmark[BOOKMARK_LENGTH:])  # Not every writer keeps it.
        return (self.volume.seed, self.volume.version()) == (
            view.volume.seed,
            view.volume.version(),
        )

    def park(self, view: View) -> None:
        horizon = view.nodes.horizon
        bookmark = [*self._copier.pause(), self._indexed_at_first]
        self._draft.park(self.volume, [horizon, view.volume.fingerprint(horizon), *bookmark])

    def began_at(self) -> int:
        """Where the store's log ended then."""
        return self._copier.start

    def effort_left(self, view: View) -> int:
        return self._copier.effort_left(view)

    def is_nearly_done(self, view: View, more: int = 0) -> bool:
        """Whether so little is left that writers can wait for it."""
        return self._copier.is_catching_up() and self.effort_left(view) <= LITTLE_EFFORT + more

    def is_bloated(self, estimate: Estimate) -> bool:
        """Whether most of what it has copied was deleted since.

        That takes the store to have halved, by count, so it cannot happen again and again.
        """
        is_large = self.volume.log.tail > 2 * estimate.most_compacted_bytes + _LEAST_BLOAT
        return is_large and 2 * estimate.indexed_bytes < self._indexed_at_first

    def let_writers_on(self, view: View, deadline: int) -> None:
        """From now on, as far as keeps the store's log shorter than `deadline`."""
        if not self._deadline:
            self._deadline, self._allowed_until = deadline, view.nodes.horizon + LITTLE_EFFORT // 8

    def advance(self, view: View) -> int:
        """Returns the effort spent, which is about `STEP`."""
        before = self.effort_left(view)
        spent = self._copier.advance(view, clock(), STEP)
        left = self.effort_left(view)
        done = max(before - left, spent // 4, 1)
        if self._deadline:
            last, self._advanced_at = self._advanced_at, time.monotonic()
            if self._advanced_at - last > throttle.PATIENCE:  # Writers may have given up waiting.
                self._allowed_until = max(
                    self._allowed_until, min(view.nodes.horizon, self._deadline)
                )
            room = self._deadline - self._allowed_until
            self._allowed_until += throttle.allowance_for(done, left, room)
        self._draft.report(self.volume, self._allowed_until, done, left)
        return spent

    def catch_up(self, latest: Callable[[], View], meter: Meter, total: int) -> None:
        """Copy and sync until it is nearly done, or the writers are found to keep ahead."""
        while True:
            view = latest()
            budget = left_at_first = self.effort_left(view)
            while left := self.effort_left(view):
                if budget < -left_at_first - LITTLE_EFFORT and self._copier.is_catching_up():
                    break
                meter.reach(total - left)
                budget -= self.advance(view)
                if not self.is_nearly_done(view):  # Or it would never reach a moving end.
                    view = latest()
            self._sync()
            if self.is_nearly_done(view := latest()) or self.effort_left(view) >= left_at_first:
                return

    def sync_log(self, unit: int) -> None:
        """Put the draft's records on disk, in whole units, so that little is left for the swap."""
        tail = self.volume.log.tail
        self.volume.sync_log(tail - tail % unit)

    def _sync(self) -> None:
        self._copier.pause()
        self.volume.commit_draft()
        if self._synced_whole_at:
            self.volume.sync_log(self.volume.log.tail)
        elif self.volume.log.tail > _SYNCED_WHOLE_UNTIL:
            self._synced_whole_at = self.volume.sync_draft()

    def install(self, view: View) -> None:
        """`view` is the store's last commit, and the caller holds its lock."""
        while self.effort_left(view):
            self.advance(view)
        self._copier.pause()
        refuse_if_unreplaceable(self._descriptor)
        if self._losses():  # The store's permissions may have changed meanwhile.
            self._draft.take_permissions()
            self._refuse_losses()
        tail = self.volume.log.tail
        is_cheap = tail <= _SYNCED_WHOLE_UNTIL or tail == self._synced_whole_at
        self._draft.finish(self.volume, with_nodes=is_cheap)
        self._name_parent(view)
        self._draft.install(self.volume, view.volume.header)

    def _name_parent(self, view: View) -> None:
        """Lets watchers go on from this file's log. An open transaction is nobody's parent."""
        header, fingerprint = self.volume.header, view.volume.fingerprint(view.nodes.horizon)
        if fingerprint >= 0:
            header.set(layout.ARRIVED_AT, self.volume.log.tail)
            header.set(layout.PARENT_END, view.nodes.horizon)
            header.set(layout.PARENT_CRC, fingerprint)

    def _losses(self) -> list[str]:
        return permissions_of(self._descriptor.fd).losses_in(self._draft.permissions())

    def _refuse_losses(self) -> None:
        losses = self._losses()
        if not losses:
            return
        path = self._descriptor.path
        cause = f"this process cannot give a new file the {' and '.join(losses)} of {path}"
        if not permissions_of(self._descriptor.fd).admits_the_same_as(self._draft.permissions()):
            raise Error(
                f"{cause}, so compaction could change who has access; "
                "compact it as its owner or root"
            )
        if self._is_automatic:
            raise Error(f"{cause}; call compact() to do without, which changes nobody's access")


def refuse_if_unreplaceable(descriptor: Descriptor) -> None:
    """The caller holds the store's lock."""
    if not descriptor.is_at_path():
        raise Error(f"{descriptor.path} was moved or removed while open; open it where it is now")
    refuse_hard_links(descriptor)
    refuse_unreplaceable(descriptor.path)


@contextlib.contextmanager
def explaining_lack_of_room(descriptor: Descriptor, estimate: Estimate) -> Iterator[None]:
    """Put this outside the compaction, whose draft is then gone when the room is measured."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        needed, free = estimate.compacted_bytes, system.disk_space(descriptor.fd)[0]
        raise OSError(
            error.errno,
            f"{os.strerror(error.errno)}: a compacted copy needs about {needed / 2**20:,.1f} MiB, "
            f"and {free / 2**20:,.1f} MiB are free; free more room, clear or drop a table, or "
            "write the copy to another disk with backup() and move it back",
            descriptor.path,
        ) from None


def refuse_lack_of_room(descriptor: Descriptor, estimate: Estimate) -> None:
    """Spares the disk a copy that surely cannot fit."""
    if estimate.live_bytes * 3 // 4 > system.disk_space(descriptor.fd)[1]:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
