"""Where a new file cannot be renamed over the store, that is said before any work is done."""

import errno
import os
import sys

import pytest

import dststore
from dststore import system
from dststore.storage import layout
from tests.compaction.users import as_root, as_user, compact, warnings_of_churn
from tests.crash import seam
from tests.mounts import bind_mount, overlay

USER = 40001


def start_empty(path):
    dststore.open(path, "n").close()


def back_up_over(path):
    with dststore.open(path.parent.parent / "source.db") as source:
        source.backup(path)


each_replacement = pytest.mark.parametrize("replace", [compact, start_empty, back_up_over])


@pytest.fixture
def store(folder):
    path = folder / "data" / "store.db"
    path.parent.mkdir()
    with dststore.open(path) as db:
        db["key"] = 1
    path.chmod(0o666)
    return path


@pytest.fixture
def mounted(store):
    inside = store.parent.with_name("container") / store.name
    inside.parent.mkdir()
    inside.touch()
    with bind_mount(store, inside):
        yield inside


def notice(path):
    return path.read_bytes()[layout.NOTICE : layout.NOTICE + 8]


def refusal(replace, path):
    before = notice(path)
    with pytest.raises(dststore.Error, match="mount the folder") as caught:
        replace(path)
    assert notice(path) == before
    assert os.listdir(path.parent) == [path.name]
    with dststore.open(path) as db:
        assert db.incr("key") == 2
    return caught.value


@each_replacement
def test_a_mount_of_a_single_file(mounted, replace, no_copying):
    error = refusal(replace, mounted)
    assert isinstance(error, OSError) and error.errno == errno.EBUSY


def test_automatic_compaction_of_a_mounted_file_is_put_off(mounted, no_copying):
    [warning] = warnings_of_churn(mounted)
    assert "was not compacted" in warning and "mount the folder" in warning


def test_a_mount_that_only_the_rename_reveals(mounted, store):
    with seam.replaced(is_mount_point=lambda path: False), dststore.open(mounted) as db:
        with pytest.raises(dststore.Error, match="mount the folder"):
            db.compact()
        db["key"] = 2
    assert os.listdir(mounted.parent) == [mounted.name]
    with dststore.open(store) as db:
        assert db["key"] == 2


def test_an_empty_file_that_is_mounted_cannot_become_a_store(path, tmp_path):
    outside = tmp_path / "outside.db"
    outside.touch()
    path.touch()
    with bind_mount(outside, path), pytest.raises(dststore.Error, match="mount the folder"):
        dststore.open(path)
    assert outside.read_bytes() == b""
    assert sorted(os.listdir(tmp_path)) == [outside.name, path.name]


def test_a_mounted_folder_is_no_obstacle(store, tmp_path):
    inode = store.stat().st_ino
    with bind_mount(store.parent, tmp_path):
        compact(tmp_path / store.name)
    assert store.stat().st_ino != inode


def test_a_file_of_a_lower_layer_is_no_obstacle(store, tmp_path):
    upper, work, merged = folders = [tmp_path / name for name in ("upper", "work", "merged")]
    for each in folders:
        each.mkdir()
    with overlay(store.parent, upper, work, merged):
        compact(merged / store.name)
        with dststore.open(merged / store.name) as db:
            assert dict(db) == {"key": 1}


@as_root
@each_replacement
@pytest.mark.parametrize(
    ("mode", "cause"), [(0o755, "cannot write to the folder"), (0o1777, "sticky folder")]
)
def test_a_folder_that_forbids_it(store, replace, mode, cause, no_copying):
    store.parent.chmod(mode)
    error = as_user(USER, [], refusal, replace, store)
    assert cause in str(error) and isinstance(error, PermissionError)


@as_root
@pytest.mark.parametrize("owned", ["file", "folder", "neither, by root"])
def test_a_sticky_folder_lets_owners_and_root_through(store, owned):
    store.parent.chmod(0o1777)
    os.chown(store, USER if owned == "file" else USER + 1, USER)
    os.chown(store.parent, USER if owned == "folder" else USER + 1, USER)
    inode = store.stat().st_ino
    as_user(USER if owned in ("file", "folder") else 0, [], compact, store)
    assert store.stat().st_ino != inode


@pytest.mark.skipif(sys.platform != "linux", reason="takes the paths of Linux")
def test_a_sandbox_that_denies_every_question_about_access_is_not_believed(folder, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *arguments, **options: False)
    assert system.refusal_to_create_in(str(folder)) == 0
    assert os.listdir(folder) == []
