"""The tool behind docs/experiments.md: its baselines and its verdicts."""

import functools
import random

import pytest

import dststore
from tests.index.shapes import filled
from tools.trees import baselines, experiments, keys, paper
from tools.trees.bare import Depths, tree_depths
from tools.trees.counts import Counts


def plain_insert(tree, rank):
    """A tree here is None, or its left subtree, its key and its right subtree."""
    if tree is None:
        return None, rank, None
    left, key, right = tree
    if rank < key:
        return plain_insert(left, rank), key, right
    return left, key, plain_insert(right, rank)


def avl_insert(tree, rank):
    if tree is None:
        return None, rank, None
    left, key, right = tree
    if rank < key:
        left = avl_insert(left, rank)
    else:
        right = avl_insert(right, rank)
    if height(left) > height(right) + 1:
        a, x, b = left
        if height(a) > height(b):
            return a, x, (b, key, right)
        return (a, x, b[0]), b[1], (b[2], key, right)
    if height(right) > height(left) + 1:
        a, x, b = right
        if height(b) > height(a):
            return (left, key, a), x, b
        return (left, key, a[0]), a[1], (a[2], x, b)
    return left, key, right


def height(tree):
    return max(depths(tree), default=0)


def depths(tree, depth=1):
    return [depth, *depths(tree[0], depth + 1), *depths(tree[2], depth + 1)] if tree else []


@pytest.mark.parametrize(
    ("baseline", "insert"),
    [(baselines.plain_depths, plain_insert), (baselines.avl_depths, avl_insert)],
)
def test_a_baseline_agrees_with_the_recursive_definition(baseline, insert):
    rng = random.Random(1)
    for size in range(1, 70, 3):
        ranks = rng.sample(range(1, size + 1), size)
        assert baseline(ranks) == Depths.of(depths(functools.reduce(insert, ranks, None)))


def test_red_black_builds_a_tree_worked_by_hand():
    # 38 (19 (12 (8), 31), 41): a single rotation, a recolouring and a double rotation.
    ranks = baselines.ranks_of([41, 38, 31, 12, 19, 8])
    assert baselines.red_black_depths(ranks) == Depths.of([1, 2, 2, 3, 3, 4])


def test_sorted_keys_make_avl_perfect_and_red_black_lopsided():
    ranks = range(1, 1024)
    assert baselines.avl_depths(ranks).greatest == 10
    assert 10 < baselines.red_black_depths(ranks).greatest <= 20
    assert baselines.red_black_depths(ranks) == baselines.red_black_depths(ranks[::-1])


def test_remembered_depths_are_those_of_each_order_of_keys(tmp_path):
    trees = {
        "AVL": baselines.avl_depths,
        "red-black": baselines.red_black_depths,
        "plain BST": baselines.plain_depths,
    }
    for size in (100, 333):
        one, other = (keys.random_integers(size, random.Random(seed)) for seed in (1, 2))
        for order in [one, other, sorted(one), sorted(one, reverse=True)] * 2:
            ranks = baselines.ranks_of(order)
            expected = {name: depths_of(ranks) for name, depths_of in trees.items()}
            assert Counts(tmp_path / "counts").depths(order, list(trees)) == expected


@pytest.mark.parametrize("run", paper.REPRODUCIBLE)
def test_mean_depths_on_integers_are_within_the_tolerance_of_the_papers(run):
    numbers = keys.random_integers(100_000 if dststore.COMPILED else 1500, random.Random(1))
    if run != "I1":
        numbers.sort(reverse=run == "I3")
    avl = baselines.avl_depths(baselines.ranks_of(numbers))
    for index in ("dst-msb", "dst-lsb", "sorted"):
        ratio = tree_depths(filled(index, numbers)).mean / avl.mean
        assert ratio == pytest.approx(paper.RATIOS[run][index][0], abs=paper.TOLERANCE), index


def test_the_tool_fails_a_run_that_is_far_from_the_paper():
    def trial(run, excess):
        published = {tree: Depths(10 * mean, 20) for tree, (mean, _) in paper.RATIOS[run].items()}
        published["sorted"] = Depths(published["sorted"].mean + excess, 20)
        return experiments.Trial(run, 1000, {"AVL": Depths(10, 12), **published}, {})

    trials = [trial("I1", 0.4), trial("I2", 0.6), trial("I3", -0.6)]
    gaps = experiments.gaps(trials)
    far = [name for name, gap in gaps.items() if gap > paper.TOLERANCE]
    assert far == [("I2", "sorted"), ("I3", "sorted")]
