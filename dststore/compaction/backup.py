"""A compact copy of a store at one moment."""

from __future__ import annotations

import os

from dststore import system
from dststore.compaction.copier import Copier, first_bookmark
from dststore.engine.keyspace import clock
from dststore.engine.view import View, writer_view
from dststore.storage.draft import COPY, Draft, Target, header_to_replace
from dststore.system.descriptor import Descriptor, size_at
from dststore.system.replacing import refuse_unreplaceable
from dststore.upkeep.progress import Meter, Progress

_EFFORT_AT_A_TIME = 1 << 20


def backup(
    descriptor: Descriptor, view: View, now: int, target: str, timeout: float, progress: Progress
) -> None:
    """Copy `view` to `target`. Takes no lock on the source."""
    like = system.stat(descriptor.fd)
    if size_at(target) is not None:
        if os.path.samestat(system.stat(target), like):
            raise ValueError(f"{target} is the store itself; back it up to another path")
        header_to_replace(target)  # Refuse before the work, as well as after it.
        refuse_unreplaceable(target)
    now = now or clock()
    with Draft(target, timeout, like, COPY, source=descriptor.fd) as draft:
        volume = draft.start(view.volume.seed)
        volume.set_version(view.version())
        copier = Copier(writer_view(volume), {}, first_bookmark(view))
        total = copier.effort_left(view)
        meter = Meter(progress, total)
        while left := copier.effort_left(view):
            meter.reach(total - left)
            copier.advance(view, now, _EFFORT_AT_A_TIME)
        copier.pause()
        draft.finish(volume)
        with Target(target) as old:
            old.lock(timeout)
            draft.install(volume, old.header)
    meter.finish()
