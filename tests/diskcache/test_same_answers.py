"""Random calls give the same results, errors and order here as on the real diskcache.

Set DSTSTORE_SEEDS to a higher number than 2 for a longer run.
"""

import collections
import contextlib
import datetime
import decimal
import enum
import inspect
import io
import operator
import os
import pickle
import random
import types

import pytest

from dststore import diskcache as ours

theirs = pytest.importorskip("diskcache")

Point = collections.namedtuple("Point", "x y")
Level = enum.IntEnum("Level", "LOW HIGH")


class Text(str):
    pass


SHARED = [1]
JSON_KEYS = ["a", "b", "", "é\0", "k" * 5000, 0, -3, 7, 2.5, None, True, 2**70, [1, "x"]]
KEYS = [
    *JSON_KEYS,
    *(b"a", b"\xff" * 5000, 2**63 - 1, 2**63, 2.0**63, float("inf"), "k" * 5000 + "!"),
    *((1, 2), (1.0, 2), Point(1, 2), Text("a"), Level.LOW, frozenset([3]), {"a": 1}, int),
    *(datetime.date(2020, 1, 2), 500_000_000_000_000, "q-500000000000001"),
]
TWINS = [1, 1.0, -0.0]  # diskcache's shards may take these for different keys.
JSON_VALUES = [0, -5, 1.5, "", "text", "é" * 33_000, None, True, 10**30, [1, [2]], {"a": None}]
VALUES = [
    *JSON_VALUES,
    *(b"", b"x" * 40_000, bytearray(b"x"), (1, "a"), {2}, [float("nan")], [SHARED, SHARED]),
    *(Point(1, 2), Level.HIGH, Text("t"), collections.OrderedDict(a=1), [collections.Counter("a")]),
    *(decimal.Decimal("1.50"), datetime.datetime(2020, 1, 2, fold=1), range(3), "dststore.signed"),
]
TAGS = [None, None, "red", b"red", 1, 1.0, True, 2.5]


def shown(value):
    """Tells types apart, and parts that are shared from copies."""
    if isinstance(value, io.IOBase):
        with value:
            return "file", value.read()
    if type(value) in (list, tuple):
        lists = [id(item) for item in value if type(item) is list]
        return type(value), [*map(shown, value)], len(set(lists))
    return type(value), repr(value)


def outcome(call, subject):
    try:
        return shown(call(subject))
    except (KeyError, IndexError, TypeError, ValueError, AssertionError) as error:
        return type(error), repr(error.args) if type(error) in (KeyError, IndexError) else None


def method(name, *args, **kwargs):
    return operator.methodcaller(name, *args, **kwargs)


def in_a_transaction(calls, fails):
    def run(subject):
        with contextlib.suppress(ZeroDivisionError), subject.transact():
            results = [outcome(call, subject) for call in calls]
            if fails:
                raise ZeroDivisionError
        return results

    return run


def close(subject):
    (subject if hasattr(subject, "close") else subject.cache).close()


def cache_calls(rng, keys, values):
    key, value, tag = rng.choice(keys), rng.choice(values), rng.choice(TAGS)
    expire = rng.choice([None, None, None, 2.5625, 20.0625, 0, -1])
    details = {"expire_time": rng.random() < 0.3, "tag": rng.random() < 0.3}
    return {
        "set": method("set", key, value, expire, tag=tag),
        "set plainly": method("set", key, value),
        "set for a time": method("set", key, value, expire),
        "[]=": method("__setitem__", key, value),
        "add": method("add", key, value, expire=expire, tag=tag),
        "get": method("get", key, "default", **details),
        "get plainly": method("get", key),
        "[]": method("__getitem__", key),
        "in": method("__contains__", key),
        "touch": method("touch", key, expire),
        "pop": method("pop", key, "default", **details),
        "delete": method("delete", key),
        "del": lambda subject: operator.delitem(subject, key),
        "evict": method("evict", tag),
        "len": len,
        "reversed": lambda cache: list(reversed(cache)),
        "stats": method("stats", rng.random() < 0.5, rng.random() < 0.2),
        "clear": method("clear") if rng.random() < 0.2 else method("cull"),
    }


