import concurrent.futures
import random
import threading

import pytest

from dststore import diskcache


@pytest.fixture(params=["Cache", "FanoutCache"])
def cache(request, folder):
    return getattr(diskcache, request.param)(folder)


def test_memoize(cache, clock):
    calls = []
    double = cache.memoize(expire=5, tag="t")(lambda number: calls.append(number))
    never_kept = cache.memoize("other", expire=0)(calls.append)
    assert [double(1), double(1), double(1.0), never_kept(2), never_kept(2)] == [None] * 5
    assert cache.get(double.__cache_key__(1), tag=True) == (None, "t")
    clock.now += 6
    double(1)
    assert repr(calls) == "[1, 1.0, 2, 2, 1]"
    with pytest.raises(TypeError, match="cannot be callable"):
        cache.memoize(double)


def test_the_memoize_of_an_index(folder):
    calls, index = [], diskcache.Index(folder)
    noted = index.memoize("f")(calls.append)
    assert [noted(1), noted(1)] == [None, None]
    assert (calls, dict(index)) == ([1], {("f", 1, None): None})


def test_averager(cache):
    average = diskcache.Averager(cache, "k")
    average.add(1), average.add(4)
    assert [average.get(), average.pop(), average.get(), average.pop()] == [2.5, 2.5, None, None]


def test_a_lock_expires(cache, clock):
    lock = diskcache.Lock(cache, "k", expire=5)
    lock.acquire()
    assert lock.locked()
    clock.now += 6
    with lock:
        assert lock.locked()
    assert not lock.locked()


@pytest.mark.parametrize("kind", [diskcache.RLock, diskcache.BoundedSemaphore])
def test_a_guard_is_taken_twice_and_released_twice(cache, kind):
    guard = kind(cache, "k") if kind is diskcache.RLock else kind(cache, "k", 2)
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        with guard, guard:
            assert not pool.submit(guard._try).result()
        with pytest.raises(AssertionError, match="un-acquired"):
            guard.release()
        assert pool.submit(guard._try).result()


def test_barrier(cache):
    is_locked = diskcache.barrier(cache, diskcache.Lock, "k")(diskcache.Lock(cache, "k").locked)
    assert (is_locked(), "k" in cache) == (True, False)


def test_throttle_lets_calls_through_when_diskcache_does(cache, tmp_path):
    def times(library, cache):
        now, rng = [0.0], random.Random(0)

        def sleep(seconds):
            now[0] += seconds

        call = library.throttle(cache, 4, 2, "k", None, None, lambda: now[0], sleep)(lambda: now[0])
        return [(sleep(rng.choice([0] * 7 + [0.25, 4])), call())[1] for _ in range(60)]

    theirs = pytest.importorskip("diskcache")
    assert times(diskcache, cache) == times(theirs, theirs.Cache(tmp_path / "theirs"))


def test_memoize_stampede_computes_again_before_the_expiry(cache, monkeypatch):
    results = iter("ab")
    function = diskcache.memoize_stampede(cache, 10**6, "f")(lambda: next(results))
    monkeypatch.setattr(random, "expovariate", lambda rate: 0)
    assert function() == function() == "a"
    cache.set(function.__cache_key__(), ("a", 1000), 10**6)
    monkeypatch.setattr(random, "expovariate", lambda rate: 10**4)
    started = []
    monkeypatch.setattr(threading.Thread, "start", lambda thread: started.append(thread))
    assert function() == function() == "a"
    (thread,) = started
    thread.run()
    assert cache[function.__cache_key__()][0] == "b"
