"""Compaction carries dictionaries along, however it is shared out."""

import functools
import os
import random

import pytest

import dststore
from dststore.storage.draft import COMPACTION, draft_path
from tests.compressible import dictionaries_in, early_training, page, pages
from tests.crash import seam
from tests.crash.child import run_in_child
from tests.crash.workload import forsake


@pytest.fixture(autouse=True)
def quick():
    with early_training(), seam.small_scale(), seam.without_syncs():
        yield


@pytest.mark.parametrize("index", ["dst", "tst"])
def test_other_processes_carry_a_parked_compaction_on(path, index):
    model, draft = pages(150), draft_path(f"{path}{COMPACTION}")
    with dststore.open(path, index=index, compress=True) as db:
        db.update(model)
        db.table("other", compress=True).update(pages(60, topic=1))
        db.compact()
        for key in range(5000):
            db[key % 150] = model[key % 150]
            if os.path.exists(draft):
                break
        forsake(db)

    def put(changes):
        with dststore.open(path) as db:
            for key, value in changes.items():
                db[key] = value

    inode, shares = path.stat().st_ino, 0
    while path.stat().st_ino == inode:
        assert os.path.exists(draft) and shares < 500
        changes = {key: page(key, topic=2) for key in range(4 * shares, 4 * shares + 4)}
        run_in_child(functools.partial(put, changes))
        model |= changes
        shares += 1
    assert shares > 1
    with dststore.open(path, "r") as db:
        assert (dict(db), dict(db.table("other"))) == (model, pages(60, topic=1))


@pytest.mark.parametrize("compress", [None, True, False])
def test_writers_may_bring_dictionaries_meanwhile(path, index, compress):
    rng, model, topics = random.Random(index), pages(80), [1, 2, 3]
    with dststore.open(path, index=index, compress=True) as db:
        db.update(model)
        with dststore.open(path, auto_compact=False) as writer:

            def write(fraction):
                if topics and fraction > 0.9 - 0.25 * len(topics):
                    topic = topics.pop()
                    writer.table(str(topic), compress=True).update(pages(60, topic))
                    changes = {key: page(key, topic) for key in rng.sample(range(200), 40)}
                    writer.update(changes)
                    model.update(changes)

            db.compact(compress=compress, progress=write)
        assert (topics, dict(db)) == ([], model)
        assert (db.stats().compression_ratio == 1) == (compress is False)
        for topic in (1, 2, 3):
            assert dict(db.table(str(topic))) == pages(60, topic)
    assert dictionaries_in(path) >= 3
