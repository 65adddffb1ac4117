"""A durable commit syncs the end of the log, and not the whole file."""

import ctypes
import errno
import fcntl
import mmap
import os
import sys

import pytest

import dststore
from dststore import system
from dststore.primitives import process
from dststore.system import linux
from tests.crash import seam

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="takes the paths of Linux")


@pytest.fixture
def durable(path):
    with dststore.open(path, durable=True) as db:
        db["bulk"] = bytes(1_000_000)
        db["first"] = 1
        yield db


@pytest.fixture(params=["missing", "refused"])
def syncs(request, durable, monkeypatch):
    """Each sync without RWF_DSYNC: "whole", or the inode and bytes of a write that waits."""
    seen, pwrite = [], os.pwrite

    def noted(fd, data, at):
        if fcntl.fcntl(fd, fcntl.F_GETFL) & os.O_DSYNC:
            seen.append((os.fstat(fd).st_ino, data))
        return pwrite(fd, data, at)

    def refuse(*arguments):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    if request.param == "missing":
        monkeypatch.delattr(os, "RWF_DSYNC", raising=False)
    monkeypatch.setattr(os, "pwritev", refuse)
    monkeypatch.setattr(os, "pwrite", noted)
    monkeypatch.setattr(os, "fdatasync", lambda fd: seen.append("whole"))
    return seen


@linux_only
def test_without_rwf_dsync_just_the_commit_is_synced(durable, path, syncs):
    descriptors = os.listdir("/proc/self/fd")
    durable["key"] = b"precious"
    assert "whole" not in syncs
    inode, data = syncs[0]
    assert inode == path.stat().st_ino and b"precious" in data and len(data) < mmap.PAGESIZE
    assert len(os.listdir("/proc/self/fd")) <= len(descriptors)


@linux_only
def test_a_file_that_cannot_be_opened_again_is_synced_whole(durable, syncs, monkeypatch):
    open_file = system.open_file

    def refuse(path, flags, *mode):
        if flags & os.O_DSYNC:
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return open_file(path, flags, *mode)

    monkeypatch.setattr(linux, "open_file", refuse)
    durable["key"] = 1
    assert set(syncs) == {"whole"}


def test_other_systems_flush_the_pages_of_the_range_and_then_the_drive(monkeypatch):
    calls = []

    class Mapping(bytes):
        def flush(self, *span):
            calls.append(span)

    page = mmap.PAGESIZE
    monkeypatch.setattr(os, "fsync", calls.append)
    with seam.without_linux_calls():
        system.sync_range(99, Mapping(10 * page), 3 * page + 8, 4 * page + 16)
    assert calls == [(3 * page, page + 16), 99]


def test_a_durable_commit_does_not_ask_for_the_times_of_its_file(durable):
    """That would make each sync write the inode too."""
    calls = []
    with seam.intercepted(lambda name, call, *arguments: calls.append(name) or call(*arguments)):
        durable["key"] = 1
    assert calls.count("sync_range") == 1 and "inode_of" in calls and "stat" not in calls


def test_inode_of_agrees_with_stat(tmp_path):
    file, link = tmp_path / "f\udcffé", tmp_path / "link"
    file.touch()
    link.symlink_to(file)
    os.link(file, tmp_path / "second name")
    expected = (file.stat().st_dev, file.stat().st_ino, 2)
    with file.open() as opened:
        assert {system.inode_of(each) for each in (str(link), str(file), opened.fileno())} == {
            expected
        }
    for bad, error in (f"{file}?", FileNotFoundError), (f"{file}\0", ValueError), (-100, OSError):
        with pytest.raises(error):
            system.inode_of(bad)
    if dststore.COMPILED and sys.platform == "linux" and hasattr(ctypes.CDLL(None), "statx"):
        assert process.inode_without_times(str(file)) == expected
