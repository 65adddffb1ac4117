"""Bounded tables."""

import collections
import itertools
import pathlib
import pickle
import random

import pytest

import dststore
from tests.clock import Clock
from tests.crash import seam
from tests.crash.workload import replace_with_copy, without_total
from tests.sharing.actors import Child, Failure

VALUE = bytes(98)
ENTRY = 144  # Its record, with a small key, and its node.


def limit_for(entries):
    return entries * ENTRY + 100


@pytest.fixture
def cache(path, index):
    with seam.without_syncs(), dststore.open(path, index=index, size_limit=limit_for(20)) as db:
        yield db


def put(table, keys):
    for key in keys:
        table[key] = VALUE


def test_the_oldest_keys_go_first_and_the_limit_holds(cache):
    keys = random.Random(0).sample(range(200), 60)
    for count, key in enumerate(keys, 1):
        cache[key] = VALUE
        assert set(cache) == set(keys[:count][-20:])
        assert cache.stats().live_bytes <= cache.size_limit


@pytest.mark.parametrize(
    "use",
    [
        lambda db: db[0],
        lambda db: db.get(0),
        lambda db: db.get_many([0]),
        lambda db: db.put(0, VALUE),
        lambda db: db.touch(0),
    ],
)
def test_a_key_that_is_used_is_spared_once(cache, use):
    put(cache, range(20))
    use(cache)
    put(cache, range(20, 30))
    assert 0 in cache and 1 not in cache
    put(cache, range(30, 60))
    assert 0 not in cache


def test_reads_write_nothing(cache, path):
    put(cache, range(30))
    before = path.read_bytes()
    assert cache[25] == VALUE and cache.get_many(range(30)).count(VALUE) == 20
    assert path.read_bytes() == before


def test_a_table_whose_keys_are_all_read_still_takes_a_new_one(cache):
    put(cache, range(20))
    cache.get_many(range(20))
    cache[20] = VALUE
    assert sorted(cache) == list(range(1, 21))


def test_many_hits_are_all_remembered_across_handles(db):
    db.table("pages", size_limit=limit_for(1200)).update(dict.fromkeys(range(1200), VALUE[8:]))
    db.table("pages", size_limit=limit_for(1200)).get_many(range(600))
    pages = db.table("pages", size_limit=limit_for(1200))
    pages.update(dict.fromkeys(range(2000, 2600), VALUE[8:]))
    assert sorted(pages) == [*range(600), *range(2000, 2600)]


def test_expired_keys_go_before_any_live_one(cache):
    with Clock() as clock:
        put(cache, range(10))
        for key in range(10, 19):
            cache.put(key, VALUE, ttl=1)
        clock.now += 2
        cache["large"] = bytes(8 * ENTRY)
        assert set(cache) == {*range(10), "large"}


def reopen(db):
    db.close()
    return dststore.open(db.path, size_limit=db.size_limit)


def compact_elsewhere(db):
    with dststore.open(db.path) as other:
        other.compact()
        other.compact(index="tst")
    return db


def rebuild(db):
    path = pathlib.Path(db.path)
    content = without_total(path.read_bytes())
    db.close()
    replace_with_copy(path, content)
    return compact_elsewhere(reopen(db))


def back_up(db):
    db.backup(db.path + ".copy")
    return dststore.open(db.path + ".copy", size_limit=db.size_limit)


@pytest.mark.parametrize("event", [reopen, compact_elsewhere, rebuild, back_up])
def test_age_survives(cache, event):
    keys = random.Random(1).sample(range(200), 60)
    put(cache, keys[:30])
    with event(cache) as db:
        for count in range(31, 61):
            put(db, keys[count - 1 : count])
            assert set(db) == set(keys[count - 20 : count])


def test_age_survives_compaction_in_shares_by_two_handles(path, index):
    rng = random.Random(2)
    keys = rng.sample(range(1, 250), 240) * 2
    with seam.small_scale(), seam.without_syncs(), dststore.open(path) as db:
        handles = [db, dststore.open(path)]
        db.update(dict.fromkeys("abcdefgh"))
        tables = [each.table("t", index=index, size_limit=limit_for(40)) for each in handles]
        for count, key in enumerate(keys, 1):
            rng.choice(tables)[key] = VALUE[8:]
            assert set(tables[0]) == set(keys[:count][-40:])
        assert db._view().nodes.horizon < len(keys) * ENTRY
        handles[1].close()


def test_a_rollback_brings_the_evicted_keys_back_with_their_age(cache):
    put(cache, range(20))
    with pytest.raises(Failure), cache.transaction() as tx:
        put(tx, range(20, 35))
        assert len(tx) == 20
        raise Failure
    cache[99] = VALUE
    assert sorted(cache) == [*range(1, 20), 99]


def test_only_that_table_is_evicted_from_and_only_through_that_handle(db):
    put(db, range(30))
    bounded, free = db.table("t", size_limit=limit_for(5)), db.table("t")
    put(free, range(30))
    assert (len(free), free.size_limit, db.tables()) == (30, None, ["t"])
    bounded.incr("count")
    assert len(db) == 30 and len(free) <= 5 and free["count"] == 1
    bounded.clear()
    put(bounded, range(10))
    assert sorted(free) == list(range(6, 10))


