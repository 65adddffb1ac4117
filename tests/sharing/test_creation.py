import contextlib
import os

import pytest

import dststore
from tests.sharing.actors import PATIENCE, PROCESSES

CREATORS = 6
PATHS = 4


def all_at_once(actor, folder, work):
    """Each creator's results, from `work(path, its number)` on one new path after another."""
    start = PROCESSES.Barrier(CREATORS)

    def create(me):
        results = []
        try:
            for number in range(PATHS):
                start.wait(PATIENCE)
                results.append(work(folder / f"{number}.db", me))
        except Exception:
            start.abort()
            raise
        return results

    with contextlib.ExitStack() as stack:
        creators = [stack.enter_context(actor(create, me)) for me in range(CREATORS)]
        results = [creator.result() for creator in creators]
    assert sorted(os.listdir(folder)) == [f"{number}.db" for number in range(PATHS)]
    return results


@pytest.mark.parametrize("starts_as", ["missing", "empty"])
def test_many_create_one_path_and_no_write_is_lost(tmp_path, actor, starts_as):
    def sign(path, me):
        if starts_as == "empty":
            path.touch()
        with dststore.open(path) as db:
            db[me] = me

    all_at_once(actor, tmp_path, sign)
    for path in tmp_path.iterdir():
        with dststore.open(path, "r") as db:
            assert sorted(db) == list(range(CREATORS))


def test_of_creators_that_want_different_indexes_one_wins(tmp_path, actor):
    def claim(path, me):
        wanted = dststore.INDEXES[me % len(dststore.INDEXES)]
        try:
            with dststore.open(path, index=wanted) as db:
                return db.index
        except ValueError:
            return None

    for outcomes in zip(*all_at_once(actor, tmp_path, claim), strict=True):
        assert len(set(outcomes) - {None}) == 1


def test_a_reader_finds_no_file_or_a_whole_store(tmp_path, actor):
    def create_or_read(path, me):
        if me < 2:
            with dststore.open(path, "cn"[me]) as db:
                db.update(first=1, second=2)
        while True:
            with contextlib.suppress(FileNotFoundError), dststore.open(path, "r") as db:
                return dict(db.items())

    for results in all_at_once(actor, tmp_path, create_or_read):
        assert all(result in ({}, {"first": 1, "second": 2}) for result in results)
