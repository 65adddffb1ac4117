"""stats and outline."""

import dataclasses

import pytest

import dststore


def branches(branch, level=1):
    yield branch, level
    for child in branch.children:
        yield from branches(child, level + 1)


def test_an_empty_store(any_db, index, path):
    stats = any_db.stats()
    assert isinstance(stats, dststore.Stats)
    assert (stats.keys, stats.index, stats.nodes) == (0, index, 0)
    assert (stats.mean_depth, stats.max_depth, stats.depths) == (0, 0, ())
    assert stats.file_bytes == path.stat().st_size
    assert any_db.outline() is None


def test_stats_is_a_frozen_dataclass(db):
    with pytest.raises(dataclasses.FrozenInstanceError):
        db.stats().keys = 1


def test_the_root_counts_one(any_db):
    any_db["key"] = 1
    stats, root = any_db.stats(), any_db.outline()
    assert (stats.keys, stats.nodes, stats.mean_depth, stats.max_depth) == (1, 1, 1, 1)
    assert isinstance(root, dststore.Branch)
    assert (root.key, root.children, root.more) == ("key", (), False)


def test_stats_describes_the_tree_that_outline_draws(any_db):
    keys = [key for number in range(15) for key in (number, f"word {number}", ("row", number))]
    any_db.update(dict.fromkeys(keys))
    drawn = list(branches(any_db.outline(200)))
    levels = {branch.key: level for branch, level in drawn if branch.key is not None}
    depths = list(levels.values())
    stats = any_db.stats()
    assert levels.keys() == set(keys)
    assert (stats.keys, stats.nodes, stats.max_depth) == (len(keys), len(drawn), max(depths))
    assert stats.mean_depth == pytest.approx(sum(depths) / len(keys))
    assert stats.depths == tuple(depths.count(depth) for depth in range(1, max(depths) + 1))


@pytest.mark.parametrize("levels", [1, 3])
def test_an_outline_stops_at_its_levels_and_says_that_there_is_more(any_db, levels):
    any_db.update(dict.fromkeys(range(300)))
    drawn = list(branches(any_db.outline(levels)))
    assert max(level for _, level in drawn) == levels
    assert any(branch.more for branch, level in drawn if level == levels)


@pytest.mark.parametrize("levels", [0, -1, 201])
def test_a_bad_number_of_levels(db, levels):
    with pytest.raises(ValueError, match="from 1 to 200"):
        db.outline(levels)


def test_live_bytes_leave_out_garbage_and_cover_every_table(db, path):
    size = 100_000
    for _ in range(5):
        db["key"] = db.table("table")["key"] = bytes(size)
    stats = db.stats()
    assert stats.keys == 1
    assert 2 * size < stats.live_bytes < 2 * size + 1000
    assert stats.file_bytes == path.stat().st_size > 10 * size
    db.drop_table("table")
    db.compact()
    most = 2 * size if dststore.system.resize_map else 3 * size  # A new map is given more room.
    assert size < db.stats().live_bytes <= db.stats().file_bytes == path.stat().st_size < most


def test_stats_follow_a_transaction_and_stand_still_in_a_snapshot(db):
    db["key"] = 1
    with db.snapshot() as view, db.transaction():
        db["other"] = 2
        assert (db.stats().keys, view.stats().keys) == (2, 1)
