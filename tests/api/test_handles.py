"""What a handle tells of itself, another codec on a table, and claims."""

import asyncio
import collections
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import trio

import dststore
from dststore.api.handle import Handle

Point = collections.namedtuple("Point", "x y")


def test_no_part_of_table_overrides_a_fast_call():
    for name in ("__getitem__", "__setitem__", "__delitem__", "__contains__", "get", "put"):
        assert next(kind for kind in dststore.Store.__mro__ if name in vars(kind)) is Handle


def test_read_only_and_in_transaction(db, path):
    with dststore.open(path, "r") as reader, db.snapshot() as view:
        assert (db.read_only, reader.read_only, view.table("a").read_only) == (False, True, True)
        with db.transaction() as tx, ThreadPoolExecutor(1) as pool:
            assert (db.in_transaction, view.in_transaction) == (True, False)
            elsewhere = pool.submit(lambda: (db.in_transaction, tx.in_transaction))
            assert elsewhere.result() == (False, True)
    assert not db.in_transaction


@pytest.mark.parametrize("name", [None, "points"])
def test_another_codec_belongs_to_one_handle_and_is_pickled_with_it(db, name):
    plain = db if name is None else db.table(name)
    typed = plain.with_codec(plain.codec.knowing(list[Point]))
    typed["a"] = [Point(1, 2)]
    for handle in typed, typed.snapshot(), pickle.loads(pickle.dumps(typed)):
        assert (handle.name, handle["a"][0].y) == (name, 2)
    with pytest.raises(dststore.Error, match="Point"):
        plain["a"]
    with pytest.raises(TypeError, match="must be a dststore"):
        plain.with_codec(None)


def test_threads_that_claim_a_key_do_its_work_once(db):
    def work(_):
        with db.claim("a", until=lambda: "a" in db) as is_to_do:
            if is_to_do:
                time.sleep(0.02)
                db["a"] = 1
            return is_to_do

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(work, range(4))) == [False, False, False, True]


@pytest.mark.parametrize("library", [asyncio, trio])
def test_tasks_hold_a_claim_in_turn(db, library):
    events = []

    async def work():
        async with db.claim("a") as is_to_do:
            events.append(is_to_do)
            await library.sleep(0.005)
            events.append("end")

    async def main():
        if library is asyncio:
            return await asyncio.gather(work(), work(), work())
        async with trio.open_nursery() as nursery:
            for _ in range(3):
                nursery.start_soon(work)

    asyncio.run(main()) if library is asyncio else trio.run(main)
    assert events == [True, "end"] * 3


def is_free(table, key):
    def look():
        with table.claim(key, until=iter([False, True]).__next__) as is_to_do:
            return is_to_do

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(look).result()


def test_a_claim_is_on_one_key_of_one_table_and_ends_on_an_error(db):
    with db.claim("a"):
        assert [is_free(db, "a"), is_free(db, "b"), is_free(db.table("t"), "a")] == [0, 1, 1]
    with pytest.raises(ZeroDivisionError), db.claim("a", until=lambda: 1 / 0):
        pass
    assert is_free(db, "a")


def test_a_claim_refuses_a_transaction_and_a_second_use(db):
    with db.transaction(), pytest.raises(dststore.Error, match="inside a transaction"):
        db.claim("a")
    claim = db.claim("a")
    with claim, pytest.raises(dststore.Error, match="call claim again"), claim:
        pass
