"""What diskcache reads from a directory, `dststore.diskcache` must read from its migration."""

import io
import os
import pickle
import pickletools
import random
import shutil
import sqlite3
import sys
import warnings
import zlib
from contextlib import closing
from pathlib import Path

import pytest

import dststore.diskcache as ours
from dststore.interchange.migration import staging
from dststore.interchange.migration.caches.keys import spelled_out
from tests.oracles import exactly

from .support import (
    EVERYDAY,
    OTHERS,
    TRUST,
    Payload,
    Point,
    files,
    in_main,
    kill_at,
    leaving_all_but,
)

real = pytest.importorskip("diskcache")

MIGRATE = ("migrate", "old", "--from", "diskcache")
QUICK = {"sqlite_synchronous": 0}
KEYS = [b"b", 1, 2**70, 1.5, 3.0, None, True, (1, "a", None), "k" * 5000, frozenset([1]), range(2)]
VALUES = [*EVERYDAY.values(), *OTHERS.values(), "é\r\n" * 20_000, ["x" * 40_000], 2.5, b"", -1]


def fill(cache):
    for number, key in enumerate([*KEYS, *"abcdefghijk"]):
        expire = [None, 3600.25, 1e7][number % 3]
        tag = [None, "t", b"t", 7, 2.5][number % 5]
        cache.set(key, VALUES[number % len(VALUES)], expire, tag=tag, retry=True)
    cache.set("file", io.BytesIO(b"short"), read=True, retry=True)
    cache[1] = "written again"
    del cache["c"]


def entries(cache):
    found = [(key, *cache.get(key, "missing", expire_time=True, tag=True)) for key in cache]
    return [
        (exactly(key), exactly(value), expires and pytest.approx(expires, abs=2e-6), exactly(tag))
        for key, value, expires, tag in found
    ]


def sql(statement, *values, folder="old"):
    with closing(sqlite3.connect(f"{folder}/cache.db")) as db, db:
        db.execute(statement, values)


def test_a_cache_is_its_own_target_and_needs_no_diskcache(run, monkeypatch):
    settings = {"size_limit": 10**8, "eviction_policy": "least-recently-used", "cull_limit": 0}
    settings |= {"tag_index": 1, "statistics": 1, "disk_pickle_protocol": 3, "mine": "x", **QUICK}
    with real.Cache("old", **settings) as old:
        fill(old)
        old.push("job", prefix="jobs")
        old.get("absent")
        expected = entries(old)
        old.set("expired", Payload(), expire=-1)
        counts = old.stats()
    monkeypatch.setitem(sys.modules, "diskcache", None)
    with leaving_all_but("old/cache.dst"):
        said = run(*MIGRATE, TRUST).lines
    assert said[0] == "Copied 23 entries from old to old, and left out 1 that had expired."
    assert "DSTSTORE_SECRET" in said[1]
    new = ours.Cache("old")
    assert new.stats() == counts
    assert {name: getattr(new, name) for name in settings} == settings
    assert entries(new) == expected
    assert new.read("file").read() == b"short"
    assert new.pull("jobs") == ("jobs-500000000000000", "job")
    assert new.evict("t") == 4


@pytest.mark.parametrize("target", ["old", "new"])
def test_a_fanout_cache_brings_its_named_parts(run, target):
    with real.FanoutCache("old", shards=3, size_limit=10**8, **QUICK) as old:
        fill(old)
        expected = entries(old)
        old.cache("a/b", **QUICK)["k"] = "inner"
        old.cache("000", **QUICK)["k"] = "no shard"
        old.index("words").update([("z", 1), ((2,), OTHERS), ("a", 3)])
        old.deque("line").extend("bc")
        old.deque("line").appendleft("a")
        before = files("old")  # It is still open, so the commits are in the WALs.
        run(*MIGRATE, target, TRUST)
        assert before.items() <= files("old").items()
    new = ours.FanoutCache(target, shards=3)
    assert entries(new) == expected
    assert new.size_limit == pytest.approx(10**8 / 3)
    assert (new.cache("a/b")["k"], new.cache("000")["k"]) == ("inner", "no shard")
    new.index("words")["last"] = 4
    assert list(new.index("words").items()) == [("z", 1), ((2,), OTHERS), ("a", 3), ("last", 4)]
    new.deque("line").append("d")
    assert list(new.deque("line")) == list("abcd")


def test_a_django_cache_goes_on(run):
    pytest.importorskip("django")
    from diskcache.djangocache import DjangoCache

    params = {"SHARDS": 2, "KEY_PREFIX": "site", "OPTIONS": QUICK}
    old = DjangoCache("old", params)
    old.set("page", OTHERS, 600, version=2, tag="t")
    old.set("visits", 7, None)
    _, expires = old.get("page", version=2, expire_time=True)
    old.close()
    run(*MIGRATE, TRUST)
    new = ours.DjangoCache("old", params)
    found = new.get("page", version=2, expire_time=True, tag=True)
    assert found == (OTHERS, pytest.approx(expires, abs=2e-6), "t")
    assert (new.get("page"), new.incr("visits")) == (None, 8)


