"""The ternary search trie: the worked example, runs, pruning, and siblings' balance."""

import itertools
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dststore
from tests.index.shapes import filled, places, put
from tools.trees.bare import tree_depths

EXAMPLE = [
    ("she", 0),
    ("sells", 1),
    ("sea", 2),
    ("shells", 3),
    ("by", 4),
    ("the", 5),
    ("sea", 6),
    ("shore", 7),
]
WORDS = [word.encode() for word, _ in EXAMPLE]


def shape(tree):
    return {path: (place.label, place.key) for path, place in places(tree).items()}


def labels(tree):
    return sorted(place.label for place in places(tree).values())


def test_the_worked_example(any_db):
    for word, value in EXAMPLE:
        any_db[word] = value
    assert any_db["sea"] == 6
    assert len(any_db) == 7
    assert "shelter" not in any_db
    assert "shell" not in any_db
    assert list(any_db.scan_keys(prefix="sh")) == ["she", "shells", "shore"]
    assert any_db.longest_prefix("shell") == "she"
    assert list(any_db.match("?he")) == ["she", "the"]
    assert list(any_db.near("shell")) == ["shells"]


def test_the_example_has_a_node_for_each_key_and_each_fork():
    assert labels(filled("tst", WORDS)) == sorted({*WORDS, b"s", b"se", b"sh"})


def test_a_tail_and_a_shared_run_cost_one_node_each():
    run = b"r" * 1000
    keys = [run + b"a" * 1000, run + b"b" * 1000]
    assert labels(filled("tst", keys[:1])) == keys[:1]
    assert labels(filled("tst", keys)) == [run, *keys]


@pytest.mark.parametrize("key", [b"cxmmon-a", b"common+a", b"common-ax", b"common-", b"com"])
def test_a_key_that_differs_only_in_a_skipped_run_is_a_miss(key):
    tree = filled("tst", [b"common-a", b"common-b"])
    assert tree.find(key) is None
    assert tree.delete(key) is None
    assert tree.count == 2


@pytest.mark.parametrize(
    ("key", "pruned"),
    [
        (b"by", [b"by"]),
        (b"she", [b"she"]),
        (b"shore", [b"sh", b"shore"]),
        (b"sea", [b"se", b"sea"]),
    ],
)
def test_delete_prunes_the_key_and_a_fork_that_is_left_with_one_way(key, pruned):
    tree = filled("tst", WORDS)
    before = labels(tree)
    tree.delete(key)
    assert labels(tree) == [label for label in before if label not in pruned]


def test_deleting_every_key_leaves_no_node(path):
    with dststore.open(path, index="tst") as db:
        db.update(EXAMPLE)
        for word in db:
            del db[word]
        assert db.stats().nodes == 0


def test_every_order_of_insertion_gives_the_same_shape():
    keys = [b"a", b"ab", b"b", b"ca", b"cb"]
    expected = shape(filled("tst", keys))
    for order in itertools.permutations(keys):
        assert shape(filled("tst", order)) == expected


@pytest.mark.parametrize("alphabet", [range(255), range(48, 58), range(97, 123)])
def test_a_run_of_siblings_is_within_a_level_of_perfect_balance(alphabet):
    keys = [bytes([byte]) for byte in alphabet]
    for order in (keys, keys[::-1], random.Random(1).sample(keys, len(keys))):
        assert tree_depths(filled("tst", order)).greatest <= len(keys).bit_length() + 1


short_keys = st.lists(st.sampled_from(b"\0abcd\xff"), min_size=1, max_size=4).map(bytes)


@settings(max_examples=60)
@given(st.lists(short_keys, min_size=5, max_size=30, unique=True), st.randoms())
def test_the_shape_shows_no_trace_of_deleted_keys(keys, rng):
    kept = rng.sample(keys, len(keys) // 2)
    tree = filled("tst", keys)
    for key in keys:
        if key not in kept:
            assert tree.log.key(tree.delete(key)) == key
    assert shape(tree) == shape(filled("tst", kept))
    assert len(shape(tree)) < 2 * len(kept)
    assert shape(put(tree, *keys)) == shape(filled("tst", sorted(keys)))
    assert list(tree.faults()) == []


@pytest.mark.parametrize(
    "make_key",
    [
        lambda choose: choose.randrange(1 << choose.randrange(1, 40)),
        lambda choose: "".join(choose.choices("ab", k=choose.randrange(9))),
        lambda choose: "https://" + "".join(choose.choices(["a", "b" * 20], k=choose.randrange(6))),
    ],
    ids=["integers", "short", "a stem and long runs"],
)
def test_a_view_that_is_searched_often_still_answers_as_a_dict(path, make_key):
    choose = random.Random(0)
    model = {make_key(choose): number for number in range(150)}
    keys = [make_key(choose) for _ in range(1400)]
    keys += [f"x{key[1:]}" for key in model if isinstance(key, str)] + [*model]
    with dststore.open(path, index="tst") as db:
        db.update(model)
        assert list(map(db.get, keys)) == list(map(model.get, keys))
        with db.transaction():
            for removed in (list(model)[::2], []):
                assert list(map(db.get, keys)) == list(map(model.get, keys))
                for key in removed:
                    del db[key], model[key]
            added = dict.fromkeys(keys[:100], -1)
            db.update(added)
            assert list(map(db.get, keys[-300:])) == list(map((model | added).get, keys[-300:]))
