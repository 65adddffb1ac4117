"""A store on a file system that machines share."""

import subprocess
import sys
import warnings

import pytest

import dststore
from dststore import system
from tests.mounts import mounted


@pytest.mark.parametrize("flag", ["c", "w", "n"])
@pytest.mark.parametrize("kind", ["nfs4", "cifs", "smbfs", "9p", "virtiofs", "fuse.sshfs"])
def test_a_writable_open_warns_once_at_the_callers_line(path, monkeypatch, kind, flag):
    if flag != "c":
        dststore.open(path).close()
    monkeypatch.setattr(system, "filesystem_kind", lambda file: kind)
    with pytest.warns(UserWarning) as caught, dststore.open(path, flag) as db:
        db["key"] = 1
        db.compact()
        db["key"] = 2
    [warning] = caught
    assert f"is on {kind}," in str(warning.message) and "maps and locks" in str(warning.message)
    assert warning.filename == __file__


@pytest.mark.parametrize("kind", ["ext4", "tmpfs", "overlay", "apfs", "fuse.gocryptfs", ""])
def test_a_local_one_gives_no_warning(path, monkeypatch, kind):
    monkeypatch.setattr(system, "filesystem_kind", lambda file: kind)
    with warnings.catch_warnings(action="error"), dststore.open(path) as db:
        db["key"] = 1


def test_a_reader_does_not_even_ask(db, path, monkeypatch):
    db["key"] = 1
    with monkeypatch.context() as patch:
        patch.delattr(system, "filesystem_kind")
        with dststore.open(path, "r") as reader:
            assert reader["key"] == 1


@pytest.mark.skipif(sys.platform != "linux", reason="asks the `df` of Linux")
def test_the_kind_is_what_df_says(tmp_path):
    for folder in str(tmp_path), "/proc":
        lines = subprocess.check_output(["df", "-PT", folder], text=True).splitlines()
        assert system.filesystem_kind(folder) == lines[1].split()[1]


def test_a_new_mount_is_not_taken_for_the_last_one(tmp_path):
    folder = tmp_path / "a - b"
    folder.mkdir()
    for kind in "tmpfs", "ramfs":
        with mounted(folder, "-t", kind, "none"), open(folder / "file", "w") as file:
            assert system.filesystem_kind(file.fileno()) == kind
