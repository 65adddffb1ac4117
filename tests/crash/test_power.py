import random

import pytest

import dststore
from tests.compressible import dictionaries_in, early_training
from tests.crash import power, seam
from tests.crash.disk import SECTOR, Disk
from tests.crash.jobs import GiveUp, Order, PutErrand, RunErrand, Serve
from tests.crash.searches import record
from tests.crash.workload import (
    Close,
    Compact,
    CreateIndex,
    Delete,
    DropIndex,
    Open,
    Put,
    SetCompress,
    Sync,
    compressed_load,
)

# The files that a run leaves are a power loss's, and the run itself has checked them.
pytestmark = pytest.mark.leaves_damage


def test_every_image_is_an_allowed_commit(tmp_path, index):
    totals = power.run(tmp_path, index, dststore.INDEXES.index(index), lives=2, steps=8)
    assert totals["images just before a sync"] and totals["images after a call"]


def test_a_very_long_durable_commit_and_the_compaction_that_it_sets_off(tmp_path):
    script = [Open(durable=True), Put(None, "bulk", b"x" * 4_500_000), Delete(None, "bulk")]
    assert power.run(tmp_path, "dst", 0, lives=1, script=script)["images"]


def puts(*keys):
    return [Put(None, key, "x" * 600) for key in keys]


@pytest.mark.parametrize("step", [Sync(), Close()], ids=["sync", "close"])
def test_a_sync_through_a_map_covers_what_another_handle_added_to_the_file(tmp_path, step):
    growth = [Open(), Put(None, "bulk", b"x" * 200_000)]
    script = [Open(), *map(power.ByOther, growth), step, power.ByOther(Put(None, "last", 1))]
    with seam.without_linux_calls():
        assert power.run(tmp_path, "dst", 0, lives=1, script=script)["images"]


@pytest.mark.parametrize("durable", [False, True])
def test_the_first_index_and_version_2_come_together(tmp_path, durable):
    create, drop = CreateIndex(None, ("tags",)), DropIndex(None, ("tags",))
    first, second = (Put(None, key, record(key, 1)) for key in "ab")
    script = [Open(durable=durable), first, power.ByOther(Open()), create, power.ByOther(second)]
    script += [drop, create, Close()]
    totals = power.run(tmp_path, "dst", durable, lives=1, script=script)
    assert 0 < totals["images of version 2"] < totals["images"]


@pytest.mark.parametrize("durable", [False, True])
def test_a_value_is_never_without_its_dictionary(tmp_path, durable):
    script = [Open(durable=durable), SetCompress(None, True), compressed_load(None, keep=False)]
    script += [compressed_load(None), Sync(), Compact()]
    with early_training():
        assert power.run(tmp_path, "dst", durable, lives=1, script=script)["images of version 2"]
    assert dictionaries_in(tmp_path / "bench/store.db")


def test_queues_agree_with_their_data_through_one_loss_after_another(tmp_path):
    """The clock decides some of a run's calls, so one seed does not always reach both."""
    for seed in range(10):
        (folder := tmp_path / str(seed)).mkdir()
        totals = power.run(folder, "dst", seed, lives=2, steps=12, job_share=1)
        if totals["images with results of jobs"] and totals["images during recovery"]:
            return
    pytest.fail("no run had both a result and a recovery")


@pytest.mark.parametrize("durable", [False, True])
def test_a_job_is_kept_until_its_result_is_stored_once(tmp_path, durable):
    script = [Open(durable=durable), Order(b"a" * 600), Order(b"b", priority=1), PutErrand()]
    script += [Sync(), GiveUp(retries=False), Serve(), RunErrand(), GiveUp(retries=True), Serve()]
    totals = power.run(tmp_path, "dst", durable, lives=1, script=script)
    assert 0 < totals["images with results of jobs"] < totals["images with orders of jobs"]


class PretendedSync(Sync):
    def run(self, client):
        pass