def counter_calls(rng):
    key, delta = rng.choice(["n", ("n",)]), rng.choice([1, -4, 0.5, "x"])
    return {
        "incr": method("incr", key, delta, rng.choice([0, 10, None])),
        "decr": method("decr", key, delta),
        "set a counter": method("set", key, 3, expire=4.0625, tag="red"),
        "get a counter": method("get", key, expire_time=True, tag=True),
    }


def file_calls(rng):
    data = rng.randbytes(rng.choice([0, 10, 50_000]))
    return {
        "set a file": lambda cache: cache.set("file", io.BytesIO(data), read=True),
        "set bytes": method("set", "file", data),
        "read": method("read", "file"),
        "get a file": method("get", "file", read=rng.random() < 0.5),
    }


def queue_calls(rng):
    prefix, side = rng.choice([None, "q", ""]), rng.choice(["front", "back"] * 9 + ["top"])
    details = {"expire_time": rng.random() < 0.3, "tag": rng.random() < 0.3}
    expire, tag = rng.choice([None, 3.0625]), rng.choice(TAGS)
    return {
        "push": method("push", rng.choice(VALUES), prefix, side, expire, tag=tag),
        "push plainly": method("push", 1, prefix),
        "pull": method("pull", prefix, side=side, **details),
        "peek": method("peek", prefix, "empty", side, **details),
    }


def order_calls(rng):
    reverse = rng.random() < 0.5
    calls = {"iterkeys": lambda cache: list(cache.iterkeys(reverse))}
    if rng.random() < 0.1:  # Seldom, since the first of these changes how places are given.
        calls["peekitem"] = method("peekitem", reverse, expire_time=True, tag=True)
    return calls


def compare(pair, calls_of, seed, steps, whole=list, after_each=lambda rng: None):
    rng = random.Random(seed)
    for step in range(steps):
        name, call = rng.choice(list(calls_of(rng).items()))
        if rng.random() < 0.03:
            name, call = "close", close
        assert outcome(call, pair[0]) == outcome(call, pair[1]), (step, name, call)
        after_each(rng)
        if step % 10 == 0:
            assert outcome(whole, pair[0]) == outcome(whole, pair[1]), (step, name, call)
        if step % 150 == 149:
            pair[:] = [pickle.loads(pickle.dumps(subject)) for subject in pair]


@pytest.fixture
def pair_of(tmp_path, clock, monkeypatch):
    """Opens one of each. diskcache has the same clock, and culls only when it is told to."""
    for module in (theirs.core, theirs.fanout):
        monkeypatch.setattr(module, "time", types.SimpleNamespace(time=lambda: clock.now))

    def open_both(kind, disk=lambda library: library.Disk, **options):
        options |= {"cull_limit": 0, "sqlite_synchronous": 0}
        return [
            getattr(library, kind)(str(tmp_path / library.__name__), disk=disk(library), **options)
            for library in (ours, theirs)
        ]

    return open_both


def passing_time(pair, clock):
    """diskcache counts and lists expired keys until they are removed."""

    def advance(rng):
        clock.now += rng.choice([0.125, 0.125, 1])
        assert pair[0].expire() <= pair[1].expire()  # A write or a compaction may have come first.

    return advance


