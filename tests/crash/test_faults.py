import errno
import mmap
import os
import random

import pytest

import dststore
from dststore.primitives.memory import Memory
from tests.crash import faults, seam
from tests.crash.scenarios import SCENARIOS


@pytest.mark.parametrize("is_lasting", [False, True], ids=["once", "from then on"])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_any_system_call_may_fail(tmp_path, scenario, is_lasting):
    rng = random.Random(scenario)
    indexes = rng.sample(dststore.INDEXES, len(dststore.INDEXES))
    assert faults.fail_each_call(tmp_path, indexes, scenario, is_lasting, rng)["faults"] > 10


def failing(*names):
    def fail(*arguments):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    return seam.replaced(**dict.fromkeys(names, fail))


@pytest.mark.parametrize("durable", [False, True])
def test_after_a_failed_sync_writes_are_refused_until_the_store_is_reopened(path, index, durable):
    db = dststore.open(path, index=index, durable=durable)
    db["kept"] = 1
    with failing("sync", "sync_range"), pytest.raises(OSError) as failure:
        db.put("lost", 2) if durable else db.sync()
    assert (failure.value.errno, failure.value.filename) == (errno.EIO, db.path)

    for call in (lambda: db.put("refused", 3), db.sync, db.compact):
        with pytest.raises(OSError, match="open the store again"):
            call()
    assert dict(db) == {"kept": 1}
    with pytest.raises(OSError, match="open the store again"):
        db.close()
    assert db.closed

    with dststore.open(path) as db:
        db["next"] = 4
        assert dict(db) == {"kept": 1, "next": 4}


@pytest.mark.skipif(dststore.COMPILED, reason="stores into the map cannot be watched")
def test_after_a_failed_sync_the_next_writer_dirties_every_page_again(db, path, monkeypatch):
    db["value"] = b"x" * 100_000
    with dststore.open(path) as other:
        with failing("sync"), pytest.raises(OSError):
            db.sync()
        with pytest.raises(OSError):
            db.close()

        pages = set()
        store = Memory.store

        def watched(memory, at, word):
            pages.add(at // mmap.PAGESIZE)
            store(memory, at, word)

        monkeypatch.setattr(Memory, "store", watched)
        other.sync()
    assert pages >= set(range(100_000 // mmap.PAGESIZE + 1))


@pytest.mark.parametrize("call", ["open_file", "sync", "rename", "sync_folder"])
def test_a_failed_automatic_compaction_does_not_fail_its_write(any_db, path, call, caplog):
    any_db.update(kept=1, bulk=bytes(4_500_000))
    with failing(call):
        del any_db["bulk"]
    assert "was not compacted" in caplog.text
    any_db["next"] = 2
    assert dict(any_db) == {"kept": 1, "next": 2}
    assert os.listdir(path.parent) == [path.name]
    any_db.compact()
    assert path.stat().st_size < 100_000
