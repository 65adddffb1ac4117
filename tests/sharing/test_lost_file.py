"""The file is deleted, replaced, moved or mounted while a store has it open."""

import contextlib
import os
import shutil
import time

import pytest

import dststore
from tests import mounts
from tests.crash import seam
from tests.crash.workload import forsake

A_SECOND = 0.6  # Less than what is promised, and more than a handle leaves between its looks.


def delete(path):
    path.unlink()


def replace(path):
    other = path.with_suffix(".other")
    dststore.open(other).close()
    os.replace(other, path)


def remove_folder(path):
    shutil.rmtree(path.parent)


@pytest.fixture(params=[delete, replace, remove_folder])
def lose(request):
    return request.param


@pytest.fixture
def path(tmp_path):
    (tmp_path / "folder").mkdir()
    return tmp_path / "folder" / "store.db"


def lost():
    return pytest.raises(dststore.Error, match="deleted, moved or replaced while open")


def test_a_durable_commit_a_sync_and_a_close_all_raise(path, lose):
    db = dststore.open(path, durable=True)
    db["kept"] = 1
    lose(path)
    with lost():
        db["lost"] = 2
    with lost(), db.transaction():
        db["lost"] = 2
    assert dict(db) == {"kept": 1}
    with lost():
        db.sync()
    with lost():
        db.close()
    assert db.closed
    db.close()


def test_plain_writes_raise_within_a_second_and_go_on_raising(path, lose, streak):
    db = dststore.open(path)
    for number in range(streak + 1):
        db["key"] = number
    lose(path)
    time.sleep(A_SECOND)
    for write in (lambda: db.put("key", -1), lambda: db.incr("key"), db.clear):
        with lost():
            write()
    assert db["key"] == streak
    forsake(db)


def test_a_backup_saves_what_a_lost_store_holds_even_to_its_old_path(path):
    db = dststore.open(path)
    db["key"] = 1
    path.unlink()
    db.backup(path)
    with lost():
        db.close()
    with dststore.open(path) as saved:
        assert dict(saved) == {"key": 1}


def test_a_store_that_is_only_moved_takes_writes(path):
    moved = path.with_name("moved.db")
    with dststore.open(path, durable=True) as db:
        path.rename(moved)
        db["key"] = 1
        db.sync()
    with dststore.open(moved, "r") as db:
        assert dict(db) == {"key": 1}


def test_a_reader_moves_to_a_file_that_took_the_path(path):
    with dststore.open(path) as db:
        db["old"] = 1
    with dststore.open(path, "r") as reader:
        replace(path)
        time.sleep(A_SECOND)
        assert dict(reader) == {}


def test_a_mount_of_just_the_file_refuses_work_after_a_compaction_outside(path, tmp_path):
    inside = tmp_path / "mounted.db"
    inside.touch()
    with dststore.open(path) as outside, mounts.bind_mount(path, inside):
        db = dststore.open(inside)
        db["before"] = 1
        outside.compact()
        for call in (lambda: db.put("lost", 2), lambda: db["before"], db.sync, db.close):
            with pytest.raises(dststore.Error, match="mount the folder"):
                call()
        with pytest.raises(dststore.Error, match="mount the folder"):
            dststore.open(inside)["lost"] = 3
        assert dict(outside) == {"before": 1}


def test_a_reader_of_a_lower_layer_catches_up_with_the_first_writer(tmp_path):
    lower, upper, work, merged = folders = [tmp_path / name for name in "luwm"]
    for folder in folders:
        folder.mkdir()
    with dststore.open(lower / "store.db") as db:
        db["key"] = "lower"
    with (
        mounts.overlay(lower, upper, work, merged),
        dststore.open(merged / "store.db", "r") as reader,
        dststore.open(merged / "store.db") as writer,
    ):
        assert reader["key"] == "lower"
        writer["key"] = "upper"
        time.sleep(A_SECOND)
        assert reader["key"] == "upper"
        writer["key"] = "again"
        assert reader["key"] == "again"


@pytest.mark.parametrize("flag", ["r", "w"])
def test_a_reader_with_another_boot_id_follows_the_writer(path, flag):
    with dststore.open(path) as writer, contextlib.ExitStack() as stack:
        writer["key"] = 0
        with seam.rebooted():
            reader = stack.enter_context(dststore.open(path, flag))
            for number in range(1, 4):
                writer["key"] = number
                assert reader["key"] == number


def test_a_reader_keeps_its_file_until_the_one_that_is_copied_to_the_path_is_whole(path):
    with dststore.open(path) as db:
        db["key"] = "old"
        db.backup(path.with_name("old.db"))
        db["key"] = "new" * 10_000
    content = path.read_bytes()
    path.with_name("old.db").replace(path)
    with dststore.open(path, "r") as reader:
        path.unlink()
        with path.open("wb", buffering=0) as copy:
            for part in b"", content[:10_000], content[10_000:]:
                assert reader["key"] == "old"
                copy.write(part)
                time.sleep(A_SECOND)
        assert reader["key"] == "new" * 10_000
