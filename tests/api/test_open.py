import math
import os
import sqlite3
import stat
from contextlib import closing

import pytest

import dststore
from tests.platforms import descriptors


@pytest.fixture
def filled(path):
    with dststore.open(path) as db:
        db["key"] = "value"
        db.table("table")["key"] = "value"
    return path


@pytest.mark.parametrize("flag", "rw")
def test_a_missing_file_is_not_created_by(path, flag):
    with pytest.raises(FileNotFoundError) as caught:
        dststore.open(path, flag)
    assert caught.value.filename == str(path)
    assert not os.listdir(path.parent)


@pytest.mark.parametrize("flag", "cn")
def test_a_missing_file_is_created_by(path, flag):
    with dststore.open(path, flag) as db:
        assert (len(db), db.tables(), db.index) == (0, [], "dst")
        db["key"] = "value"
    with dststore.open(path, "r") as db:
        assert dict(db) == {"key": "value"}


@pytest.mark.parametrize("flag", "rwc")
def test_a_store_is_kept_by(filled, flag):
    with dststore.open(filled, flag) as db:
        assert dict(db) == dict(db.table("table")) == {"key": "value"}


def test_n_starts_empty_and_may_choose_another_index(filled):
    with dststore.open(filled, "n", index="tst") as db:
        assert (len(db), db.tables(), db.index) == (0, [], "tst")


def test_n_empties_the_store_for_those_who_have_it_open(filled):
    with dststore.open(filled) as old, old.snapshot() as before, dststore.open(filled, "n") as new:
        assert len(old) == 0
        old["from old"] = 1
        assert dict(new) == {"from old": 1}
        assert dict(before) == {"key": "value"}


@pytest.mark.parametrize("flag", "wcn")
def test_a_file_of_zero_bytes_counts_as_new(path, flag):
    path.touch()
    with dststore.open(path, flag, index="sorted") as db:
        db["key"] = "value"
    with dststore.open(path, "r") as db:
        assert (db.index, dict(db)) == ("sorted", {"key": "value"})


def test_a_file_of_zero_bytes_reads_as_empty_until_someone_writes(path):
    path.touch()
    with dststore.open(path, "r") as reader:
        assert (list(reader), reader.check(), path.stat().st_size) == ([], [], 0)
        with dststore.open(path) as writer:
            writer["key"] = "value"
        assert dict(reader) == {"key": "value"}


@pytest.mark.parametrize("flag", "rwcn")
def test_no_flag_overwrites_a_file_that_is_not_a_store(tmp_path, flag):
    with closing(sqlite3.connect(tmp_path / "sqlite")) as connection:
        connection.execute("create table precious (x)")
    (tmp_path / "newline").write_bytes(b"\n")
    (tmp_path / "text").write_text("precious\n" * 1000)
    (tmp_path / "zeros").write_bytes(bytes(65_536))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for path in before:
        with pytest.raises(dststore.NotAStoreError, match=rf"{path.name} is not .*another path"):
            dststore.open(path, flag)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("flag", "rwcn")
def test_a_path_that_cannot_be_a_file(tmp_path, flag):
    os.mkfifo(tmp_path / "pipe")
    for path, error in [
        (tmp_path, IsADirectoryError),
        (tmp_path / "no folder" / "store.db", FileNotFoundError),
        ("", FileNotFoundError),
        (tmp_path / "pipe", dststore.NotAStoreError),
        (tmp_path / "nul\0", ValueError),
        (None, TypeError),
        (3, TypeError),
    ]:
        with pytest.raises(error):
            dststore.open(path, flag)
    assert os.listdir(tmp_path) == ["pipe"]


@pytest.mark.parametrize(
    "spell", [str, os.fsencode, lambda path: path], ids=["str", "bytes", "Path"]
)
@pytest.mark.parametrize("name", ["plain", "with space 日本.x", "n" * 255], ids=len)
def test_exactly_the_one_file_is_the_store(tmp_path, spell, name):
    with dststore.open(spell(tmp_path / name)) as db:
        db["key"] = "value"
        db.compact()
        assert db.path == str(tmp_path / name)
        assert os.listdir(tmp_path) == [name]
    assert os.listdir(tmp_path) == [name]


