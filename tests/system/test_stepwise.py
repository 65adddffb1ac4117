"""A file that is replaced in several steps is found, whenever the replacer stops."""

import os
import threading

import pytest

import dststore
from dststore import system
from dststore.system import stepwise
from tests.crash import kills, power
from tests.crash.child import Child
from tests.crash.steps import after_each_step, replacing_in_steps
from tests.crash.workload import Close, Compact, Open, Put, Sync
from tests.sharing.actors import Thread, wait_for


@pytest.fixture(autouse=True)
def in_steps():
    with replacing_in_steps():
        yield


def stopping_after(count, stop):
    steps = iter(range(1, 100))
    return after_each_step(lambda: next(steps) == count and stop())


def kill_a_compaction_after(path, count):
    def work(child):
        with (
            replacing_in_steps(),
            dststore.open(path) as db,
            stopping_after(count, lambda: os._exit(7)),
        ):
            db.compact()

    with dststore.open(path) as db:
        db["kept"] = 1
    with Child(work) as child:
        assert child.wait() == 7


@pytest.mark.parametrize("flag", ["r", "w", "c"])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_store_is_there_after_a_kill_and_the_next_write_tidies_up(path, count, flag):
    kill_a_compaction_after(path, count)
    assert path.exists() == (count != 2)
    with dststore.open(path, flag) as db:
        assert dict(db) == {"kept": 1}
    with dststore.open(path, "w") as db:
        db["next"] = 2
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("count", [1, 3])
def test_a_store_that_is_deleted_after_a_kill_does_not_come_back(path, count):
    kill_a_compaction_after(path, count)
    path.unlink()
    with pytest.raises(FileNotFoundError):
        dststore.open(path, "r")
    with dststore.open(path) as db:
        assert dict(db) == {}
    assert os.listdir(path.parent) == [path.name]


def test_a_file_that_takes_the_empty_path_does_not_cost_the_store(db, path):
    db["kept"] = 1
    with stopping_after(2, path.touch), pytest.raises(OSError, match="the store is in"):
        db.compact()
    with pytest.raises(OSError, match="the store is in"):
        dststore.open(path)
    path.unlink()
    with dststore.open(path) as again:
        assert dict(again) == {"kept": 1}


@pytest.mark.parametrize("count", [1, 2, 3])
def test_ctrl_c_between_the_steps_loses_nothing(db, path, count):
    def interrupt():
        raise KeyboardInterrupt

    db["kept"] = 1
    with stopping_after(count, interrupt), pytest.raises(KeyboardInterrupt):
        db.compact()
    db["next"] = 2
    with dststore.open(path, "r") as other:
        assert dict(other) == {"kept": 1, "next": 2}


@pytest.mark.parametrize("flag", ["r", "c"])
def test_an_opener_waits_while_the_path_is_empty(db, path, flag):
    def read():
        wait_for(is_empty)
        with dststore.open(path, flag) as other:
            return dict(other)

    def pause():
        is_empty.set()
        reader._thread.join(0.1)
        assert not path.exists() and not reader.is_done()

    db["kept"], is_empty = 1, threading.Event()
    with Thread(read) as reader, stopping_after(2, pause):
        db.compact()
    assert reader.result() == {"kept": 1}


SCRIPT = [Open(durable=True), Put(None, "a", 1), Compact(), Put(None, "b", 2), Open("n"), Sync()]


@pytest.mark.leaves_damage
def test_a_power_loss_between_the_steps_leaves_an_allowed_commit(tmp_path):
    script = [*SCRIPT, Compact(), Compact(), Close()]
    totals = power.run(tmp_path, "dst", 0, lives=2, script=script, in_steps=True)
    assert totals["images with the store set aside"]


@pytest.mark.leaves_damage
def test_the_simulator_notices_a_store_that_is_not_put_back(tmp_path, monkeypatch):
    monkeypatch.setattr(stepwise, "_put_back", lambda steps, path: None)
    with pytest.raises(power.BadImage):
        power.run(tmp_path, "dst", 0, lives=1, script=SCRIPT * 2, in_steps=True)


def test_kills_beside_a_writer_lose_nothing(tmp_path):
    assert kills.run(tmp_path, "dst", 0, "compacting beside a writer", kills=3)["kills"] == 3
    assert system.stat(str(tmp_path / "store.db")).st_size
