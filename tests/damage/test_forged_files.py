"""Files whose checksums are right and whose contents are not. tools/fuzz.py searches for more."""

import random

import pytest

import dststore
from dststore.storage import layout
from tests.damage import anatomy
from tests.damage.probe import forge, probe, seed_files
from tests.damage.specimens import FAR_AHEAD, Specimen

pytestmark = pytest.mark.leaves_damage

FORGERIES = 300 if dststore.COMPILED else 20


def test_resealing_leaves_a_sound_file_as_it_is(path, index):
    sound = Specimen(path, index, 1, 40).image
    image = bytearray(sound)
    anatomy.reseal(image)
    assert image == sound


def test_resealing_gets_a_change_past_the_checksums(path):
    with dststore.open(path) as db:
        db["key"] = "before"
    image = bytearray(path.read_bytes().replace(b"before", b"forged"))
    anatomy.reseal(image)
    path.write_bytes(image)
    with dststore.open(path, "r") as db:
        assert (db["key"], db.check()) == ("forged", [])


def test_a_forged_file_raises_nothing_but_an_error(path):
    seeds = seed_files(path)
    opened = 0
    for case in range(FORGERIES):
        chance = random.Random(case)
        image = bytearray(chance.choice(seeds))
        forge(image, chance, lambda window, chance=chance: chance.randbytes(len(window)))
        anatomy.reseal(image)
        opened += probe(bytes(image), path)
    assert opened > FORGERIES // 3


def small_store(path, index):
    with dststore.open(path, index=index) as db, db.transaction():
        db["user:1"] = 1
        db.put("user:2", 2, expires=FAR_AHEAD)
    return path.read_bytes()


def test_any_node_may_link_to_itself(path, index):
    sound = small_store(path, index)
    opened = []
    for at in anatomy.nodes(sound):
        image = bytearray(sound)
        node = anatomy.Node(image, at)
        node.links[0] = node.links[1] = at // layout.NODE_SIZE
        node.store()
        opened.append(probe(bytes(image), path))
    assert opened.count(True) > len(opened) // 2


def test_any_node_may_point_at_a_record_with_no_key(path, index):
    sound = small_store(path, index)
    commit = next(record for record in anatomy.records(sound) if record.kind == layout.COMMIT)
    for at in anatomy.nodes(sound):
        image = bytearray(sound)
        node = anatomy.Node(image, at)
        node.entry = commit.at
        node.store()
        assert probe(bytes(image), path)


def test_a_directory_may_claim_any_size(path):
    with dststore.open(path) as db:
        db.update(dict.fromkeys(range(70)))
    image = bytearray(path.read_bytes())
    catalog = anatomy.word(image, list(anatomy.records(image))[-1].at + 8)
    anchor = anatomy.Node(image, catalog * layout.NODE_SIZE).child(2)
    anchor.links[2] = 10_000_000
    anchor.store()
    path.write_bytes(image)
    with pytest.raises(dststore.CorruptError), dststore.open(path, "r") as db:
        db.outline()


def knock_askew(image, field, by):
    anatomy.set_field(image, field, anatomy.field(image, field) + by)


@pytest.mark.parametrize("by", [1, 4, 7])
@pytest.mark.parametrize("mode", ["r", "w"])
@pytest.mark.parametrize("field", ["COMMITTED", "TAIL"])
def test_the_header_may_point_between_words(path, field, mode, by):
    """On ARM64, following such an offset would be a SIGBUS."""
    image = bytearray(small_store(path, "dst"))
    knock_askew(image, getattr(layout, field), by)
    path.write_bytes(image)
    with pytest.raises(dststore.CorruptError, match="no word"), dststore.open(path, mode) as db:
        db["user:1"]


@pytest.mark.parametrize("state", ["CLEAN", "UNCLEAN"])
def test_any_field_may_be_unaligned(path, state):
    sound = bytearray(small_store(path, "dst"))
    anatomy.set_field(sound, layout.STATE, getattr(layout, state))
    anatomy.set_field(sound, layout.IDENTITY, 0)
    opened = {}
    for field in layout.FIELDS:
        image = bytearray(sound)
        knock_askew(image, field, 1)
        opened[field] = probe(bytes(image), path)
    # Recovery sets these two anew, and a file that needs none is refused for them.
    assert opened[layout.COMMITTED] == opened[layout.TAIL] == (state == "UNCLEAN")
