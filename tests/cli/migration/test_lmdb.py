import os
import sys

import pytest

import dststore

from .support import EVERYDAY, contents, leaving_all_but

lmdb = pytest.importorskip("lmdb")

MIGRATE = ("migrate", "old", "--from", "lmdb")


@pytest.mark.parametrize("subdir", [True, False])
def test_every_database_is_copied(run, subdir):
    main = {b"plain": b"", b"as long as a database": bytes(48), b"users\0x": bytes(48)}
    main[b"\xff"] = b"1"
    users = {b"ada": EVERYDAY["big"], b"\0": b""}
    tags = [(b"k%d" % key, b"v%d" % value) for key in range(21) for value in range(key)]
    with lmdb.open("old", max_dbs=200, subdir=subdir) as env, env.begin(write=True) as txn:
        txn.cursor().putmulti(main.items())
        txn.cursor(env.open_db(b"users", txn=txn)).putmulti(users.items())
        txn.cursor(env.open_db("étiquettes".encode(), txn=txn, dupsort=True)).putmulti(tags)
        txn.put(bytes(8), b"zero", db=env.open_db(b"numbers", txn=txn, integerkey=True))
        for number in range(150):
            env.open_db(b"empty %d" % number, txn=txn)
    with leaving_all_but("old.dst"):
        said = run("migrate", "old/" if subdir else "old", "--from", "lmdb").out
    expected = {None: main, "users": users, "étiquettes": dict.fromkeys(tags)}
    expected |= {"numbers": {bytes(8): b"zero"}} | {f"empty {n}": {} for n in range(150)}
    assert contents("old.dst") == expected
    assert said.startswith("Copied 217 entries")
    assert "'étiquettes' is now a key of the form (key, value)" in said
    assert "'numbers' now sort as bytes" in said
    with dststore.open("old.dst", "r") as db:
        assert list(db) == sorted(main)
        assert list(db.table("étiquettes")) == sorted(tags)


def test_no_lock_file_is_made(run):
    with lmdb.open("old", lock=False) as env, env.begin(write=True) as txn:
        txn.put(b"a", b"1")
    with leaving_all_but("old.dst"):
        run(*MIGRATE)
    assert contents("old.dst") == {None: {b"a": b"1"}}


def test_a_database_whose_name_is_not_text_is_named(run):
    with lmdb.open("old", max_dbs=1) as env, env.begin(write=True) as txn:
        txn.put(b"a", b"1")
        txn.put(b"b", b"2", db=env.open_db(b"\xff", txn=txn))
    with leaving_all_but():
        assert r"not copied: the database b'\xff'" in run(*MIGRATE, status=3).out


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("missing", [1, 65536])
def test_a_file_that_is_cut_short_is_refused(run, missing):
    with lmdb.open("old", max_dbs=1) as env, env.begin(write=True) as txn:
        named = env.open_db(b"named", txn=txn)
        txn.put(b"big", b"x" * 300_000, db=named)
    os.truncate("old/data.mdb", os.path.getsize("old/data.mdb") - missing)
    with leaving_all_but():
        assert "data.mdb is missing" in run(*MIGRATE, status=3).error


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_file_that_lacks_only_free_pages_is_copied(run):
    with lmdb.open("old", sync=False) as env:
        for commit in range(1, 6):
            with env.begin(write=True) as txn:
                txn.put(b"kept", b"%d" % commit)
                txn.put(b"big", bytes(100_000 * commit))
                txn.delete(b"big")
        assert os.path.getsize("old/data.mdb") < env.info()["last_pgno"] * env.stat()["psize"]
    run(*MIGRATE)
    assert contents("old.dst") == {None: {b"kept": b"5"}}


def test_the_missing_package_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "lmdb", None)
    assert "pip install lmdb" in run(*MIGRATE, status=3).error
