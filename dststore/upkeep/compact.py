"""Compaction and backup. Both write the live records to a new file, which then takes a path."""

from __future__ import annotations

import os
from collections.abc import Mapping

from dststore.engine.replay import copy_table
from dststore.engine.view import View, writer_view
from dststore.errors import Error
from dststore.storage import layout, system
from dststore.storage.descriptor import Descriptor
from dststore.storage.draft import Draft, Target, header_to_replace
from dststore.storage.obstacles import refuse_hard_links, refuse_unreplaceable
from dststore.storage.permissions import Permissions, permissions_of
from dststore.storage.volume import Volume


def compact(
    descriptor: Descriptor,
    view: View,
    timeout: float,
    conversions: Mapping[bytes, int],
    *,
    is_automatic: bool,
) -> None:
    """Replace the file with one that holds just `view`. The caller holds the lock.

    `conversions` gives the tables that change to another index, and its code.
    """
    if not descriptor.is_at_path():
        raise Error(f"{descriptor.path} was moved or removed while open; open it where it is now")
    refuse_hard_links(descriptor)
    refuse_unreplaceable(descriptor.path)
    header = view.volume.header
    header.set(layout.NOTICE, layout.DRAFTING)
    with Draft(descriptor.path, timeout, system.stat(descriptor.fd), is_copy=False) as draft:
        volume = _start(draft, view)
        _refuse_losses(draft, permissions_of(descriptor.fd), is_automatic)
        _fill(volume, view, 0, conversions)
        draft.finish(volume)
        draft.install(volume, header)


def backup(descriptor: Descriptor, view: View, now: int, target: str, timeout: float) -> None:
    """Copy `view` to `target`. Takes no lock on the source."""
    like = system.stat(descriptor.fd)
    if os.path.exists(target):
        if os.path.samestat(system.stat(target), like):
            raise ValueError(f"{target} is the store itself; back it up to another path")
        header_to_replace(target)  # Refuse before the work, as well as after it.
        refuse_unreplaceable(target)
    with Draft(target, timeout, like, is_copy=True, source=descriptor.fd) as draft:
        volume = _start(draft, view)
        _fill(volume, view, now, {})
        draft.finish(volume)
        with Target(target) as old:
            old.lock(timeout)
            draft.install(volume, old.header)


def _refuse_losses(draft: Draft, old: Permissions, is_automatic: bool) -> None:
    new = draft.permissions()
    losses = old.losses_in(new)
    if not losses:
        return
    cause = f"this process cannot give a new file the {' and '.join(losses)} of {draft.path}"
    if not old.admits_the_same_as(new):
        raise Error(
            f"{cause}, so compaction could change who has access; compact it as its owner or root"
        )
    if is_automatic:
        raise Error(f"{cause}; call compact() to do without, which changes nobody's access")


def _start(draft: Draft, view: View) -> Volume:
    # With the same seed, a hashed tree is read in the order in which its copy is laid out.
    return draft.start(view.volume.seed)


def _fill(volume: Volume, view: View, now: int, conversions: Mapping[bytes, int]) -> None:
    copy = writer_view(volume)
    for name, source in view.tables():
        copy.reset(name, conversions.get(name, source.index_code))
        copy_table(source, now, copy.writable(name))
    copy.flush()