def own_files(library):
    """A subclass that pickles for itself, into files of its own."""

    class OwnFiles(library.Disk):
        def put(self, key):
            return super().put(("wrapped", key))

        def get(self, key, raw):
            return super().get(key, raw)[1]

        def store(self, value, read, key=library.UNKNOWN):
            name, path = self.filename(key, value)
            size = self._write(path, [pickle.dumps(value)], "xb")
            return size, library.core.MODE_PICKLE if size % 2 else 77, name, None

        def fetch(self, mode, filename, value, read):
            if mode != 77:
                return super().fetch(mode, filename, value, read)
            with open(f"{self._directory}/{filename}", "rb") as file:
                return pickle.load(file)

    OwnFiles.__qualname__ = f"OwnFiles{id(library)}"
    globals()[OwnFiles.__qualname__] = OwnFiles  # So that its caches can be pickled.
    return OwnFiles


SEEDS = range(int(os.environ.get("DSTSTORE_SEEDS", 2)))


@pytest.mark.parametrize("seed", SEEDS)
def test_cache(pair_of, clock, seed):
    pair = pair_of("Cache", tag_index=seed % 2)
    # diskcache would take the keys between 0 and 10**15 for items of its queue, fractions too.
    keys = [key for key in KEYS + TWINS if repr(key) not in ("2.5", "1", "1.0", "7")]

    def calls_of(rng):
        calls = counter_calls(rng) | file_calls(rng) | order_calls(rng)
        if seed % 2:
            return calls | cache_calls(rng, keys, VALUES) | queue_calls(rng)
        return calls | cache_calls(rng, KEYS + TWINS, VALUES)

    compare(pair, calls_of, seed, 700, after_each=passing_time(pair, clock))


@pytest.mark.parametrize("seed", SEEDS[::2])
@pytest.mark.parametrize("disk", [operator.attrgetter("JSONDisk"), own_files], ids=["json", "own"])
def test_cache_with_another_disk(pair_of, clock, seed, disk):
    pair = pair_of("Cache", disk)

    def calls_of(rng):
        return cache_calls(rng, JSON_KEYS, [*JSON_VALUES, Point(1, 2), {2}]) | order_calls(rng)

    compare(pair, calls_of, seed, 200, after_each=passing_time(pair, clock))


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_fanout_cache(pair_of, clock, seed):
    pair = pair_of("FanoutCache", shards=3)

    def calls_of(rng):
        return cache_calls(rng, KEYS, VALUES) | counter_calls(rng) | file_calls(rng)

    compare(pair, calls_of, seed, 400, after_each=passing_time(pair, clock))


def index_calls(rng):
    key, value = rng.choice([key for key in KEYS if repr(key) != "2.5"]), rng.choice(VALUES)
    last, prefix, side = rng.random() < 0.5, rng.choice([None, "q"]), rng.choice(["front", "back"])
    return {
        "[]=": method("__setitem__", key, value),
        "update": method("update", [(key, value), (rng.choice("abc"), 1)], z=2),
        "[]": method("__getitem__", key),
        "get": method("get", key, 5),
        "in": method("__contains__", key),
        "del": lambda subject: operator.delitem(subject, key),
        "setdefault": method("setdefault", key, value),
        "pop": method("pop", key, *rng.choice([(), (None,)])),
        "popitem": method("popitem", last),
        "peekitem": method("peekitem", last),
        "push": method("push", value, prefix, side),
        "pull": method("pull", prefix, side=side),
        "reversed": lambda index: list(reversed(index)),
        "len": len,
        "clear": method("clear") if rng.random() < 0.2 else bool,
    }


def deque_calls(rng):
    value, position = rng.choice(VALUES), rng.randrange(-8, 8)
    numbers = [rng.randrange(3) for _ in range(rng.randrange(4))]
    test = rng.choice(["eq", "ne", "lt", "le", "gt", "ge"])
    maxlen = rng.choice([0, 3, 9, 100, 100])
    return {
        **{name: method(name, value) for name in ("append", "appendleft")},
        **{name: method(name, numbers) for name in ("extend", "extendleft")},
        **{name: method(name) for name in ("pop", "popleft", "peek", "peekleft", "reverse")},
        **{name: method(name, position % 3) for name in ("count", "index", "remove")},
        **{name: method(name, position) for name in ("__getitem__", "__delitem__", "rotate")},
        "[]=": method("__setitem__", position, value),
        "in": method("__contains__", position % 3),
        "+=": lambda deque: list(operator.iadd(deque, numbers)),
        "compare": lambda deque: getattr(operator, test)(deque, numbers),
        "reversed": lambda deque: list(reversed(deque)),
        "copy": lambda deque: (list(deque.copy()), deque.copy().maxlen),
        "maxlen": lambda deque: setattr(deque, "maxlen", maxlen),
        "clear": method("clear") if rng.random() < 0.2 else len,
    }


