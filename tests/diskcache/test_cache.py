"""What a comparison with diskcache cannot show: limits, waiting, sharing and the differences."""

import concurrent.futures
import contextlib
import itertools
import math
import os
import random
import shutil
import threading
import time
import warnings

import pytest

import dststore
from dststore import diskcache
from tests import platforms
from tests.children import run_python


def bytes_in(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


@pytest.mark.parametrize("largest", [500, 5000, 60_000])
def test_the_directory_stays_near_the_limit(folder, largest):
    cache, rng, peak = diskcache.Cache(folder, size_limit=1e6), random.Random(0), 0
    count = 2_000_000 // (largest // 2 + 200)
    for number in range(count):
        assert cache.set(f"key {number}", bytes(rng.randrange(largest)))
        peak = max(peak, bytes_in(folder)) if number % (count // 200 + 1) == 0 else peak
    assert 300_000 < peak <= 1_250_000
    assert list(cache) == [f"key {number}" for number in range(count - len(cache), count)]
    assert len(cache) < count


def test_when_a_cache_evicts(folder):
    cache = diskcache.Cache(folder, size_limit=1e6, cull_limit=0)
    for number in range(100):
        cache[number] = bytes(10_000)
    assert len(cache) == 100
    assert cache.cull() == 100 - len(cache) > 50
    cache["more"] = bytes(500_000)
    cache.reset("eviction_policy", "none")
    cache.reset("cull_limit", 10)
    assert (cache.cull(), "more" in cache) == (0, True)
    with pytest.warns(UserWarning, match="were evicted"):
        diskcache.Cache(folder, eviction_policy="least-recently-used")
    assert "more" not in cache


def test_an_index_and_a_deque_never_evict(folder):
    deque = diskcache.Deque.fromcache(
        diskcache.Cache(folder / "d", size_limit=0), [bytes(9999)] * 50
    )
    index = diskcache.Index.fromcache(diskcache.Cache(folder / "i", size_limit=0), enumerate(deque))
    assert len(deque) == len(index) == 50


def test_a_value_that_cannot_fit_removes_only_the_older_one(folder):
    cache = diskcache.Cache(folder, size_limit=1e6)
    cache["k"], cache["other"] = "old", 1
    with pytest.warns(UserWarning, match="too large"):
        assert cache.set("k", bytes(10**6)) is False
    assert list(cache) == ["other"]


def test_expired_keys_are_unseen_and_counted_by_expire(cache, clock):
    for key, expire in (("a", 1), ("b", 1), ("c", 10), ("d", math.inf)):
        cache.set(key, 1, expire)
    clock.now += 2
    assert (len(cache), list(cache), cache.expire()) == (2, ["c", "d"], 2)
    assert (cache.expire(clock.now + 7), cache.expire(clock.now + 9), list(cache)) == (0, 1, ["d"])


def test_what_diskcache_would_lose_is_kept(cache):
    loop, long = [], "k" * 100_000
    loop.append(loop)
    cache["nan"], cache[math.nan], cache[long], cache[loop] = math.nan, 1, long, loop
    cache["a" * 2, "a" * 2] = 2
    assert math.isnan(cache["nan"])
    assert (cache[math.nan], cache[long], cache["aa", "".join("aa")]) == (1, long, 2)
    found = cache[loop]
    assert found[0] is found
    assert cache.incr("n", 2**70) == cache["n"] == 2**70


def test_the_order_of_an_index_ignores_the_clock_and_is_indexed(folder, monkeypatch):
    diskcache.Cache(folder)["first"] = 1
    monkeypatch.setattr(time, "time_ns", itertools.count(10**9, -1).__next__)
    for key in "zyx":
        monkeypatch.setattr(diskcache.entries, "_last_tick", 0)  # As in a new process.
        (diskcache.Cache if key == "y" else diskcache.Index)(folder)[key] = 1
    assert list(diskcache.Index(folder)) == ["first", "z", "y", "x"]
    with dststore.open(folder / "cache.dst") as store:
        assert "in order" in store.find().order_by(dststore.field()[0]).explain()


def test_settings_last_and_a_refused_one_changes_nothing(folder):
    diskcache.Cache(folder, size_limit=5e6, statistics=True, disk_min_file_size=7, mine="x").get(1)
    for bad in ({"disk_unknown": 1}, {"eviction_policy": "random"}, {"size_limit": None}):
        with pytest.raises((TypeError, KeyError)):
            diskcache.Cache(folder, **bad)
    cache = diskcache.Cache(folder, get=1, _home=2)
    assert (cache.size_limit, cache.disk.min_file_size, cache.mine) == (5e6, 7, "x")
    assert (cache.get(1), cache.stats()) == (None, (0, 2))


@contextlib.contextmanager
def held(folder):
    with diskcache.Cache(folder).transact():
        yield


def test_timeouts(folder):
    cache = diskcache.Cache(folder, timeout=0)
    fanout = diskcache.FanoutCache(folder, timeout=0)
    cache["k"] = 1
    calls = {"set": ("k", 2), "add": (1, 2), "touch": "k", "delete": "k", "incr": "k", "pop": "k"}
    with held(folder):
        for name, args in {**calls, "push": [1], "pull": [], "clear": [], "evict": "t"}.items():
            with pytest.raises(diskcache.Timeout):
                getattr(cache, name)(*args)
        results = [getattr(fanout, name)(*args) for name, args in calls.items()]
        assert results == [False, False, False, False, None, None]
        assert cache["k"] == diskcache.Cache(folder, timeout=0)["k"] == 1


@pytest.mark.parametrize("name", ["set", "incr"])
def test_retry_outlasts_the_timeout(folder, monkeypatch, name):
    cache, has_failed = diskcache.Cache(folder, timeout=0), threading.Event()
    pause = diskcache.home._pause_or_raise
    monkeypatch.setattr(
        diskcache.home, "_pause_or_raise", lambda *args: (has_failed.set(), pause(*args))
    )
    with concurrent.futures.ThreadPoolExecutor() as pool, held(folder):
        write = pool.submit(getattr(cache, name), "k", 5, retry=True)
        assert has_failed.wait(60)
    assert write.result() and cache["k"] == 5


def test_closing_lets_go_of_the_file_but_not_in_a_transaction(folder):
    def descriptors():
        return len(platforms.descriptors())

    before = descriptors()
    closed = [diskcache.Cache(folder) for _ in range(20)]
    for cache in closed:
        cache.close()
    assert descriptors() <= before
    with contextlib.suppress(ZeroDivisionError), cache.transact():
        cache["lost"] = 1
        cache.close()
        cache["lost too"] = cache["lost"]
        raise ZeroDivisionError
    assert list(cache) == []


def test_a_deleted_directory_comes_back_with_its_limit(folder):
    cache = diskcache.Cache(folder, size_limit=1e6)
    cache["old"] = 1
    keys = iter(cache)
    shutil.rmtree(folder)
    cache.close()
    for number in range(50):
        cache[number] = bytes(20_000)
    assert 0 < len(diskcache.Cache(folder)) < 25
    assert list(keys) == ["old"]


def test_threads_share_a_cache_that_they_keep_closing(cache):
    lock = diskcache.Lock(cache, "lock")

    def work(_):
        cache.incr("atomic")
        with lock:
            cache["guarded"] = cache.get("guarded", 0) + 1
        cache.close()

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(60)))
    assert cache["atomic"] == cache["guarded"] == 60


