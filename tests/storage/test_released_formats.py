"""A store that any release wrote opens, whole, in this one."""

import shutil

import pytest

import dststore
from dststore.storage.layout import VERSION
from tests.released import FIXTURES, NAMED, UNNAMED, YEAR_3000

FILES = sorted(FIXTURES.glob("v*/*.dst"))
CODEC = dststore.Codec(keep_unknown=True)


@pytest.fixture(params=FILES, ids=lambda file: f"{file.parent.name}-{file.stem}")
def released(request, tmp_path):
    return shutil.copy(request.param, tmp_path / request.param.name)


def assert_whole(db):
    assert {key: repr(db[key]) for key in UNNAMED} == {
        key: repr(value) for key, value in UNNAMED.items()
    }
    assert set(db) == set(UNNAMED)
    assert {name: dict(db.table(name).items()) for name in db.tables()} == NAMED
    assert len(db.table("expiring")) == 2
    assert db.table("expiring").expiry("later") == YEAR_3000
    assert db.check() == []


def test_every_version_has_a_file_of_every_index():
    for version in range(1, VERSION + 1):
        for index in dststore.INDEXES:
            assert FIXTURES / f"v{version}" / f"{index}.closed.dst" in FILES


@pytest.mark.parametrize("flag", ["r", "w"])
def test_it_reads_whole(released, flag):
    with dststore.open(released, flag, codec=CODEC) as db:
        assert db.index == released.name.split(".")[0]
        assert_whole(db)


def test_it_can_be_changed_and_compacted(released):
    with dststore.open(released, "w", codec=CODEC) as db:
        db.update({("new", number): number for number in range(700)})
        for number in range(700):
            del db["new", number]
        assert_whole(db)
        db.compact()
        assert_whole(db)


def test_it_can_be_salvaged(released, path):
    assert dststore.salvage(released, path).damaged == ()
    with dststore.open(path, codec=CODEC) as db:
        assert_whole(db)
