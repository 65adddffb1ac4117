import pytest

import dststore
from tests.crash import kills, seam
from tests.crash.child import Child
from tests.crash.workload import replace_with_copy
from tests.platforms import KILLED


@pytest.mark.parametrize("activity", kills.ACTIVITIES)
def test_a_kill_loses_no_acknowledged_write(tmp_path, index, activity):
    seed = dststore.INDEXES.index(index)
    assert kills.run(tmp_path, index, seed, activity, kills=3)[f"kills while {activity}"] == 3


def kill_in_a_transaction(path, commits=1):
    def work(child):
        db = dststore.open(path)
        for number in range(commits):
            db["acknowledged"] = number
        with db.transaction():
            db["unfinished"] = db[0] = "lost"
            child.tell()
            child.listen()

    with Child(work) as child:
        child.listen()
        with dststore.open(path, timeout=0) as db, pytest.raises(dststore.LockTimeout):
            db["early"] = True
        child.kill()
        assert child.wait() == KILLED


@pytest.mark.parametrize("commits", [1, 100], ids=["one commit", "after a streak"])
def test_the_lock_dies_with_its_holder(any_db, path, commits):
    any_db[0] = "kept"
    kill_in_a_transaction(path, commits)
    any_db["next"] = True
    assert dict(any_db) == {0: "kept", "acknowledged": commits - 1, "next": True}


@pytest.mark.leaves_damage
def test_the_open_and_write_after_a_kill_do_not_read_the_old_log(path, index):
    with dststore.open(path, index=index) as db:
        db[0] = b"overwritten long ago"
        db.update((number, number) for number in range(100))
    kill_in_a_transaction(path)
    with path.open("r+b") as file:
        file.seek(path.read_bytes().index(b"long ago"))
        file.write(b"damaged!")
    content = path.read_bytes()

    with dststore.open(path) as db:
        db["next"] = True
        assert dict(db) == {**{n: n for n in range(100)}, "acknowledged": 0, "next": True}

    # Whereas a rebuild runs into the damage.
    replace_with_copy(path, content)
    with pytest.raises(dststore.CorruptError):
        dststore.open(path)


@pytest.mark.parametrize("size", [10, 100 * kills.SCALE**2 + 400])
def test_the_open_and_write_after_a_kill_change_little_of_any_store(path, index, size):
    with seam.without_syncs():
        with dststore.open(path, index=index) as db:
            db.update((number, number) for number in range(size))
        kill_in_a_transaction(path)
        before = path.read_bytes()
        with dststore.open(path) as db:
            db["next"] = True
    after = path.read_bytes()
    before = before.ljust(len(after), b"\0")
    changed = sum(before[at : at + 32] != after[at : at + 32] for at in range(0, len(after), 32))
    assert 0 < changed < 100  # A rebuild writes 32 bytes for every key.