def test_forked_processes_pull_each_item_once(folder):
    program = """
        import multiprocessing, sys
        from dststore import diskcache

        diskcache.install()
        import diskcache.core
        from diskcache.persistent import Deque, Index

        deque, index = Deque(range(90), sys.argv[1] + "/d"), Index(sys.argv[1] + "/i")

        def work(_):
            for _ in range(30):
                index[deque.popleft()] = range(1)
                with diskcache.Cache(sys.argv[1]) as cache:
                    cache.incr("n")

        with multiprocessing.get_context("fork").Pool(3) as pool:
            pool.map(work, range(3))
        assert dict(index) == dict.fromkeys(range(90), range(1))
        print(diskcache.core.Cache(sys.argv[1])["n"], diskcache.__name__, "django" in sys.modules)
    """
    assert run_python(program, folder) == "90 dststore.diskcache False"


def test_install_refuses_to_come_too_late():
    pytest.importorskip("diskcache")
    with pytest.raises(dststore.Error, match="imported already"):
        diskcache.install()


@pytest.mark.parametrize("kind", ["Cache", "FanoutCache"])
def test_a_directory_of_diskcache_gives_a_warning_and_is_left_alone(folder, kind):
    with getattr(pytest.importorskip("diskcache"), kind)(str(folder)) as old:
        old["k"] = bytes(50_000)
    for _ in range(2):
        with pytest.warns(UserWarning, match="dststore migrate .* --from") as caught:
            cache = getattr(diskcache, kind)(folder)
        assert caught[0].filename == __file__ and str(folder) in str(caught[0].message)
    cache.check(fix=True)
    assert old["k"] == bytes(50_000)
    diskcache.Cache(folder.parent / "migrated").close()
    os.replace(folder.parent / "migrated/cache.dst", folder / "cache.dst")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        getattr(diskcache, kind)(folder)


def test_check_finds_what_does_not_belong(cache, folder):
    assert cache.check() == []
    (folder / "empty").mkdir()
    for name in ("left.val", "notes.txt"):
        (folder / name).touch()
    found = [warning.category.__name__ for warning in cache.check(fix=True)]
    assert found == ["EmptyDirWarning", "UnknownFileWarning", "UnknownFileWarning"]
    assert sorted(os.listdir(folder)) == ["cache.dst", "notes.txt"]


def test_opening_with_a_limit_that_evicts_warns(tmp_path):
    with diskcache.Cache(tmp_path) as cache:
        for key in range(40):
            cache[key] = bytes(50_000)
    with pytest.warns(UserWarning, match="of the 40 entries .* were evicted"):
        assert 0 < len(diskcache.Cache(tmp_path, size_limit=2_000_000)) < 40
