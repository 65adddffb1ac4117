"""Coming from other stores, with the manual's recipes as they are printed."""

import datetime as dt
import doctest
import json
import shelve
import time
from collections import Counter, OrderedDict
from fractions import Fraction
from pathlib import Path

import pytest
from sqlitedict import SqliteDict

import dststore
from tests.oracles import exactly

PAGE = Path(__file__).parent.parent / "docs" / "switching.md"
OLD = {"": None, "é": (1, 2.0), "row": {"born": dt.date(1815, 12, 10), "tags": {"a"}, 3: b"\0"}}
UNEVEN = {**OLD, "counts": Counter("abb"), "order": [OrderedDict(b=1, a=2)], "span": range(3)}
UNEVEN["big"] = bytes(range(256)) * 400


def test_a_shelf_can_stand_on_a_store(path):
    with shelve.Shelf(dststore.open(path)) as shelf:
        shelf.update(OLD, pickled=range(3), deleted=1)
        del shelf["deleted"]
        shelf.sync()
    with shelve.Shelf(dststore.open(path, "r")) as shelf:
        assert dict(shelf) == {**OLD, "pickled": range(3)}
        assert (len(shelf), "row" in shelf, shelf.get("deleted")) == (4, True, None)


def test_a_shelf_writes_back_and_closes_the_store(path):
    db = dststore.open(path)
    with shelve.Shelf(db, writeback=True) as shelf:
        shelf["list"] = []
        shelf["list"].append(1)
    assert db.closed
    with shelve.Shelf(dststore.open(path)) as shelf:
        assert shelf["list"] == [1]
        shelf.clear()
        assert len(shelf) == 0


@pytest.fixture(params=[shelve.open, SqliteDict], ids=["shelve", "sqlitedict"])
def old(request, tmp_path):
    with request.param(str(tmp_path / "old")) as old:
        old.update(OLD)
        yield old


def test_update_moves_everything_over(db, old):
    db.update(old)
    assert exactly(list(db.scan())) == exactly(sorted(OLD.items()))


def test_update_moves_nothing_if_a_value_needs_pickle(db, old):
    old["unsupported"] = range(3)
    with pytest.raises(TypeError, match="range"):
        db.update(old)
    assert db == {}


def recipe(library, name):
    """A function of the page, with the imports and the other functions of its section."""
    section = PAGE.read_text("utf-8").split(f"## From {library}\n")[1].split("\n## ")[0]
    names = {"dststore": dststore, "__name__": "recipe"}
    for example in doctest.DocTestParser().get_examples(section):
        if example.source.startswith(("import ", "from ", "def ")):
            exec(example.source, names)
    return names[name]


def contents(path):
    with dststore.open(path, "r", codec=dststore.Codec(pickle=True)) as db:
        return {None: dict(db)} | {name: dict(db.table(name)) for name in db.tables()}


def assert_uneven(copied):
    assert {key: repr(value) for key, value in copied.items()} == {
        key: repr(value) for key, value in UNEVEN.items()
    }


def test_a_shelf_is_copied_with_its_types(tmp_path, path):
    with shelve.open(str(tmp_path / "old")) as old:
        old.update(UNEVEN)
    assert recipe("shelve", "copy_shelf")(str(tmp_path / "old"), path) == len(UNEVEN)
    assert_uneven(contents(path)[None])


def test_every_table_of_a_sqlitedict_is_copied(tmp_path, path):
    source = str(tmp_path / "old")
    tables = {"unnamed": UNEVEN, 'the "users"': {1: "one", b"2": None}, "empty": {}}
    for name, items in tables.items():
        with SqliteDict(source, tablename=name, autocommit=True) as old:
            old.update(items)
    recipe("sqlitedict", "copy_sqlitedict")(source, path)
    copied = contents(path)
    assert_uneven(copied.pop(None))
    assert copied == {'the "users"': {"1": "one", b"2": None}, "empty": {}}


def test_a_sqlitedict_is_copied_with_its_own_decoder(tmp_path, path):
    source = str(tmp_path / "old")
    with SqliteDict(source, autocommit=True, encode=json.dumps) as old:
        old["a"] = [1, None]
    recipe("sqlitedict", "copy_sqlitedict")(source, path, decode=json.loads)
    assert contents(path) == {None: {"a": [1, None]}}


