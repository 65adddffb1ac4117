"""An ordinary store as the target."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

import dststore
from dststore import Codec, Error, Foreign, Store, Table
from dststore.interchange.migration import pickles, staging
from dststore.interchange.migration.job import Job, Uncopyable


class PlainTarget:
    def __init__(self, job: Job, db: Store, scratch: str) -> None:
        self.db = db
        self.scratch = scratch
        self.pickled = 0
        self._job = job

    def unpickled(self, data: bytes) -> object:
        return pickles.read_value(self._job, data)

    def add(self, table: Table, key: dststore.Key, value: object) -> None:
        if not table.add(key, value):
            raise Uncopyable("an earlier entry has the same key")
        self.pickled += isinstance(value, Foreign)
        self._job.copied += 1

    def discard(self, key: dststore.Key) -> None:
        if key in self.db:
            self.pickled -= isinstance(self.db.pop(key), Foreign)
            self._job.copied -= 1


@contextmanager
def plain_target(job: Job, original: str, index: str | None = None) -> Iterator[PlainTarget]:
    """The block fills it. `original` is the file whose permissions it gets."""
    path = os.path.realpath(job.target)
    _refuse_occupied(path)
    with staging.hidden_folder(path) as folder:
        draft = os.path.join(folder, "store")
        db = dststore.open(draft, index=index, auto_compact=False, codec=Codec(keep_unknown=True))
        with db, db.transaction():
            yield (target := PlainTarget(job, db, folder))
            job.refuse_losses()
        staging.share_like(draft, original)
        staging.install(draft, path, _refuse_occupied)
    if target.pickled:
        job.notes.append(
            f"Values that are still pickles: {target.pickled:,}. To read them, open the store "
            "with codec=dststore.Codec(pickle=True)."
        )


def _refuse_occupied(path: str) -> None:
    if staging.has_data(path):
        raise Error(f"{path} is a store with data in it; name another TARGET, or remove it")
