"""Coming from other stores. `migrate` is tested in tests/cli/migration."""

import datetime as dt
import re
import shelve
from pathlib import Path

import pytest
from sqlitedict import SqliteDict

import dststore
from dststore.cli.commands.migrating import migrate_command
from tests.oracles import exactly

PAGE = Path(__file__).parent.parent / "docs" / "switching.md"
OLD = {"": None, "é": (1, 2.0), "row": {"born": dt.date(1815, 12, 10), "tags": {"a"}, 3: b"\0"}}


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


def test_the_page_names_each_option_of_migrate_and_no_other():
    page = PAGE.read_text("utf-8")
    options = {name for parameter in migrate_command.params for name in parameter.opts}
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", page)) == options - {"source", "target"}
