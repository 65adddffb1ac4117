"""A pool of processes, each of which gets the store pickled."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest

import dststore
from tests.sharing.actors import PATIENCE


def count(table, task):
    if task % 9 == 4:
        table.compact()
    return dststore.__file__, [table.incr("count") for _ in range(10)]


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_incr_from_a_pool_of_workers_loses_nothing(db, method):
    tables = [db, *(db.table(index, index=index) for index in dststore.INDEXES[1:])]
    with ProcessPoolExecutor(3, multiprocessing.get_context(method)) as pool:
        results = list(pool.map(count, tables * 8, range(8 * len(tables)), timeout=PATIENCE))
    assert {build for build, _ in results} == {dststore.__file__}
    for number, table in enumerate(tables):
        counts = [count for _, counts in results[number :: len(tables)] for count in counts]
        assert sorted(counts) == list(range(1, 81))
        assert table["count"] == 80
