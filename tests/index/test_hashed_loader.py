"""A long run of puts to an empty table of the default index."""

import itertools
import random

import pytest

import dststore
from dststore.storage.layout import NODE_SIZE
from tests.index.damage import damage_node
from tests.index.shapes import tree_of


def skewed(count, keys):
    choose = random.Random(count)
    return [(int(keys * choose.random() ** 4), number) for number in range(count)]


@pytest.mark.parametrize(
    "pairs",
    [
        pytest.param([(number, number) for number in range(4096)], id="just enough"),
        pytest.param([(f"{number:x}" * (number % 9 + 1), 0) for number in range(13000)], id="long"),
        pytest.param(skewed(9000, 10**6), id="a few keys come again"),
        pytest.param(skewed(9000, 300), id="most keys come again"),
        pytest.param([("same", number) for number in range(5000)], id="one key"),
    ],
)
def test_a_load_gives_what_a_dict_gives(db, pairs):
    db.update(pairs)
    expected = dict(pairs)
    assert len(db) == len(expected)
    assert sorted(db.items()) == sorted(expected.items())
    assert db.get_many(expected) == list(expected.values())


def test_tables_that_are_loaded_in_turns_get_their_own_keys_and_expiries(db):
    other = db.table("other")
    with db.transaction():
        for number in range(4500):
            db.put(number % 4400, bytes(3000 * (number % 500 == 0)), ttl=1000 + number)
            other[-number] = number
    assert sorted(db) == list(range(4400))
    assert db.expiry(99) > db.expiry(4399)
    assert dict(other) == {-number: number for number in range(4500)}


def test_a_load_that_is_read_and_rolled_back_leaves_no_trace(db, path):
    with pytest.raises(ZeroDivisionError), db.transaction():
        db.update((number, number) for number in range(4200))
        db[1] = 1 / db[0]
    assert not db
    db["after"] = 1
    copy = path.with_name("copy")  # Of an open file, so its nodes must add up or be rebuilt.
    copy.write_bytes(path.read_bytes())
    with dststore.open(copy) as recovered:
        assert dict(recovered) == {"after": 1}


def test_keys_that_keep_coming_again_take_no_room_for_nodes(path):
    def size_after(seed_pairs):
        with dststore.open(path, "n", auto_compact=False) as db:
            db.update(seed_pairs)
            db.update((number % 100, 0) for number in range(30_000))
            return db._view().nodes.horizon  # The file itself grows in steps.

    assert size_after({}) - size_after({0: 0}) < 10_000 * NODE_SIZE


def test_iteration_reads_long_stretches_in_the_order_of_writing(db):
    db.update(dict.fromkeys(range(5000)))
    keys = list(db)
    assert sum(before > after for before, after in itertools.pairwise(keys)) <= 3
    assert [key for key, _ in db.items()] == keys


@pytest.mark.leaves_damage
def test_iteration_gives_the_keys_that_it_found_before_a_damaged_node(db):
    db.update(dict.fromkeys(range(3000)))
    tree, found = tree_of(db), []
    damage_node(tree.nodes, list(tree.tops())[-1])
    with pytest.raises(dststore.CorruptError):
        for key in db:
            found.append(key)
    assert len(found) > 2500
