"""What Django's own backends cannot say: signatures, the limit on disk and the shared file."""

import asyncio
import random
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.core.cache import CacheKeyWarning
from django.core.exceptions import ImproperlyConfigured
from django.test import override_settings

import dststore
from dststore.django import Cache
from tests.children import run_python
from tests.codec.test_signatures import Planted, runs
from tests.platforms import descriptors


@pytest.fixture
def cache(folder):
    return Cache(folder, {})


def test_a_planted_pickle_is_a_miss_for_every_call(cache, folder, caplog):
    runs.clear()
    cache.set("plain", 1)
    with dststore.open(folder / "django-cache.db", codec=dststore.Codec(pickle=True)) as db:
        db[cache.make_key("k")] = Planted()
    assert (cache.get("k", 2), "k" in cache, cache.touch("k")) == (2, False, False)
    assert cache.get_many(["k", "plain"]) == {"plain": 1}
    with pytest.raises(ValueError, match="not found"):
        cache.incr("k")
    assert (cache.get_or_set("k", range(3)), cache.get("k")) == (range(3), range(3))
    assert (runs, ["not signed" in message for message in caplog.messages]) == ([], [True])


def test_a_fallback_key_reads_but_does_not_sign(cache, folder):
    cache.set("old", range(1))
    with override_settings(SECRET_KEY="next", SECRET_KEY_FALLBACKS=["other", b"the first key"]):
        rotating = Cache(folder, {})
    with override_settings(SECRET_KEY="next"):
        rotated = Cache(folder, {})
    rotating.set("new", range(2))
    assert not rotating.add("old", 0)
    assert [list(each.get_many(["old", "new"])) for each in (cache, rotating, rotated)] == [
        ["old"],
        ["old", "new"],
        ["new"],
    ]


def test_threads_and_tasks_lose_no_count_and_one_adds(cache, folder):
    def work(_):
        own = Cache(folder, {})
        is_first = own.add("n", 0)
        for _ in range(50):
            own.incr("n")
        own.close()
        return is_first

    async def count_down():
        await asyncio.gather(*(cache.adecr("n") for _ in range(30)))

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(work, range(4))) == 1
    asyncio.run(count_down())
    assert cache.get("n") == 170


def test_backends_share_one_open_file(cache, folder):
    cache.set("k", 1)
    cache.get("k")
    others = [Cache(str(folder), {}) for _ in range(20)]
    before = len(descriptors())
    assert [other.get("k") for other in others] == [1] * 20
    assert len(descriptors()) <= before


def test_the_folder_stays_within_the_limit_and_keeps_what_is_read(folder):
    cache, rng = Cache(folder, {"OPTIONS": {"SIZE_LIMIT": 2**20}}), random.Random(1)
    cache.clear()
    cache.set("hot", 1)
    for number in range(400):
        cache.set(number, rng.randbytes(rng.choice([10, 900, 20_000])))
        assert sum(file.stat().st_size for file in folder.iterdir()) <= 2**20
        assert cache.get("hot") == 1
    assert (0 in cache, 399 in cache) == (False, True)
    with pytest.raises(ValueError, match="limit"):
        cache.set_many({"hot": 2, "large": bytes(2**20)})
    assert cache.get("hot") == 1


@pytest.mark.parametrize("is_made_again", [False, True])
def test_deleting_the_folder_empties_the_cache(cache, folder, is_made_again):
    cache.set_many({"a": 1, "b": 2})
    assert cache.get("a") == 1
    shutil.rmtree(folder)
    if is_made_again:
        folder.mkdir()
        dststore.open(folder / "django-cache.db").close()
    assert cache.get("a") is None
    cache.set("c", 3)
    with dststore.open(folder / "django-cache.db", "r") as db:
        assert dict(db) == {":1:c": 3}


def test_a_key_that_memcached_would_refuse_warns_as_elsewhere(cache):
    with pytest.warns(CacheKeyWarning):
        cache.set("a b", 1)


@pytest.mark.parametrize(
    ("location", "options", "message"),
    [
        ("", {}, "LOCATION"),
        ("cache", {"MAX_ENTRIES": 10}, "no option MAX_ENTRIES.*SIZE_LIMIT"),
        *[("cache", {"SIZE_LIMIT": size}, "number of bytes") for size in (1000, "1GB", None)],
    ],
)
def test_bad_settings_are_refused(location, options, message):
    with pytest.raises(ImproperlyConfigured, match=message):
        Cache(location, {"OPTIONS": options})


def test_nothing_else_needs_django():
    program = "import sys, dststore.diskcache; print('django' in sys.modules)"
    assert run_python(program) == "False"
