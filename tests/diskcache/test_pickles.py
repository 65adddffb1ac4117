"""A pickle that this user did not sign is never run, and the secret stays out of the directory."""

import collections
import datetime
import decimal
import hmac
import os
import pathlib
import pickle
import uuid
import warnings

import pytest

import dststore
from dststore import diskcache
from dststore.diskcache import core, packing
from tests.children import run_python

RUNS = []
SECRET = "a secret that is easy to find"
EVERYDAY = [
    *(None, True, 10**40, "x" * 100_000, [1, {"a": (2.5, b"")}], {3}, ["dststore.signed"]),
    *(datetime.date(2020, 1, 2), decimal.Decimal("1.0"), uuid.UUID(int=1), pathlib.Path("a")),
]


def note_run():
    RUNS.append(1)
    return "ran"


class Trap:
    def __reduce__(self):
        return note_run, ()


class Passing(diskcache.Disk):
    def put(self, key):
        return super().put(key)

    def store(self, value, read, key=diskcache.UNKNOWN):
        return super().store(value, read, key)


class Unpickling(diskcache.Disk):
    def fetch(self, mode, filename, value, read):
        return pickle.loads(value) if mode == core.MODE_PICKLE else value


class InFiles(diskcache.Disk):
    def store(self, value, read, key=diskcache.UNKNOWN):
        name, path = self.filename()
        return pathlib.Path(path).write_bytes(pickle.dumps(value)), core.MODE_PICKLE, name, None


DISKS = [diskcache.Disk, Passing, Unpickling, InFiles]


@pytest.fixture(autouse=True)
def no_runs_yet():
    RUNS.clear()


def raw_store(folder):
    return dststore.open(folder / "cache.dst", codec=dststore.Codec(pickle=True))


@pytest.mark.parametrize("disk", DISKS)
def test_what_another_signed_is_a_miss_with_one_warning(folder, disk):
    other = diskcache.Cache(folder, disk=disk, secret="another")
    other["value"], other[Trap()] = Trap(), 1
    other.push(Trap())
    cache = diskcache.Cache(folder, disk=disk, secret=SECRET)
    with pytest.warns(UserWarning, match="not run") as caught:
        assert cache.get("value", 5) == cache.pop("value", 5) == 5
        assert cache.get("value", expire_time=True, tag=True) == (None, None, None)
        assert "value" not in cache
        assert not cache.touch("value")
        assert list(cache) == list(reversed(cache)) == list(cache.iterkeys()) == []
        assert cache.peek() == cache.pull() == (None, None)
        with pytest.raises(KeyError):
            cache.peekitem()
    assert (len(caught), RUNS) == (1, [])
    assert other["value"] == "ran"
    assert cache.add("value", range(3))
    assert cache["value"] == range(3)


def test_an_index_and_a_deque_raise_and_lose_nothing(folder):
    diskcache.Cache(folder, secret="another").push(Trap())
    index, deque = diskcache.Index(folder), diskcache.Deque(directory=folder)
    (key,) = index
    calls = [index.popitem, index.peekitem, index.pull, deque.pop, deque.peekleft, deque.reverse]
    calls += [lambda: index.get(key), lambda: index.pop(key, 1), lambda: index.setdefault(key)]
    for call in [*calls, lambda: list(deque), lambda: deque[0], lambda: dict(index)]:
        with pytest.raises(dststore.SignatureError):
            call()
    assert (len(deque), RUNS) == (1, [])
    del deque[0]
    diskcache.Cache(folder, secret="another")[Trap()] = 1
    with pytest.raises(dststore.SignatureError):
        list(index)
    assert RUNS == []


UNSIGNED_ROW = [core.MODE_PICKLE, None, None, pickle.dumps(Trap())]
PACKED_TRAP = dststore.Codec(pickle=True).dumps(Trap())
PLANTED = {
    "entry": Trap(),
    "tag": [0, packing.PLAIN, 1, Trap(), None],
    "packed value": [0, packing.PACKED, PACKED_TRAP, None, None],
    "packed key": [0, packing.PLAIN, 1, None, [packing.PACKED, PACKED_TRAP]],
    "row": [0, packing.ROW, UNSIGNED_ROW, None, None],
    "row as a key": [0, packing.PLAIN, 1, None, [packing.ROW, UNSIGNED_ROW]],
    "file": [0, packing.ROW, [4.0, "a.val", pickle.dumps(Trap()), None], None, None],
    "inline": [0, packing.INLINE, [Trap()], None, None],
    "inline key": [0, packing.PLAIN, 1, None, [packing.INLINE, pickle.dumps(Trap())]],
    "bare pickle": [0, packing.SIGNED, bytes(32) + pickle.dumps(Trap()), None, None],
    "no signature": [0, packing.SIGNED_ROW, dststore.Codec().dumps(UNSIGNED_ROW), None, None],
}


