"""Real file systems of a few megabytes."""

import errno
import itertools
import os
import random

import pytest

import dststore
from tests import mounts
from tests.crash import seam

MIB = 1 << 20
SIZE = 24 * MIB


@pytest.fixture(params=["tmpfs", "ext4"])
def path(request, tmp_path):
    (folder := tmp_path / "volume").mkdir()
    if request.param == "tmpfs":
        mount = mounts.mounted(folder, "-t", "tmpfs", "-o", f"size={SIZE}", "tmpfs")
    else:
        mount = mounts.loop_mount(tmp_path / "image", folder, "ext4", SIZE)
    with mount, seam.without_syncs():
        yield folder / "store.db"


def free_bytes(path):
    status = os.statvfs(path.parent)
    return status.f_bavail * status.f_frsize


def fill(table):
    """Until not even a small value fits."""
    keys = itertools.count()
    for size in (MIB, 50_000, 1000):
        with pytest.raises(OSError) as failure:
            while True:
                table[next(keys)] = bytes(size)
        assert failure.value.errno == errno.ENOSPC


def test_overwrites_of_two_fifths_of_a_volume_run_for_ever(path, caplog):
    value, rng = bytes(20_000), random.Random(0)
    keys = free_bytes(path) * 2 // 5 // len(value)
    with dststore.open(path) as db:
        db.update(dict.fromkeys(range(keys), value))
        for _ in range(2 * keys):
            db[rng.randrange(keys)] = value
        assert len(db) == keys and db.check() == [] and not caplog.records


@pytest.mark.parametrize("emptying", ["clear", "drop", "new", "delete"])
def test_a_store_that_has_filled_its_volume_can_give_it_back(path, emptying):
    at_first = free_bytes(path)
    with dststore.open(path) as db:
        db.table("kept")["key"] = 1
        table = db.table("bulk") if emptying == "drop" else db
        fill(table)
        if emptying == "new":
            dststore.open(path, "n").close()
        elif emptying == "delete":
            for key in list(table):  # An iterator would keep the replaced file.
                del table[key]
        else:
            db.clear() if emptying == "clear" else db.drop_table("bulk")
        assert len(table) == 0 and free_bytes(path) > at_first * 3 // 4
        assert db.tables() == ([] if emptying == "new" else ["kept"])
        db["next"] = bytes(MIB)


def test_a_copy_that_cannot_fit_says_what_it_needs(db, path):
    fill(db)
    with pytest.raises(OSError, match=r"needs about \d\d\.\d MiB.*another disk") as failure:
        db.compact()
    assert failure.value.errno == errno.ENOSPC and db.check() == []
    assert [name for name in os.listdir(path.parent) if "draft" in name] == []


def test_the_last_of_a_volume_is_never_taken_ahead(db, path):
    while free_bytes(path) > 2 * MIB:
        db[len(db)] = bytes(100_000)
    assert path.stat().st_size - db._view().nodes.horizon < free_bytes(path) // 2
