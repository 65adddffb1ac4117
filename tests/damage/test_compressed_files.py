"""Damage to compressed values and to their dictionaries."""

import random
from unittest import mock

import pytest

import dststore
from dststore.storage import layout
from tests.children import run_python
from tests.compressible import dictionary_records, early_training, page, pages
from tests.crash import seam
from tests.damage import anatomy
from tests.damage.specimens import contents

pytestmark = pytest.mark.leaves_damage

TABLES = {
    None: pages(36) | {"long": [page(number, number) for number in range(20)]},
    "other": {key: page(key) for key in (100, 101)},
}


@pytest.fixture(autouse=True)
def quick():
    with early_training(), seam.without_syncs():
        yield


@pytest.fixture
def sound(path):
    """Every key is written once, so no earlier value can come back."""
    with mock.patch("os.urandom", random.Random(0).randbytes), dststore.open(path) as db:
        db.update(TABLES[None])
        db.compact(compress=True)
        db.table("other", compress=True).update(TABLES["other"])
    image = path.read_bytes()
    assert len(dictionary_records(image)) == 2
    return image


def damage(path, image, *offsets):
    image = bytearray(image)
    for at in offsets:
        image[at] ^= 1 << at % 8
    path.write_bytes(image)


def salvaged(path):
    target = path.with_suffix(".salvaged")
    report = dststore.salvage(path, target)
    with dststore.open(target, "r") as db:
        tables = contents(db)
    target.unlink()
    for name in [name for name in tables if name and name.startswith("lost-table-")]:
        tables["other"] = tables.pop(name)
    return report, tables


def test_one_damaged_byte_costs_at_most_one_key(path, sound):
    rng, dictionaries = random.Random(0), dictionary_records(sound)
    aims = [*range(0, 32, 4), *layout.FIELDS]
    for record in anatomy.records(sound):
        head = range(record.at, min(record.value_at + layout.FRAME_AT, record.end))
        aims += head if record in dictionaries or record.is_long else rng.sample(head, 3)
        aims += rng.sample(range(record.at, record.end), 2)
    losses = set()
    for at in aims if dststore.COMPILED else aims[::20]:
        damage(path, sound, at)
        report, tables = salvaged(path)
        for name, table in tables.items():
            assert table == {key: TABLES[name][key] for key in table}, at
        lost = sum(map(len, TABLES.values())) - report.keys
        is_in_dictionary = any(record.at <= at < record.end for record in dictionaries)
        assert lost <= (not is_in_dictionary) and (report.damaged or not lost), at
        losses.add(lost)
    assert losses == {0, 1}


@pytest.mark.parametrize("copy", [0, 1])
def test_reads_survive_damage_to_either_copy_of_a_dictionary(path, sound, copy):
    record = dictionary_records(sound)[copy]
    for at in [*range(record.at, record.value_at + 1), record.value_end - 1]:
        damage(path, sound, at)
        with dststore.open(path, "r") as db:
            assert (contents(db), db.check() != []) == (TABLES, True), at


def test_the_loss_of_both_copies_is_an_error_and_is_reported(path, sound):
    damage(path, sound, *[record.value_at + 9 for record in dictionary_records(sound)])
    with dststore.open(path, "r") as db, pytest.raises(dststore.CorruptError, match="both copies"):
        db[0]
    report, tables = salvaged(path)
    assert tables == {None: {}, "other": TABLES["other"]}
    assert {key for _, key in report.lost_keys} == set(TABLES[None])


@pytest.mark.parametrize("size", [0, 1 << 40, None])
def test_a_forged_dictionary_is_refused(path, sound, size):
    image = bytearray(sound)
    head = b"no frame" if size is None else b"\x28\xb5\x2f\xfd\xe0" + size.to_bytes(8, "little")
    for record in dictionary_records(sound):
        image[record.value_at : record.value_at + len(head)] = head
    anatomy.reseal(image)
    path.write_bytes(image)
    with dststore.open(path, "r") as db, pytest.raises(dststore.CorruptError, match="malformed"):
        db[0]


def forge(path, value):
    """A store whose indexed key has exactly this stored value."""
    stand_in = random.Random(0).randbytes(len(value) - 2)
    with dststore.open(path, "n") as db:
        db.create_index(dststore.field())
        db["key"] = stand_in
    image = bytearray(path.read_bytes().replace(bytes([0xC4, len(stand_in)]) + stand_in, value))
    anatomy.reseal(image)
    path.write_bytes(image)


def frame(content, size=None, dictionary=0):
    """With one raw block, and eight bytes for the size that it claims."""
    claim = (len(content) if size is None else size).to_bytes(8, "little")
    block = (len(content) << 3 | 1).to_bytes(3, "little") + content
    return b"\xc1" + dictionary.to_bytes(5, "little") + b"\xe0" + claim + block


TEXT = b"\xa4text"
FORGERIES = {
    "too short a claim": frame(TEXT, 2),
    "too long a claim": frame(TEXT, 9),
    "no claim": b"\xc1" + bytes(7) + frame(TEXT)[15:],
    "cut off": frame(TEXT)[:9],
    "empty": frame(b""),
    "compressed twice": frame(frame(TEXT)),
    "a dictionary in the header": frame(TEXT, dictionary=8),
    "a dictionary between words": frame(TEXT, dictionary=1027),
    "a dictionary past the end": frame(TEXT, dictionary=1 << 39),
}


def test_a_frame_that_is_made_by_hand_is_read(path):
    forge(path, frame(TEXT))
    with dststore.open(path, "r") as db:
        assert db["key"] == "text"


@pytest.mark.parametrize("kind", FORGERIES)
def test_a_forged_frame_is_refused_and_can_be_deleted(path, kind):
    forge(path, FORGERIES[kind])
    assert salvaged(path)[0].lost_keys == ((None, "key"),)
    with dststore.open(path) as db:
        for read in (lambda: db["key"], lambda: db.view("key"), db.find(a=None).first):
            with pytest.raises(dststore.CorruptError):
                read()
        assert db.check()
        del db["key"]
        db.compact()
        assert db.check() == []


def test_a_frame_that_claims_a_huge_size_takes_no_memory(tmp_path):
    paths = [tmp_path / str(bits) for bits in (29, 30, 40, 62)]
    for path in paths:
        forge(path, frame(TEXT, 1 << int(path.name)))
    program = """
        import resource, sys, dststore
        resource.setrlimit(resource.RLIMIT_AS, (400 << 20, 400 << 20))
        for path in sys.argv[1:]:
            with dststore.open(path, "r") as db:
                for read in (lambda: db["key"], db.stats):
                    try:
                        read()
                    except dststore.CorruptError as error:
                        print("claims to hold" in str(error))
    """
    assert run_python(program, *paths).split() == ["True"] * 8