def compressing(library):
    class Compressing(library.Disk):
        def store(self, value, read, key=library.UNKNOWN):
            name, path = self.filename(key, value)
            os.makedirs(os.path.dirname(path), exist_ok=True)
            return Path(path).write_bytes(zlib.compress(repr(value).encode())), 9, name, "mine"

        def fetch(self, mode, filename, value, read):
            return mode, value, zlib.decompress(Path(self._directory, filename).read_bytes())

    return Compressing


@pytest.mark.parametrize("disk", [lambda library: library.JSONDisk, compressing])
def test_another_disk_reads_what_it_wrote(run, disk):
    with real.Cache("old", disk=disk(real), **QUICK) as old:
        old.set("a", {"x": [1, None]}, 60, tag="t")
        old[7] = random.Random(0).randbytes(50_000).hex()
        expected = entries(old)
    run(*MIGRATE)
    assert entries(ours.Cache("old", disk=disk(ours))) == expected


def test_memoized_calls_with_classes_of_the_main_module_are_hits(run):
    calls = []

    def middle(a, b):
        calls.append(1)
        return Point((a.x + b.x) / 2, "y")

    with in_main(Point), real.Cache("old", **QUICK) as old:
        old.memoize(name="middle")(middle)(Point(1, "y"), Point(3, "y"))
        keys = list(old)
    run(*MIGRATE, TRUST)
    with in_main(Point):
        new = ours.Cache("old")
        assert new.memoize(name="middle")(middle)(Point(1, "y"), Point(3, "y")) == Point(2, "y")
        assert (list(new), calls) == (keys, [1])


@pytest.mark.parametrize("protocol", range(6))
def test_a_keys_pickle_is_rewritten_as_the_cache_would_write_it(protocol):
    draw = random.Random(protocol)
    makers = [tuple, list, lambda parts: Point(parts, 1), lambda parts: dict(enumerate(parts))]
    disk = ours.Disk("", pickle_protocol=protocol)
    for _ in range(40):
        parts = [None, "a", b"b", 2**70, (), Point, frozenset([1]), {2}]
        for _ in range(draw.randrange(1, 6)):
            parts.append(draw.choice(makers)(draw.choices(parts, k=draw.randrange(5))))
        for key in (parts[-1], None):
            theirs = real.Disk("", pickle_protocol=protocol).put(key)[0]
            assert spelled_out(bytes(theirs)) == disk.put(key)[0]
    cycle = ([],)
    cycle[0].append(cycle)
    for key in (cycle, cycle[0]):
        assert spelled_out(pickletools.optimize(pickle.dumps(key, protocol))) is None


@pytest.mark.parametrize("key", ["trap", (Payload(),)], ids=["value", "key"])
def test_no_pickle_is_run_or_signed_without_the_flag(run, key):
    with real.Cache("old", **QUICK) as old:
        old["plain"], old[key] = 1, Payload() if key == "trap" else 2
    with leaving_all_but():
        assert TRUST in run(*MIGRATE, status=3).error
    with leaving_all_but("old/cache.dst"):
        named = run(*MIGRATE, "--partial", status=3).lines[0]
    assert ("'trap'" if key == "trap" else "'mkdir', 'unpickled'") in named
    assert [*ours.Cache("old")] == ["plain"]


def test_everyday_values_are_no_pickles_afterwards_and_the_rest_is_signed(run):
    with real.Cache("old", **QUICK) as old:
        old[1, None], old["span"] = EVERYDAY, range(3)
    run(*MIGRATE, TRUST)
    stranger = ours.Cache("old", secret="another")
    assert stranger[1, None] == EVERYDAY
    with pytest.warns(UserWarning, match="another secret"):
        assert stranger.get("span") is None


def test_pickles_are_not_signed_with_a_secret_that_ends_with_the_command(run, monkeypatch):
    with real.Cache("old", **QUICK) as old:
        old["span"] = range(3)
    monkeypatch.setenv("XDG_CONFIG_HOME", os.path.abspath("old/cache.db"))
    with leaving_all_but():
        assert "set DSTSTORE_SECRET" in run(*MIGRATE, TRUST, status=3).error


