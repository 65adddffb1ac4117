import datetime as dt
import math
import shutil
import time
from decimal import Decimal

import pytest

import dststore
from tests.clock import Clock
from tests.sharing.actors import Thread

YEAR_10000 = 253_402_300_800


@pytest.fixture
def clock():
    with Clock() as clock:
        yield clock


def test_a_key_expires_by_the_real_clock(db):
    before = time.time()
    db.put("long", 1, ttl=3600)
    db.put("short", 1, ttl=0.01)
    assert before + 3599.999 <= db.expiry("long") <= time.time() + 3600.001
    time.sleep(0.02)
    assert db == {"long": 1}


@pytest.mark.parametrize("ttl", [10, 10.0, Decimal(10), dt.timedelta(seconds=10)], ids=repr)
def test_a_key_lasts_exactly_its_ttl(db, clock, ttl):
    db.put("put", 1, ttl=ttl)
    db.add("added", 1, ttl=ttl)
    clock.now += 9.999
    assert (len(db), db) == (2, {"put": 1, "added": 1})
    clock.now += 0.001
    assert (len(db), db) == (0, {})


def test_an_expired_key_is_gone_for_every_read(any_db, clock):
    any_db["k"] = "stays"
    any_db.put("key", "goes", ttl=1)
    clock.now += 1
    with dststore.open(any_db.path, "r") as reader, any_db.transaction():
        for db in (any_db, any_db.snapshot(), reader):
            assert (len(db), db.stats().keys, "key" in db, db.get("key")) == (1, 1, False, None)
            assert db.get_many(["key", "k"]) == [None, "stays"]
            assert list(db.items()) == list(db.scan(reverse=True)) == [("k", "stays")]
            assert list(db.values()) == ["stays"]
            assert list(db) == list(db.match("k*")) == list(db.near("ke")) == ["k"]
            assert db.longest_prefix("keys") == "k"
            with pytest.raises(KeyError):
                db["key"]
            with pytest.raises(KeyError):
                db.expiry("key")


def test_an_expired_key_is_gone_for_every_write(any_db, clock):
    for key in ("del", "pop", "edit", "add", "setdefault", "incr", "left for popitem"):
        any_db.put(key, 100, ttl=1)
    clock.now += 1
    with pytest.raises(KeyError):
        del any_db["del"]
    with pytest.raises(KeyError):
        any_db.pop("pop")
    with pytest.raises(KeyError), any_db.edit("edit"):
        pass
    assert any_db.add("add", 1) is True
    assert any_db.setdefault("setdefault", 1) == any_db.incr("incr") == 1
    clock.now += 1000
    assert dict(any_db.popitem() for _ in range(3)) == {"add": 1, "setdefault": 1, "incr": 1}
    with pytest.raises(KeyError):
        any_db.popitem()


def test_a_put_replaces_the_expiry_and_other_changes_keep_it(db, clock):
    for key in ("plain", "longer", "incr", "edit", "add", "setdefault"):
        db.put(key, [] if key == "edit" else 0, ttl=10)
    deadline = clock.now + 10
    clock.now += 5
    db["plain"] = 1
    db.put("longer", 1, ttl=10)
    db.incr("incr")
    db.add("add", 1, ttl=99)
    db.setdefault("setdefault", 1)
    with db.edit("edit") as value:
        value.append(1)
    assert {key: db.expiry(key) for key in db} == {
        "plain": None,
        "longer": deadline + 5,
        **dict.fromkeys(["incr", "edit", "add", "setdefault"], deadline),
    }
    clock.now += 5
    assert (len(db), db) == (2, {"plain": 1, "longer": 1})


def test_len_follows_many_deadlines_in_any_order(db, clock):
    with db.transaction():
        for number in range(101):
            db.put(number, None, ttl=1 + number * 37 % 101)
    for left in range(101, -1, -1):
        assert len(db) == left
        clock.now += 1


def test_the_extremes(db):
    db.update(zero="old", past="old")
    db.put("zero", 1, ttl=0)
    with pytest.warns(UserWarning, match="before 2001.*ttl=0") as caught:
        db.put("past", 1, expires=0)
    assert caught[0].filename == __file__
    db.put("forever", 1, ttl=math.inf)
    db.put("last", 1, expires=YEAR_10000 - 1)
    db.put("dated", 1, expires=4_000_000_000.5)
    assert sorted(db) == ["dated", "forever", "last"]
    assert (db.expiry("forever"), db.expiry("dated")) == (None, 4_000_000_000.5)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        *(({"ttl": ttl}, ValueError) for ttl in (-1, math.nan, dt.timedelta(seconds=-1))),
        *(({"ttl": ttl}, TypeError) for ttl in ("1", b"1", True, dt.datetime(2030, 1, 1))),
        *(({"ttl": ttl}, ValueError) for ttl in (1e308, 10**400, dt.timedelta.max)),
        ({"expires": YEAR_10000 + 1}, ValueError),
        ({"expires": "1"}, TypeError),
        ({"ttl": 1, "expires": 1}, ValueError),
    ],
)
def test_a_bad_expiry_is_named_and_changes_nothing(db, options, error):
    db["key"] = "before"
    with pytest.raises(error, match=next(iter(options))):
        db.put("key", "after", **options)
    assert (db["key"], db.expiry("key")) == ("before", None)


def test_a_snapshot_and_a_loop_keep_what_had_not_expired_when_they_began(any_db, clock):
    any_db.put("key", 1, ttl=1)
    view, items = any_db.snapshot(), iter(any_db.items())
    clock.now += 1
    any_db.put("sweeps up", 1, ttl=1)
    any_db.compact()
    assert (len(view), view["key"], list(view), list(items)) == (1, 1, ["key"], [("key", 1)])


def test_an_expiry_survives_reopening_recovery_compaction_and_backup(path, tmp_path, clock):
    with dststore.open(path) as db:
        db.table("table").put("key", 1, ttl=10)
        shutil.copy(path, tmp_path / "unclean copy")
        db.backup(tmp_path / "backup")
        db.table("table").compact(index="tst")
    stores = [dststore.open(file) for file in tmp_path.iterdir()]
    assert [db.table("table").expiry("key") for db in stores] == [clock.now + 10] * 3
    clock.now += 10
    for db in stores:
        with db:
            assert len(db.table("table")) == 0


def test_compaction_drops_expired_keys_from_the_file(db, path, clock):
    db.put("short", "expired secret", ttl=1)
    db.put("long", "living secret", ttl=2)
    clock.now += 1
    db.compact()
    assert b"expired secret" not in path.read_bytes()
    assert b"living secret" in path.read_bytes()


def test_a_cache_whose_keys_all_expire_does_not_grow_for_ever(db, path, clock):
    for number in range(200):
        db.put(number, bytes(1 << 16), ttl=3)
        clock.now += 1
    assert path.stat().st_size < 9 << 20


@pytest.mark.parametrize(
    "write",
    [
        lambda db: db.put("key", 1, ttl=10),
        lambda db: db.add("key", 1, ttl=10),
        lambda db: db.incr("key", ttl=10),
        lambda db: db.touch("key", ttl=10),
    ],
)
def test_a_ttl_starts_when_its_write_gets_its_turn(db, write):
    with Clock() as clock:
        with db.transaction():
            waiting = Thread(write, db)
            time.sleep(0.05)
            clock.now += 100
            db.put("key", 0, ttl=None if "touch" in write.__code__.co_names else 0)
        waiting.result()
        assert db.expiry("key") == clock.now + 10
