"""The default index: its directory deepens a little with each insert, and loses no key."""

import itertools

import pytest

import dststore
from dststore.primitives.memory import Words
from tests.index.shapes import filled, places, put, tree_of
from tools.trees.bare import bare_tree, tree_depths

KEYS = [b"key%d" % number for number in range(3500)]


def is_half_grown(tree):
    level_size = 4**tree.depth // 4
    return level_size >= 64 and level_size // 2 <= tree.ready < level_size


def fill_until_half_grown(db):
    for count in range(1, 5000):
        db[count - 1] = count - 1
        if is_half_grown(tree_of(db)):
            return count
    raise AssertionError("the directory never grew in steps")


def walked_keys(tree):
    walk = tree.walk(None, False)
    entries = Words()
    while walk.fill(entries, 16) or entries.count:
        while entries.count:
            yield tree.log.key(tree.log.read(entries.pop()))


def test_a_small_tree_has_no_directory():
    tree = filled("dst", KEYS[:20])
    assert sorted(place.key for place in places(tree).values()) == sorted(KEYS[:20])


def test_no_insert_builds_more_than_four_directory_nodes():
    tree = bare_tree("dst")
    states = [(put(tree, key).depth, tree.ready) for key in KEYS]
    for (depth, ready), (next_depth, next_ready) in itertools.pairwise(states):
        if next_depth == depth:
            assert 0 <= next_ready - ready <= 4
        else:
            assert (next_depth, ready) == (depth + 1, 4**depth // 4)
            assert next_ready <= 4
    assert tree.depth >= 5


def test_the_directory_keeps_hits_short_at_every_size():
    tree = bare_tree("dst")
    for start in range(0, len(KEYS), 500):
        put(tree, *KEYS[start : start + 500])
        assert tree_depths(tree).mean < 4  # Without a directory, 3,500 keys lie at 6.5.


def test_every_key_is_found_and_walked_at_each_step_of_growth():
    tree = bare_tree("dst")
    steps = 0
    for count, key in enumerate(KEYS[:300], 1):
        before = tree.depth, tree.ready
        put(tree, key)
        if (tree.depth, tree.ready) != before:
            steps += 1
            assert all(map(tree.find, KEYS[:count]))
            assert sorted(walked_keys(tree)) == sorted(KEYS[:count])
    assert steps > 10


def test_a_half_grown_directory_survives_reopening_and_deleting(path):
    with dststore.open(path) as db:
        count = fill_until_half_grown(db)
    with dststore.open(path) as db:
        assert is_half_grown(tree_of(db))
        assert db.get_many(range(count + 1)) == [*range(count), None]
        assert sorted(db.popitem()[0] for _ in range(count)) == list(range(count))
        assert list(db) == []
        db.update((number, number) for number in range(count))
        assert sorted(db) == list(range(count))


def test_growth_is_rolled_back_and_hidden_from_snapshots(db):
    count = fill_until_half_grown(db)
    more = {number: number for number in range(count, 5 * count)}
    before = db.snapshot()
    with pytest.raises(ZeroDivisionError), db.transaction():
        db.update(more)
        undone = db.snapshot()
        raise ZeroDivisionError
    assert is_half_grown(tree_of(db))
    assert sorted(db) == list(range(count))

    db.update((-number, number) for number in more)
    assert sorted(before) == list(range(count))
    assert sorted(undone) == list(range(5 * count))
    assert len(db) == 5 * count