def test_files_that_are_lost_or_lie_outside_are_named(run):
    Path("private").write_bytes(b"p" * 50_000)
    names = {"up": "../private", "absolute": os.path.abspath("private"), "link": "link"}
    names |= {"through": "parent/private", "pipe": "pipe", "lost": "lost", "cut": "cut", "no": None}
    with real.Cache("old", **QUICK) as old:
        for key in ["whole", *names]:
            old[key] = b"v" * 40_000
    os.symlink("../private", "old/link")
    os.symlink("..", "old/parent")
    os.mkfifo("old/pipe")
    Path("old/cut").write_bytes(b"v")
    for key, name in names.items():
        sql("UPDATE Cache SET filename = ? WHERE key = ?", name, key)
    lines = run(*MIGRATE, "--partial", status=3).lines[:-1]
    assert [line.split(": ")[1] for line in lines] == [f"the key {key!r}" for key in names]
    assert all("outside the cache's directory" in line for line in lines[:4])
    assert list(ours.Cache("old")) == ["whole"]


def test_a_setting_in_the_source_cannot_choose_the_secret(run):
    with real.Cache("old", secret="planted", **QUICK) as old:
        old["span"] = range(3)
    run(*MIGRATE, TRUST)
    assert ours.Cache("old")["span"] == range(3)


def test_a_full_cache_loses_nothing_to_its_limit(run):
    with real.Cache("old", size_limit=10**6, **QUICK) as old:
        for number in range(40):
            old[number] = bytes(20_000)
        assert len(old) == 40
    said = run(*MIGRATE).lines[1]
    new = ours.Cache("old")
    assert f"size_limit={new.size_limit}, not 1000000" in said
    assert list(new) == list(range(40))
    assert new.size_limit < 3 * 10**6


def test_what_would_be_mixed_or_passed_over_is_named(run):
    with real.FanoutCache("old", shards=2, **QUICK) as old:
        old["twice"] = "earlier"
        other = f"old/00{1 - old.disk.hash('twice') % 2}"
    with real.Cache(other, **QUICK) as shard:
        shard["twice"] = "later"
    sql("UPDATE Cache SET store_time = store_time + 9", folder=other)
    shutil.copytree("old/000", "elsewhere")
    os.symlink("../elsewhere", "old/linked")
    lines = run(*MIGRATE, "new", "--partial", status=3).lines
    assert "linked: it is a symbolic link" in lines[0]
    assert "'twice': it is there twice" in lines[1]
    assert ours.Cache("new")["twice"] == "later"
    shutil.copy("elsewhere/cache.db", "old")
    assert "shares its directory with a Cache" in run(*MIGRATE, status=3).out


def test_after_the_warning_the_command_works_until_the_program_stores_something(run):
    with real.Cache("old", **QUICK) as old:
        old["a"] = 1
    with pytest.warns(UserWarning, match="dststore migrate old --from diskcache"):
        running = ours.Cache("old", statistics=True)
    assert running.get("a") is None
    running["mine"] = 2
    with leaving_all_but():
        assert "has entries already" in run(*MIGRATE, status=3).error
    del running["mine"]
    run(*MIGRATE)
    assert running["a"] == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert list(ours.Cache("old")) == ["a"]


@pytest.fixture
def with_parts(run):
    with real.FanoutCache("old", shards=1, **QUICK) as old:
        old["outer"] = 1
        for name in "ab":
            with old.cache(name, **QUICK) as inner:
                inner[name] = 2
    return ["old/cache.dst", "old/cache/a/cache.dst", "old/cache/b/cache.dst"]


def test_a_kill_leaves_no_new_directory(run, with_parts):
    folders = ["new/cache", "new/cache/a", "new/cache/b"]
    with leaving_all_but(*[f"new{name[3:]}" for name in with_parts], "new", *folders):
        kill_at("staging.share_like", 2, *MIGRATE[1:], "new")
        assert not os.path.exists("new")
        run(*MIGRATE, "new")


def test_a_kill_between_two_stores_is_made_good_by_the_next_run(run, with_parts):
    with leaving_all_but(*with_parts):
        kill_at("staging.install", 2, *MIGRATE[1:])
        assert [name for name in with_parts if os.path.exists(name)] == with_parts[2:]
        run(*MIGRATE)
    new = ours.FanoutCache("old")
    assert [list(new), list(new.cache("a")), list(new.cache("b"))] == [["outer"], ["a"], ["b"]]


def test_a_failure_between_two_stores_takes_back_all_but_what_was_written_to(
    run, with_parts, monkeypatch
):
    install = staging.install

    def fail_at_the_last(draft, target, check):
        if target == os.path.realpath(with_parts[0]):
            ours.Cache("old/cache/a")["mine"] = 3
            raise OSError(28, "No space left on device")
        install(draft, target, check)

    monkeypatch.setattr(staging, "install", fail_at_the_last)
    with leaving_all_but(with_parts[1]):
        run(*MIGRATE, status=3)
    assert list(ours.Cache("old/cache/a")) == ["a", "mine"]


def test_a_folder_of_caches_has_them_named(run, with_parts):
    assert "on its own: old" in run("migrate", ".", "--from", "diskcache", status=3).error
