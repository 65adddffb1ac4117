"""Empty stores, in a file or in memory."""

from __future__ import annotations

import os

from dststore.engine.view import writer_view
from dststore.storage.draft import COMPACTION, CREATION, Draft, Target, remove_abandoned_draft
from dststore.storage.file import Scratch
from dststore.storage.volume import Volume


def create(path: str, timeout: float, index_code: int, *, replace: bool) -> None:
    """Put an empty store at `path`, if that is missing or empty or we are to `replace` its store.

    The lock of the empty file decides which of many processes does it.
    """
    with Target(path) as target:
        if not target.lock(timeout, only_if_empty=not replace):
            return
        remove_abandoned_draft(path, COMPACTION)
        with Draft(path, timeout, target.status(), CREATION) as draft:
            volume = draft.start(new_seed())
            writer_view(volume).reset(b"", index_code)
            draft.finish(volume)
            draft.install(volume, target.header)


def new_scratch(path: str, index_code: int) -> Volume:
    """An empty store in memory."""
    volume = Volume(Scratch(path), new_seed())
    writer_view(volume).reset(b"", index_code)
    volume.commit(False)
    return volume


def new_seed() -> int:
    return int.from_bytes(os.urandom(8), "little")
