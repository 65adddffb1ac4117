import os
import signal

import pytest

import dststore
from dststore.fields.definition import TAG
from dststore.storage import layout
from tests.damage import anatomy, driver
from tests.damage.calls import Examination
from tests.damage.rescue import Ledger, searched_indexes
from tests.damage.specimens import FIELD_INDEXES, Specimen, contents

pytestmark = pytest.mark.leaves_damage

FILES = 2000 if dststore.COMPILED else 100


def test_damage_gives_the_right_answer_or_an_error(tmp_path, index):
    cases = [case for case in range(FILES) if driver.index_of(case) == index]
    counts, failures = driver.run(cases, tmp_path)
    assert not failures, "\n".join(failures[:3])
    assert counts["files"] == len(cases)
    assert counts["files with faults in check()"] > len(cases) // 3
    assert counts["calls"] > counts["calls that raised an Error"] > 0
    assert counts["intact entries, all salvaged"] > len(cases)


def test_check_notices_a_change_to_any_byte_of_the_log_or_the_header(path):
    with dststore.open(path) as db:
        db["key"] = "first"
        db.table("other").put("key", "second", ttl=1000)
        del db["key"]
    image = path.read_bytes()
    covered = [*range(layout.PREAMBLE_CRC_AT + 8)]
    covered += [at + byte for at in layout.FIELDS for byte in range(8)]
    for record in anatomy.records(image):
        covered += range(record.at, record.value_at if record.kind == layout.SLAB else record.end)

    with path.open("r+b", buffering=0) as file:
        for at in covered:
            file.seek(at)
            file.write(bytes([image[at] ^ 1 << at % 8]))
            assert faults_of(path), at
            file.seek(at)
            file.write(image[at : at + 1])
    assert faults_of(path) == []


def faults_of(path):
    try:
        with dststore.open(path, "r") as db:
            return db.check()
    except (dststore.CorruptError, dststore.NotAStoreError) as error:
        return [str(error)]


def test_an_iterator_that_met_a_damaged_node_does_not_then_end_quietly(path, index):
    with dststore.open(path, index=index) as db:
        db.update(dict.fromkeys(range(50)))
    image = bytearray(path.read_bytes())
    image[list(anatomy.nodes(image))[-1]] ^= 1
    path.write_bytes(image)
    with dststore.open(path, "r") as db:
        with pytest.raises(dststore.CorruptError, match="salvage") as caught:
            keys = iter(db)
            list(keys)
        assert str(path) in str(caught.value)
        with pytest.raises(dststore.CorruptError):
            next(keys)


def test_a_before_image_does_not_pass_for_its_node(path, index):
    """A misplaced sector can put one right where its node belongs."""
    with dststore.open(path, index=index) as db:
        db["key"] = "stale"
        db["key"] = "fresh"
    image = bytearray(path.read_bytes())
    for record in anatomy.records(bytes(image)):
        if record.kind == layout.IMAGE:
            home = anatomy.word(image, record.at + 8)
            image[home : home + layout.NODE_SIZE] = image[record.at + 16 : record.end]
    path.write_bytes(image)
    with pytest.raises(dststore.CorruptError), dststore.open(path, "r") as db:
        db["key"]


@pytest.mark.parametrize("compacted", [False, True])
def test_salvage_builds_every_index_whichever_of_their_records_is_lost(path, compacted):
    specimen = Specimen(path, "dst", 1, 8, compacted, indexed=True)
    image, target = specimen.image, path.with_suffix(".salvaged")
    log = [record for record in anatomy.records(image) if record.key_at < record.key_end]
    tables = [each for each in log if image[each.key_at] == layout.DEFINITIONS[0]]
    definitions = [
        each for each in log if image[each.key_at] == TAG[0] and each.value_end > each.value_at
    ]
    assert len(tables) >= 4 and len(definitions) >= 2
    for record in tables + definitions:
        path.write_bytes(image[: record.at] + bytes(record.end - record.at) + image[record.end :])
        assert dststore.salvage(path, target).damaged
        with dststore.open(target, "r") as db:
            assert (contents(db), db.check()) == (specimen.tables, [])
            found = searched_indexes(db)
        target.unlink()
        # An index may come back if the record that dropped it is the lost one.
        found[None] = [index for index in found[None] if index.fields != ("dropped",)]
        assert {name: set(each) for name, each in found.items()} == {
            name: set(each) for name, each in FIELD_INDEXES.items()
        }, record


# The driver has to be able to fail.


@pytest.mark.parametrize("lie", ["stale", "missing", "extra"])
def test_the_examination_catches_a_store_that_answers_wrongly(path, lie):
    specimen = Specimen(path, "dst", 0, 16)
    path.write_bytes(specimen.image)
    key = next(iter(specimen.tables[None]))
    with dststore.open(path) as db:
        Examination(specimen).read_everything(db)
        if lie == "missing":
            del db[key]
        else:
            db[key if lie == "stale" else "extra"] = "wrong"
        with pytest.raises((AssertionError, KeyError)):
            Examination(specimen).read_everything(db)


def test_the_ledger_catches_an_intact_entry_that_was_not_salvaged(path):
    specimen = Specimen(path, "dst", 0, 16)
    ledger = Ledger(specimen)
    assert ledger.judge(specimen.image, specimen.tables) == sum(map(len, specimen.tables.values()))
    short = dict(list(specimen.tables[None].items())[1:])
    with pytest.raises(AssertionError, match="salvage has None"):
        ledger.judge(specimen.image, {**specimen.tables, None: short})


@pytest.mark.parametrize(("number", "ending"), [("SIGKILL", "died (-9)"), ("SIGPROF", "hung")])
def test_the_driver_reports_a_crash_or_a_hang_and_goes_on(tmp_path, monkeypatch, number, ending):
    monkeypatch.setattr(driver, "examine", lambda *_: os.kill(os.getpid(), getattr(signal, number)))
    monkeypatch.setattr(driver, "examine_salvage", lambda *_: None)
    assert driver.run([0, 1], tmp_path)[1] == [f"case 0 {ending}", f"case 1 {ending}"]


def test_a_case_is_the_same_every_time(path, index):
    for indexed in (False, True):
        first, second = (Specimen(path, index, 3, 16, indexed=indexed) for _ in range(2))
        assert first.image == second.image