@pytest.mark.parametrize(
    ("steps", "complaint"),
    [
        ([Order(b"a"), Order(b"b", is_atomic=False)], "jobs disagree"),
        ([Order(b"a"), Order(b"b"), Serve(), Serve(is_atomic=False)], "jobs disagree"),
        ([PutErrand(), PretendedSync()], "no allowed commit.*errands"),
    ],
    ids=["put apart from its data", "done apart from its result", "put not synced"],
)
def test_the_simulator_notices_a_job_that_is_lost_or_would_be_repeated(tmp_path, steps, complaint):
    with pytest.raises(power.BadImage, match=complaint):
        for seed in range(30):
            (folder := tmp_path / str(seed)).mkdir()
            power.run(folder, "dst", seed, lives=1, script=[Open(), *steps])


NEEDS = {
    "unclean mark": [Open(), *puts(1), Sync(), *puts(2, 3), Sync()],
    "durable commit": [Open(durable=True), *puts(1, 2)],
    "sync": [Open(), *puts(1, 2), Sync()],
    "close": [Open(), *puts(1, 2), Close()],
    "draft": [Open(), *puts(1), Compact()],
    "folder": [Open(durable=True), *puts(1), Compact(), *puts(2)],
    "recovery": [Open(), *puts(1, 2)],
}


@pytest.mark.parametrize("purpose", power.PURPOSES)
def test_the_simulator_notices_a_sync_that_is_left_out(tmp_path, purpose):
    def run(seed, left_out):
        folder = tmp_path / f"{seed} {left_out}"
        folder.mkdir()
        index = dststore.INDEXES[seed % len(dststore.INDEXES)]
        lives = 2 if purpose == "recovery" else 1
        power.run(folder, index, seed, lives, left_out=left_out, script=NEEDS[purpose])

    rebuilding = seam.taking_nodes_for(whole=False)  # Only a rebuild syncs.
    with rebuilding, pytest.raises(power.BadImage):
        for seed in range(30):
            run(seed, purpose)
    run(seed, None)


def test_the_simulator_notices_nodes_that_are_kept_without_adding_up(tmp_path):
    with seam.taking_nodes_for(whole=True), pytest.raises(power.BadImage):
        power.run(tmp_path, "dst", 0, lives=1, script=[Open(), *puts(1, 2, 3)])


CHURN = [Open(), *puts(*range(6)), Sync(), *puts(*range(6)) * 5, power.ByOther(Open()), Sync()]


def test_a_compaction_in_shares_is_on_disk_before_it_takes_the_path(tmp_path):
    def run(seed, left_out):
        folder = tmp_path / f"{seed} {left_out}"
        folder.mkdir()
        return power.run(folder, "dst", seed, lives=1, left_out=left_out, script=CHURN)

    with seam.small_scale():
        assert run(0, None)["images with a compaction's draft"] > 10
        with pytest.raises(power.BadImage):
            for seed in range(10):
                run(seed, "draft")


def images_of(disk, count=300):
    rng = random.Random(0)
    return [disk.image(rng) for _ in range(count)]


def test_the_disk_mixes_versions_of_sectors_until_they_are_synced(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(b"a" * 2 * SECTOR)
    disk = Disk(tmp_path)
    for letter in (b"b", b"c"):
        path.write_bytes(letter * 2 * SECTOR)
        disk.observe()

    def seen():
        return {image["file"][::SECTOR].decode() for image in images_of(disk)}

    assert seen() == {first + second for first in "abc" for second in "abc"}
    with path.open("rb") as file:
        disk.sync(file.fileno(), SECTOR, SECTOR + 1)
        assert seen() == {"ac", "bc", "cc"}
        disk.sync(file.fileno())
        assert seen() == {"cc"}
    disk.close()


def test_the_disk_may_lose_a_growth_a_creation_or_a_rename(tmp_path):
    (tmp_path / "old").write_bytes(b"old")
    disk = Disk(tmp_path)
    with (tmp_path / "new").open("wb", buffering=0) as file:
        file.write(b"new")
        disk.observe()
        assert {image.get("new") for image in images_of(disk)} == {None, b"", b"\0\0\0", b"new"}
        disk.sync(file.fileno())
    (tmp_path / "new").rename(tmp_path / "old")
    disk.observe()
    assert {image["old"] for image in images_of(disk)} == {b"old", b"new"}
    disk.sync_folder()
    assert all(image == {"old": b"new"} for image in images_of(disk))
    disk.close()
