"""Commits a transaction by copying the store, as it then is, to a file of the latest version.

A process of an earlier release reads the version only when it opens a file. It does follow a
replacement, and is then refused. The transaction is never committed in the old file, so after a
crash the path has either the old version without it, or the new version with it.
"""

from __future__ import annotations

import os

from dststore.compaction import job
from dststore.compaction.estimate import Estimate
from dststore.engine.view import View
from dststore.errors import Error
from dststore.storage import layout
from dststore.storage.draft import COMPACTION, CREATION, remove_abandoned_draft
from dststore.system.descriptor import Descriptor


def replace_with(descriptor: Descriptor, view: View, durable: bool) -> None:
    """The caller holds the store's lock, and `view` is the end of its open transaction."""
    try:
        job.refuse_if_unreplaceable(descriptor)
    except Error as error:
        raise Error(
            f"a store's first field index or stored setting takes a new file, and {error}"
        ) from None
    remove_abandoned_draft(descriptor.path, COMPACTION)
    view.volume.header.set(layout.NOTICE, layout.DRAFTING)  # If we die, the next writer tidies up.
    with (
        job.explaining_lack_of_room(descriptor, Estimate(view)),
        job.Compaction(descriptor, is_automatic=False, purpose=CREATION) as copy,
    ):
        copy.begin(view, {})
        try:
            copy.install(view)
        except OSError as error:
            if not copy.volume.medium.is_file(Descriptor(descriptor.path, os.O_RDONLY)):
                raise
            # The rename cannot be taken back. The next write or sync tries the folder again.
            if durable:
                raise Error(
                    f"the transaction was committed, but until a sync of {descriptor.path} "
                    f"succeeds, power loss can undo it: {error}"
                ) from None