def test_a_value_larger_than_the_limit_evicts_nothing(cache):
    put(cache, range(20))
    with cache.transaction():
        with pytest.raises(ValueError, match="size_limit"):
            cache[0] = bytes(cache.size_limit)
        assert dict(cache) == dict.fromkeys(range(20), VALUE)
    cache[0] = bytes(cache.size_limit - 64)
    assert list(cache) == [0]


@pytest.mark.parametrize(
    ("limit", "error"), [(0, ValueError), (-1, ValueError), (0.5, TypeError), ("1", TypeError)]
)
def test_a_bad_limit_is_refused(db, path, limit, error):
    with pytest.raises(error, match="size_limit"):
        db.table("t", size_limit=limit)
    with pytest.raises(error, match="size_limit"):
        dststore.open(path, size_limit=limit)
    assert db.tables() == []


def test_the_limit_is_pickled_with_its_handle(path):
    with dststore.open(path, size_limit=1e6) as db:
        handles = db, db.table("a", size_limit=5000), db.table("b")
        assert [each.size_limit for each in pickle.loads(pickle.dumps(handles))] == [
            1e6,
            5000,
            None,
        ]


def test_several_processes_keep_one_bound(cache):
    with Child(put, cache, range(100)) as first, Child(put, cache, range(100, 200)) as second:
        first.result()
        second.result()
    assert len(cache) == 20 and (99 in cache or 199 in cache)


def zipf(rng, count):
    weights = list(itertools.accumulate(1 / rank**0.9 for rank in range(1, 3001)))
    return rng.choices(range(3000), cum_weights=weights, k=count)


def with_scans(rng, count):
    scanned = iter(range(10_000, 60_000))
    return [
        key for _ in range(10) for key in [*zipf(rng, count // 12), *itertools.islice(scanned, 150)]
    ]


@pytest.mark.parametrize("trace", [zipf, with_scans])
def test_the_hit_rate_is_that_of_an_exact_lru(path, trace):
    lru, hits = collections.OrderedDict(), collections.Counter()
    with seam.without_syncs(), dststore.open(path, size_limit=limit_for(200)) as db:
        for key in trace(random.Random(0), 30_000 if dststore.COMPILED else 3000):
            hits["lru"] += lru.pop(key, False)
            lru[key] = True
            if len(lru) > 200:
                lru.popitem(last=False)
            if db.get(key) is None:
                db[key] = VALUE
            else:
                hits["store"] += 1
        assert len(db) == 200 and hits["store"] >= 0.97 * hits["lru"]


def test_touch_sets_or_removes_an_expiry_and_keeps_the_value(db):
    with Clock() as clock:
        db["key"] = value = dststore.Foreign("unknown", bytes(3000))
        assert db.touch("key", ttl=10) and db.expiry("key") == clock.now + 10
        assert db.touch("key", ttl=None) and db.expiry("key") is None
        db.put("gone", 1, ttl=1)
        clock.now += 1
        assert not db.touch("gone", ttl=10) and not db.touch("absent") and list(db) == ["key"]
    with dststore.open(db.path, codec=dststore.Codec(keep_unknown=True)) as other:
        assert other["key"] == value


def test_incr_gives_its_ttl_only_to_a_new_counter(db):
    with Clock() as clock:
        start = clock.now
        for expected in (1, 2, 1):
            assert db.incr("count", ttl=10) == expected
            clock.now += 6
        assert db.expiry("count") == start + 22
        db["lasting"] = 0
        assert db.incr("lasting", ttl=1) == 1 and db.expiry("lasting") is None


@pytest.mark.parametrize("change", [lambda db: db.touch("large", 60), lambda db: db.incr("large")])
def test_an_entry_that_is_over_a_lowered_limit_is_refused_on_every_path(db, change):
    db.update({"large": 1 << 80_000, **dict.fromkeys(range(20))})
    with dststore.open(db.path, size_limit=5000) as bounded, bounded.transaction():
        with pytest.raises(ValueError, match="size_limit"):
            change(bounded)
        assert len(bounded) == 21 and bounded.expiry("large") is None


def rewrite_elsewhere(db):
    with dststore.open(db.path) as other:
        other[0] = VALUE


def rewrite_and_compact(db):
    db[0] = VALUE
    db.compact()


def read_in_an_older_snapshot(db):
    with db.snapshot() as view:
        rewrite_and_compact(db)
        assert view[0] == VALUE
    db.compact()


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda db: db.put(0, VALUE),
        rewrite_elsewhere,
        rewrite_and_compact,
        read_in_an_older_snapshot,
    ],
)
def test_a_read_of_an_earlier_value_does_not_spare_its_successor(cache, rewrite):
    cache[0] = VALUE
    assert cache[0] == VALUE
    rewrite(cache)
    put(cache, range(1, 21))
    assert sorted(cache) == list(range(1, 21))


def roll_a_rewrite_back(db):
    with pytest.raises(Failure), db.transaction():
        db[0] = VALUE
        raise Failure


@pytest.mark.parametrize("event", [compact_elsewhere, roll_a_rewrite_back])
def test_a_read_still_spares_its_value_after(cache, event):
    put(cache, range(20))
    assert cache[0] == VALUE
    event(cache)
    cache[20] = VALUE
    assert sorted(cache) == [0, *range(2, 21)]
