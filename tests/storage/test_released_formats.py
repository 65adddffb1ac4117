"""A store that any release wrote opens, whole, in this one."""

import operator
import shutil

import pytest

import dststore
from dststore import field
from dststore.storage.layout import VERSION
from tests.compressible import dictionaries_in
from tests.crash.workload import version_of
from tests.released import (
    COMPRESSED,
    FIELD_INDEXES,
    FIXTURES,
    FORMS,
    INDEXED,
    NAMED,
    UNNAMED,
    YEAR_3000,
)

pytestmark = pytest.mark.leaves_damage  # Spares a second check: each file has its own here.

FILES = sorted(FIXTURES.glob("v*/*.dst"))
CODEC = dststore.Codec(keep_unknown=True, pickle=True)


@pytest.fixture(params=FILES, ids=lambda file: f"{file.parent.name}-{file.stem}")
def fixture(request):
    return request.param


@pytest.fixture
def version(fixture):
    return int(fixture.parent.name[1:])


@pytest.fixture
def released(fixture, tmp_path):
    return shutil.copy(fixture, tmp_path / fixture.name)


def assert_whole(db, version):
    assert version_of(db.path) == version
    indexed = INDEXED if version >= 2 else {}
    assert {key: repr(db[key]) for key in UNNAMED} == {
        key: repr(value) for key, value in UNNAMED.items()
    }
    assert set(db) == set(UNNAMED)
    assert {name: dict(db.table(name).items()) for name in NAMED} == NAMED
    assert db.tables() == sorted([*NAMED, *indexed])
    for name, items in indexed.items():
        assert shown(db.table(name)) == shown(items)
        assert db.table(name).indexes() == FIELD_INDEXES[name]
    if indexed:
        assert_people_are_found(db.table("people"))
    assert len(db.table("expiring")) == 2
    assert db.table("expiring").expiry("later") == YEAR_3000
    assert db.check() == []


def shown(mapping):
    return {key: repr(value) for key, value in mapping.items()}


def holds(test, value):
    try:
        return test(value)
    except (LookupError, TypeError, ArithmeticError):
        return False


def assert_found(table, condition, test):
    """Returns how many entries there are that match."""
    expected = [key for key, value in table.items() if holds(test, value)]
    found = table.find(condition)
    assert "index on" in found.explain()
    assert sorted(found.keys(), key=repr) == sorted(expected, key=repr), condition
    return len(expected)


def assert_people_are_found(people):
    assert people.expiry("later") == YEAR_3000
    for condition, test in [
        (field("mail") >= "b", lambda v: v["mail"] >= "b"),
        (
            (field("land") == "DE") & (field("age") < 40),
            lambda v: v["land"] == "DE" and v["age"] < 40,
        ),
        (field("home")["town"] == "Ulm", lambda v: v["home"]["town"] == "Ulm"),
        (field("tags").has("a"), lambda v: "a" in v["tags"]),
        (field("tags")[0] == "b", lambda v: v["tags"][0] == "b"),
    ]:
        assert assert_found(people, condition, test) == 2


def test_every_version_has_a_file_of_every_index():
    for version in range(1, VERSION + 1):
        for index in dststore.INDEXES:
            assert FIXTURES / f"v{version}" / f"{index}.closed.dst" in FILES


@pytest.mark.parametrize("flag", ["r", "w"])
def test_it_reads_whole(released, version, flag):
    with dststore.open(released, flag, codec=CODEC) as db:
        assert db.index == released.name.split(".")[0]
        assert_whole(db, version)


def test_it_can_be_changed_and_compacted(released, version):
    with dststore.open(released, "w", codec=CODEC) as db:
        count = 700 if version == 1 else 40  # Growth is the same in every version, and slow.
        db.update({("new", number): number for number in range(count)})
        for number in range(count):
            del db["new", number]
        assert_whole(db, version)
        db.compact()
        assert_whole(db, version)


def test_it_can_be_salvaged(released, version, path):
    assert dststore.salvage(released, path).damaged == ()
    with dststore.open(path, codec=CODEC) as db:
        assert_whole(db, version)


with_indexes = pytest.mark.parametrize(
    "fixture",
    [FIXTURES / "v2/dst.crashed.dst", FIXTURES / "v2/tst.closed.dst"],
    ids=lambda file: file.stem,
)


@with_indexes
def test_its_indexes_find_every_form(released):
    unknown = pytest.warns(UserWarning, match="cannot compare .* 'Point'")  # CODEC lacks it.
    with dststore.open(released, "r", codec=CODEC) as db, unknown:
        forms = db.table("forms")
        for form in FORMS[:-2]:  # No index is used to look for the last two.
            count = assert_found(forms, field("form") == form, lambda v, x=form: v["form"] == x)
            assert count or form != form
        for bound in (0.1, 2**53 + 2, "t" * 256, b"b", *FORMS[18:21], *FORMS[22:24]):
            for compare in (operator.lt, operator.ge):
                condition = compare(field("form"), bound)
                assert_found(forms, condition, lambda v, c=compare, x=bound: c(v["form"], x))
        assert list(forms.find(form=FORMS[-2]).keys()) == [len(FORMS) - 2]
        assert assert_found(db.table("whole"), field() == 1, lambda v: v == 1) == 1
        for member, count in (2, 2), (100, 1):
            has = field("x").has(member)
            assert assert_found(db.table("grids"), has, lambda v, x=member: x in v["x"]) == count


@with_indexes
def test_its_indexes_are_kept_up(released):
    with dststore.open(released, "w", codec=CODEC) as db:
        people = db.table("people")
        with pytest.raises(dststore.DuplicateError):
            people["new"] = {"mail": "a@x"}
        people["new"] = {"mail": "g@x"}  # Its last owner has expired.
        for name, items in INDEXED.items():
            for key in items:
                db.table(name)[key] = {"land": "IT"}  # The old entries are found by their forms.
        assert db.check() == []
        assert assert_found(people, field("land") == "IT", lambda v: v["land"] == "IT") == 4


def test_compressed_values_are_read_and_carried_on(path):
    assert dictionaries_in(shutil.copy(FIXTURES / "features/compressed.dst", path))
    with dststore.open(path) as db:
        table = db.table("packed")
        assert (dict(table), table.compress) == (COMPRESSED, True)
        table["new"] = COMPRESSED[0]
        db.compact()
        assert (dict(table), db.check()) == ({**COMPRESSED, "new": COMPRESSED[0]}, [])


def test_a_stored_limit_goes_on_evicting_the_oldest(path):
    with dststore.open(shutil.copy(FIXTURES / "features/limited.dst", path)) as db:
        table = db.table("bounded")
        kept = sorted(table)
        assert (table.stored_limit, kept) == (2000, list(range(19, 30)))
        table[30] = bytes(100)
        assert (sorted(table), db.check()) == ([*kept[1:], 30], [])
