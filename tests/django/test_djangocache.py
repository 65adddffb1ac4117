"""What `DjangoCache` adds to Django's contract, with diskcache's own as the oracle."""

import inspect
import io
import shutil

import diskcache
import pytest

from dststore.diskcache import DjangoCache
from tests.children import run_python


def story(cache):
    """Yields what each call gives."""
    yield cache.stats(), [cache.get_backend_timeout(seconds) for seconds in (None, 0, -3, 2.5)]
    yield cache.set("a", range(3), None, tag="t"), cache.add("b", 1, None, 2, tag="t")
    yield cache.get("a", expire_time=True, tag=True), cache.get("b", 5, tag=True)
    yield cache.stats(reset=True), cache.stats(enable=False)
    yield cache.incr("n", 2, default=3), cache.decr("m", version=3, default=0), cache.decr("n")
    yield cache.pop("n", tag=True), cache.pop("n", "gone"), cache.pop("m", version=3)
    yield cache.set("file", io.BytesIO(b"x" * 50_000), read=True)
    with cache.read("file") as file:
        yield file.read()
    for call in (cache.read, cache.incr, cache.decr):
        with pytest.raises((KeyError, ValueError)) as caught:
            call("missing")
        yield repr(caught.value)
    yield cache.create_tag_index(), cache.evict("t"), cache.drop_tag_index(), cache.close()
    yield cache.expire(), cache.cull(), cache.set("a b" * 100, 1)
    for options in ({}, {"timeout": 0}, {"name": "f", "version": 2, "typed": True, "tag": "m"}):
        calls = []
        function = cache.memoize(**options, ignore={"z"})(
            lambda x, *, z, calls=calls: calls.append(x)
        )
        yield [function(x, z=z) for x, z in ((1, 1), (1, 2), (1.0, 1), (2, 1))], calls
        yield function.__cache_key__(1, z=2), cache.evict("m"), cache.clear()
    cache.deque("d", maxlen=2).extend("abc")
    cache.index("i")["k"] = cache.cache("c").incr("n")
    yield list(cache.deque("d")), dict(cache.index("i"))
    yield cache.cache("c").directory.removeprefix(cache.directory)


def test_the_further_calls(tmp_path):
    params = {"SHARDS": 2, "DATABASE_TIMEOUT": 1, "OPTIONS": {"size_limit": 2**24}}
    expected = list(story(diskcache.DjangoCache(str(tmp_path / "theirs"), params)))
    assert list(story(DjangoCache(str(tmp_path / "ours"), params))) == expected


def test_every_method_takes_the_same_arguments():
    def arguments(method):
        return [(each.name, each.default) for each in inspect.signature(method).parameters.values()]

    for name, method in inspect.getmembers(diskcache.DjangoCache, inspect.isfunction):
        assert arguments(getattr(DjangoCache, name)) == arguments(method), name


def test_backends_share_a_cache_until_its_folder_or_its_settings_change(folder):
    first = DjangoCache(folder, {})
    first.set("k", range(3))
    assert DjangoCache(folder, {}).cache("c") is first.cache("c")
    with pytest.warns(UserWarning, match="not run"):
        assert DjangoCache(folder, {"OPTIONS": {"secret": "another"}}).get("k") is None
    assert DjangoCache(folder, {}).get("k") == range(3)
    shutil.rmtree(folder)
    assert DjangoCache(folder, {}).get("k") is None


def test_diskcaches_names_lead_here_after_install():
    program = """
        import dststore.diskcache, dststore.django
        from django.utils.module_loading import import_string

        dststore.diskcache.install()
        for name in "diskcache.DjangoCache", "diskcache.djangocache.DjangoCache":
            print(issubclass(import_string(name), dststore.django.Backend))
    """
    assert run_python(program).split() == ["True", "True"]