def test_a_relative_path_is_fixed_when_opened(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    with dststore.open("store.db") as db:
        monkeypatch.chdir("elsewhere")
        db["key"] = "value"
        db.compact()
    assert not os.listdir()
    with dststore.open(tmp_path / "store.db", "r") as db:
        assert db["key"] == "value"


@pytest.mark.parametrize("flag", "cn")
def test_a_symlink_stays_one(path, tmp_path, flag):
    link = tmp_path / "link"
    link.symlink_to(path)
    with dststore.open(link, flag) as db:
        db["key"] = "value"
    assert link.is_symlink()
    with dststore.open(path, "r") as db:
        assert db["key"] == "value"


def test_a_new_store_follows_the_umask_and_n_keeps_the_mode(path):
    umask = os.umask(0o027)
    try:
        dststore.open(path).close()
    finally:
        os.umask(umask)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    path.chmod(0o600)
    dststore.open(path, "n").close()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_an_empty_store_takes_at_most_64_kib(path, index):
    with dststore.open(path, index=index):
        assert path.stat().st_size <= 64 << 10
    assert path.stat().st_size <= 64 << 10


def test_the_index_is_the_files_own(path, index):
    dststore.open(path, index=index).close()
    for asked in (None, index):
        with dststore.open(path, index=asked) as db:
            assert db.index == index


@pytest.mark.parametrize("flag", "rwc")
def test_another_index_than_the_files_points_to_compact(filled, flag):
    before = filled.read_bytes()
    with pytest.raises(ValueError, match=r"store\.db.*'dst'.*compact\(index='tst'\)"):
        dststore.open(filled, flag, index="tst")
    assert filled.read_bytes() == before


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        *(({"flag": flag}, ValueError, '"r", "w", "c" or "n"') for flag in ("", "rw", "N", None)),
        *(({"index": name}, ValueError, "dst, tst, sorted") for name in ("", "btree", "TST", 1)),
        *(({"timeout": seconds}, ValueError, "timeout.*0 or more") for seconds in (-1, math.nan)),
        *(({"timeout": seconds}, TypeError, "timeout.*seconds") for seconds in ("1", None, True)),
        ({"codec": dststore.Codec}, TypeError, "dststore.Codec"),
        ({"map_size": 1}, TypeError, "map_size"),
    ],
    ids=repr,
)
def test_a_bad_argument_neither_creates_nor_empties_a_file(filled, options, error, message):
    before = filled.read_bytes()
    for path in (filled, filled.with_name("missing")):
        with pytest.raises(error, match=message):
            dststore.open(path, **{"flag": "n", **options})
    assert os.listdir(filled.parent) == [filled.name]
    assert filled.read_bytes() == before


@pytest.mark.parametrize(
    "options", [{"durable": True}, {"timeout": 0}, {"timeout": math.inf}, {"timeout": 10**30}]
)
def test_other_options_change_no_answer(path, options):
    with dststore.open(path, **options) as db:
        db.update(a=1, b=2)
        del db["a"]
        db.sync()
        db.compact()
    with dststore.open(path, "r", **options) as db:
        assert dict(db) == {"b": 2}


@pytest.mark.parametrize("auto_compact", [True, False])
def test_auto_compact_decides_whether_space_is_given_back(path, auto_compact):
    with dststore.open(path, auto_compact=auto_compact) as db:
        for _ in range(48):
            db["key"] = bytes(1 << 18)
    assert (path.stat().st_size < 9 << 20) is auto_compact


def test_reading_leaves_the_file_as_it_was(filled):
    before = filled.read_bytes(), filled.stat().st_mtime_ns
    with dststore.open(filled, "r") as db:
        assert (dict(db), dict(db.table("missing")), db.check()) == ({"key": "value"}, {}, [])
        db.sync()
    assert (filled.read_bytes(), filled.stat().st_mtime_ns) == before


def test_one_file_open_many_times(path):
    handles = [dststore.open(path) for _ in range(5)]
    for number, handle in enumerate(handles):
        assert handle.incr("count") == number + 1
    while handles:
        assert [handle["count"] for handle in handles] == [5] * len(handles)
        handles.pop().close()


def test_the_with_block_closes_also_on_an_error_and_keeps_what_was_written(path):
    with pytest.raises(ZeroDivisionError), dststore.open(path) as db:
        assert not db.closed
        db["key"] = "value"
        raise ZeroDivisionError
    assert db.closed
    db.close()
    with dststore.open(path, "r") as db:
        assert db["key"] == "value"


def test_a_handle_dropped_without_closing_loses_nothing(path):
    dststore.open(path).table("table")["key"] = "value"
    assert dststore.open(path, timeout=0).table("table").pop("key") == "value"


def test_no_descriptor_outlives_a_close_or_a_refusal(filled, tmp_path):
    (tmp_path / "text").write_text("not a store")
    before = set(descriptors())
    with dststore.open(filled) as db:
        db["key"] = bytes(1 << 20)
        db.compact()
    with pytest.raises(ValueError, match="compact"):
        dststore.open(filled, index="tst")
    with pytest.raises(dststore.NotAStoreError):
        dststore.open(tmp_path / "text")
    assert set(descriptors()) <= before


def test_a_tilde_is_the_home_folder_unless_a_folder_has_that_name(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    with dststore.open("~/store.db") as db:
        assert db.path == str(tmp_path / "home/store.db")
    (tmp_path / "~").mkdir()
    with dststore.open("~/store.db") as db:
        assert db.path == str(tmp_path / "~/store.db")


@pytest.mark.parametrize("flag", "rwcn")
def test_a_missing_folder_is_named(tmp_path, flag):
    with pytest.raises(FileNotFoundError, match=r"the folder .*absent does not exist"):
        dststore.open(tmp_path / "absent" / "store.db", flag)