def with_transactions(calls_of, names):
    """Of calls that store no file, since diskcache's rollback does not bring those back."""

    def more_calls(rng):
        calls = [calls_of(rng)[rng.choice(names)] for _ in range(3)]
        return calls_of(rng) | {"transact": in_a_transaction(calls, rng.random() < 0.5)}

    return more_calls


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_index(pair_of, seed):
    caches = pair_of("Cache", disk_min_file_size=10**6)
    pair = [ours.Index.fromcache(caches[0]), theirs.Index.fromcache(caches[1])]
    calls_of = with_transactions(index_calls, ["[]=", "popitem", "pull", "push", "[]", "len"])
    compare(pair, calls_of, seed, 350, whole=lambda index: list(index.items()))


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_deque(pair_of, seed):
    caches = pair_of("Cache", disk_min_file_size=10**6)
    pair = [ours.Deque.fromcache(caches[0]), theirs.Deque.fromcache(caches[1])]
    calls_of = with_transactions(deque_calls, ["append", "popleft", "rotate", "[]=", "peek"])
    compare(pair, calls_of, seed, 300)


@pytest.mark.parametrize("kind", [dict, collections.OrderedDict])
@pytest.mark.parametrize("pairs", [["a1", "b2"], ["b2", "a1"], ["a1"], ["a1", "b3"], ["a1", "c2"]])
def test_the_equality_of_indexes(tmp_path, kind, pairs):
    index = ours.Index(str(tmp_path), ["a1", "b2"])
    expected = collections.OrderedDict(["a1", "b2"]) == kind(pairs)
    assert (index == kind(pairs), index != kind(pairs)) == (expected, not expected)


def test_the_keys_of_memoized_calls(pair_of):
    def keys(cache):
        return [
            cache.memoize(name, typed, ignore=ignore)(shown).__cache_key__(*args, **kwargs)
            for name in (None, "f")
            for typed in (False, True)
            for ignore in ((), {0, "b"})
            for args in ((), (1, 2.0))
            for kwargs in ({}, {"b": 1, "a": "x"})
        ]

    assert operator.eq(*map(keys, pair_of("Cache")))


def test_every_public_name_and_argument_is_there():
    def parameters(function):
        found = inspect.signature(function).parameters.values()
        return [
            (each.name, each.kind, getattr(each.default, "__name__", each.default))
            for each in found
            if each.name != "self" and each.kind is not each.KEYWORD_ONLY
        ]

    assert set(theirs.__all__) - {"DjangoCache"} <= set(ours.__all__)
    constants = [name for name in dir(theirs.core) if name.isupper() and name != "EVICTION_POLICY"]
    assert all(getattr(ours.core, name) == getattr(theirs.core, name) for name in constants)
    assert list(ours.EVICTION_POLICY) == list(theirs.EVICTION_POLICY)
    for name in set(theirs.__all__) - {"DjangoCache"}:
        mine, other = getattr(ours, name), getattr(theirs, name)
        if inspect.isfunction(other):
            assert parameters(mine) == parameters(other), name
        for member, function in vars(other).items() if inspect.isclass(other) else ():
            if inspect.isfunction(function) and (member[0] != "_" or member == "__init__"):
                assert parameters(getattr(mine, member)) == parameters(function), (name, member)
