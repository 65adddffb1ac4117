"""A file that was not closed keeps its nodes if they add up, and is otherwise rebuilt cheaply."""

import os
import random

import pytest

import dststore
from dststore.engine import recovery
from dststore.storage import layout
from tests import format_reader
from tests.crash import seam
from tests.crash.child import run_in_child
from tests.crash.workload import (
    EMPTY,
    Client,
    Compact,
    Open,
    expect,
    forsake,
    load,
    random_write,
    replace_with_copy,
    without_total,
)
from tests.damage import anatomy


@pytest.fixture
def rebuilds(monkeypatch):
    calls = []

    def replay(*arguments, original=recovery.replay):
        calls.append(arguments)
        original(*arguments)

    monkeypatch.setattr(recovery, "replay", replay)
    return calls


def expect_after_reboot(path, state):
    for flag in "rw":
        with seam.rebooted(), dststore.open(path, flag) as db:
            expect(db, [state])


def test_a_copy_of_an_idle_store_is_never_rebuilt(path, tmp_path, index, rebuilds):
    rng, client, state = random.Random(index), Client(path, index), EMPTY
    steps = [Open(), load(150), *(random_write(rng) for _ in range(40)), Compact(), Open()]
    with seam.without_syncs():
        for number, step in enumerate(steps + [random_write(rng) for _ in range(10)]):
            step.run(client)
            state = step.after(state)
            if number % 9 == 1:
                replace_with_copy(tmp_path / "copy.db", path.read_bytes())
                expect_after_reboot(tmp_path / "copy.db", state)
        client.close()
    assert rebuilds == []


def die_in_a_transaction(path):
    def work():
        with dststore.open(path) as db, db.transaction():
            db.update(dict.fromkeys(range(90, 260), "unfinished"))
            db.table("new")["key"] = db.pop(3)
            os._exit(0)

    run_in_child(work)


@pytest.mark.parametrize("has_successor", [False, True])
def test_a_killed_writer_and_a_reboot_cost_no_rebuild(path, index, rebuilds, has_successor):
    stored = dict.fromkeys(range(100), "kept")
    with dststore.open(path, index=index) as db:
        db.update(stored)
    die_in_a_transaction(path)
    if has_successor:
        db = dststore.open(path)
        db["next"] = stored["next"] = 1
        forsake(db)
    for turn in range(2):
        with seam.rebooted():
            with dststore.open(path, "r") as reader:
                assert dict(reader) == stored and reader.check() == [] and not reader.tables()
            db = dststore.open(path)
            db[turn] = stored[turn] = "after the reboot"
            forsake(db)
    assert rebuilds == []


def test_a_reader_of_kept_nodes_keeps_its_snapshot_and_follows_the_next_writer(path):
    with dststore.open(path) as db:
        db.update(dict.fromkeys(range(100), "kept"))
    die_in_a_transaction(path)
    with seam.rebooted(), dststore.open(path, "r") as reader, reader.snapshot() as before:
        with dststore.open(path) as writer:
            writer.update(dict.fromkeys(range(200), "changed"))
        assert set(before.values()) == {"kept"} and set(reader.values()) == {"changed"}


def test_each_sector_that_is_one_commit_behind_is_noticed(path, index, rebuilds):
    with dststore.open(path, index=index) as db:
        db.update(dict.fromkeys(range(60), "old"))
        old = path.read_bytes()
        db.update(dict.fromkeys(range(0, 60, 3), "new"))
        new, stored = path.read_bytes(), dict(db)
    end = list(anatomy.records(old))[-1].end // 512 * 512
    stale = [at for at in range(1024, end, 512) if old[at : at + 512] != new[at : at + 512]]
    for at in stale:
        replace_with_copy(path, new[:at] + old[at : at + 512] + new[at + 512 :])
        with seam.rebooted(), dststore.open(path) as db:
            assert dict(db) == stored
    assert len(rebuilds) == len(stale) > 2


def test_a_total_that_one_writer_did_not_keep_stays_unknown_until_a_rebuild(path, rebuilds):
    with dststore.open(path) as db:
        db["key"] = 1
    path.write_bytes(without_total(path.read_bytes()))
    for turn in range(3):
        with seam.rebooted():
            db = dststore.open(path)
            db["key"] = turn
            forsake(db)
        assert len(rebuilds) == min(turn, 1)


def test_the_total_is_as_the_format_s_page_says(any_db, path):
    any_db.update(dict.fromkeys(range(200)))
    del any_db[7]
    reader, formulas = format_reader.Reader(path), vars(format_reader.formulas)
    slabs = [range(-(-(s.at + 16) // 64) * 64, s.end, 32) for s in reader.of_kind("SLAB")]
    shares = [formulas["node_share"](reader.word(at + 24)) for slab in slabs for at in slab]
    total = sum(shares) % 2**58
    assert reader.word(layout.TOTAL) == reader.word(layout.RUNNING_TOTAL) == total
    last = list(reader.of_kind("COMMIT"))[-1]
    assert reader.word(layout.TOTAL_SEAL) == formulas["total_seal"](last.crc, total)


@pytest.mark.leaves_damage
@pytest.mark.parametrize("flag", ["r", "w"])
def test_a_rebuild_reads_no_long_value_from_before_the_last_sync(path, flag, rebuilds):
    with dststore.open(path) as db:
        db["synced"] = b"s" * 5000
        db.sync()
        db["kept"] = 1
        db["unsynced"] = b"u" * 5000
        content = without_total(path.read_bytes())
    replace_with_copy(path, content.replace(b"ssss", b"sss!").replace(b"uuuu", b"uuu!"))
    with dststore.open(path, flag) as db:
        assert sorted(db) == ["kept", "synced"] and len(rebuilds) == 1
        with pytest.raises(dststore.CorruptError):
            db["synced"]


def anonymous_bytes():
    with open("/proc/self/status") as status:
        return sum(int(line.split()[1]) << 10 for line in status if line.startswith("RssAnon"))


@pytest.mark.skipif(not os.path.exists("/proc/self/status"), reason="asks Linux")
@pytest.mark.parametrize("change", [bytes, without_total])
def test_a_read_only_recovery_holds_no_copy_of_the_values(path, change):
    with seam.without_syncs(), dststore.open(path) as db:
        db.update(dict.fromkeys(range(32), bytes(1 << 20)))
        content = change(path.read_bytes())
    replace_with_copy(path, content)
    before = anonymous_bytes()
    with dststore.open(path, "r") as db:
        assert len(db) == 32 and anonymous_bytes() - before < 8 << 20
    path.unlink()