@pytest.mark.parametrize("part", PLANTED)
def test_a_planted_pickle_is_not_run(folder, part):
    caches = [diskcache.Cache(folder, disk=disk, secret=SECRET) for disk in DISKS]
    with raw_store(folder) as store:
        store["k"] = PLANTED[part]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for cache in caches:
            found = cache.get("k")
            assert type(found[0]) is dststore.Foreign if part == "inline" else found in (None, 1)
            cache.get("k", tag=True), list(cache), list(cache.iterkeys()), cache.evict("tag")
    caches[0]["k"] = 2
    assert (caches[0]["k"], RUNS) == (2, [])


@pytest.mark.filterwarnings("ignore:.*not run")
def test_no_altered_byte_passes(cache, folder):
    cache["k"] = Trap()
    with raw_store(folder) as store:
        place, form, signed, *rest = store["k"]
        for at in range(len(signed)):
            altered = signed[:at] + bytes([signed[at] ^ 1]) + signed[at + 1 :]
            store["k"] = [place, form, altered, *rest]
            assert cache.get("k") is None
        store["k"] = [place, form, signed, *rest]
    assert (RUNS[:], cache["k"]) == ([], "ran")


def test_the_signature_is_an_hmac_that_holds_for_one_form(folder):
    cache = diskcache.Cache(folder, secret=SECRET)
    cache["k"] = Trap()
    key = hmac.digest(SECRET.encode(), b"dststore.diskcache key 4", "sha256")
    with raw_store(folder) as store:
        place, _, signed, *rest = store["k"]
        assert signed[:32] == hmac.digest(key, signed[32:], "sha256")
        store["k"] = [place, packing.SIGNED_ROW, signed, *rest]
    with pytest.warns(UserWarning, match="not run"):
        assert cache.get("k") is None


@pytest.mark.parametrize("disk", DISKS)
def test_small_values_come_back_as_pickle_gives_them(folder, disk):
    shared, cycle = [1], []
    cycle.append(cycle)
    values = [None, False, -(2**70), {(1, b"a"): [-0.0, "\ud800"], None: ()}, [cycle], [{2}]]
    values += [list(range(31)), list(range(32)), {"a": collections.OrderedDict(b=1)}]
    writer, reader = diskcache.Cache(folder), diskcache.Cache(folder, disk=disk)
    for value in values:
        writer["k"] = value
        assert repr(reader["k"]) == repr(pickle.loads(pickle.dumps(value)))
    writer["k"] = {"a": shared, "b": (shared,)}
    found = reader["k"]
    assert found["a"] is found["b"][0]


@pytest.mark.parametrize("can_pickle", [True, False])
def test_everyday_keys_and_values_need_no_secret(tmp_path, folder, can_pickle):
    cache = diskcache.Cache(folder, pickle=can_pickle)
    for value in EVERYDAY:
        cache[value] = value
    assert repr([(key, cache[key]) for key in cache]) == repr([(each, each) for each in EVERYDAY])
    assert not (tmp_path / "config").exists()


@pytest.mark.parametrize("value", [Trap(), [collections.Counter()], [[]] * 2, bytearray(1)])
def test_without_pickle_what_would_change_is_refused(folder, value):
    cache = diskcache.FanoutCache(folder, pickle=False)
    for subject in (cache, cache.index("inner"), pickle.loads(pickle.dumps(cache))):
        for pair in (("k", value), (value, 1)):
            with pytest.raises(TypeError, match="pickle=False"):
                subject[pair[0]] = pair[1]
        assert len(subject) == 0


def test_without_pickle_even_a_signed_one_is_not_run(cache, folder):
    cache["k"] = Trap()
    with pytest.warns(UserWarning, match="pickle=False"):
        assert diskcache.Cache(folder, pickle=False).get("k") is None
    assert RUNS == []


def test_a_pickled_cache_holds_no_secret(folder):
    fanout = diskcache.FanoutCache(folder, secret=SECRET)
    fanout["k"] = range(3)
    handles = [fanout, fanout.cache("c"), fanout.index("i"), fanout.deque("d")]
    fanout["handles"] = handles
    assert fanout["handles"][0]["k"] == range(3)
    files = [path.read_bytes() for path in folder.rglob("*") if path.is_file()]
    assert not any(SECRET.encode() in data for data in [*files, pickle.dumps(handles)])

    program = """
        import dststore, os, pickle, sys
        try:
            pickle.loads(bytes.fromhex(sys.argv[1]))["k"]
        except dststore.Error as error:
            print("DSTSTORE_SECRET" in str(error))
        os.environ["DSTSTORE_SECRET"] = sys.argv[2]
        print(pickle.loads(bytes.fromhex(sys.argv[1]))["k"])
    """
    assert run_python(program, pickle.dumps(fanout).hex(), SECRET) == "True\nrange(0, 3)"


def test_the_files_of_a_disk_move_into_the_store(folder):
    cache = diskcache.Cache(folder, disk=InFiles)
    cache["k"] = [1]
    assert (cache["k"], os.listdir(folder)) == ([1], ["cache.dst"])


def test_a_subclass_that_pickle_refuses_is_not_stored_as_its_base(cache):
    class Local(dict):
        pass

    for value in (Local(), [Local()], [Local(), Trap()]):
        with pytest.raises((AttributeError, pickle.PicklingError), match="local"):
            cache["k"] = value
    assert len(cache) == 0