@pytest.mark.parametrize(
    ("library", "name"),
    [("shelve", "copy_shelf"), ("sqlitedict", "copy_sqlitedict"), ("LMDB", "copy_lmdb")],
)
def test_a_mistyped_source_is_not_copied_as_nothing(tmp_path, path, library, name):
    pytest.importorskip(library.lower())
    copy = recipe(library, name)
    with pytest.raises(Exception, match=r"exist|No such file"):
        copy(str(tmp_path / "absent"), path)
    assert not path.exists()


@pytest.mark.parametrize("kind", ["Cache", "FanoutCache"])
def test_each_entry_of_a_cache_is_copied_or_reported(tmp_path, path, kind):
    diskcache = pytest.importorskip("diskcache")
    odd_keys = [1.5, None, True, ("a", 0.5), Fraction(1, 3), "k" * 70_000]
    with getattr(diskcache, kind)(str(tmp_path / "old")) as old:
        for key, value in [*UNEVEN.items(), *((key, "odd") for key in odd_keys)]:
            old[key] = value
        old.set(("page", 2**70), None, expire=3600, tag="pages")
        old.set("gone", 1, expire=-1)
        scale = old.memoize(name="scale", typed=True)(lambda size, by=1: size * by)
        assert (scale(2), scale(2, by=0.5)) == (2, 1.0)
        with pytest.warns(UserWarning, match=f"8 of {len(UNEVEN) + 9} entries were not copied"):
            left = recipe("diskcache", "copy_cache")(old, path)
    memoized = [scale.__cache_key__(2), scale.__cache_key__(2, by=0.5)]
    assert {key for key, _ in left} == {*odd_keys, *memoized}
    copied = contents(path)
    assert_uneven(copied.pop(None))
    assert copied == {"pages": {("page", 2**70): None}}
    with dststore.open(path, "r") as db:
        assert 3000 < db.table("pages").expiry(("page", 2**70)) - time.time() <= 3601


def test_a_cache_that_has_lost_a_file_says_so(tmp_path, path):
    diskcache = pytest.importorskip("diskcache")
    with diskcache.Cache(str(tmp_path / "old")) as old:
        old["big"], old["small"] = UNEVEN["big"], 1
        next(tmp_path.rglob("*.val")).unlink()
        with pytest.warns(UserWarning, match="1 of 2 entries.*'big'.*cannot read"):
            recipe("diskcache", "copy_cache")(old, path)
    assert contents(path) == {None: {"small": 1}}


@pytest.mark.parametrize("subdir", [True, False])
def test_every_database_of_lmdb_is_copied(tmp_path, path, subdir):
    lmdb = pytest.importorskip("lmdb")
    source = str(tmp_path / "old")
    main = {b"plain": b"", b"as long as a database": bytes(48), b"users\0x": b"v", b"\xff": b"1"}
    users = {b"ada": UNEVEN["big"], b"\0": b""}
    tags = [(b"k%d" % key, b"v%d" % value) for key in range(21) for value in range(key)]
    with lmdb.open(source, max_dbs=200, subdir=subdir) as env, env.begin(write=True) as txn:
        txn.cursor().putmulti(main.items())
        txn.cursor(env.open_db(b"users", txn=txn)).putmulti(users.items())
        txn.cursor(env.open_db("étiquettes".encode(), txn=txn, dupsort=True)).putmulti(tags)
        txn.put(bytes(8), b"zero", db=env.open_db(b"numbers", txn=txn, integerkey=True))
        for number in range(150):
            env.open_db(b"empty %d" % number, txn=txn)
    counts = recipe("LMDB", "copy_lmdb")(source, path, subdir=subdir)
    expected = {None: main, "users": users, "étiquettes": dict.fromkeys(tags)}
    expected |= {"numbers": {bytes(8): b"zero"}} | {f"empty {n}": {} for n in range(150)}
    assert contents(path) == expected
    assert counts == {name: len(items) for name, items in expected.items()}


def test_lmdb_is_not_copied_in_part(tmp_path, path):
    lmdb = pytest.importorskip("lmdb")
    with lmdb.open(str(tmp_path / "old"), max_dbs=1) as env, env.begin(write=True) as txn:
        txn.put(b"a", b"1")
        txn.put(b"b", b"2", db=env.open_db(b"\xff", txn=txn))
    with pytest.raises(UnicodeDecodeError):
        recipe("LMDB", "copy_lmdb")(str(tmp_path / "old"), path)
    assert contents(path) == {None: {}}
