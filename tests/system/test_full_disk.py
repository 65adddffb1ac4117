"""A real disk that fills up, where overwriting takes room too."""

import errno
import textwrap

import pytest

from tests.children import run_python
from tests.mounts import loop_mount, overlay

PRELUDE = """
import contextlib, os, subprocess, sys, time
import dststore

os.chdir(sys.argv[1])
STORED = {number: bytes([number % 256]) * (number * 37 % 9000) for number in range(1500)}
db = dststore.open("store.db")
for key, value in STORED.items():
    db[key] = value
db.sync()

def copy(how="always"):
    subprocess.run(["cp", f"--reflink={how}", "store.db", "copy.db"], check=True)

def fill(leaving=0):
    filler = os.open("filler", os.O_WRONLY | os.O_CREAT)
    for step in 1 << 20, 4096:
        with contextlib.suppress(OSError):
            while True:
                os.posix_fallocate(filler, os.fstat(filler).st_size, step)
    os.ftruncate(filler, os.fstat(filler).st_size - leaving)
    os.close(filler)

def write_until_refused(db):
    try:
        for number in range(100_000):
            db[number % 1500] = STORED[number % 1500]
    except OSError as error:
        print(error.errno)
    assert dict(db) == STORED and db.check() == []

def write_with_room(db):
    os.truncate("filler", 0)  # XFS frees the blocks of an unlinked file in the background.
    os.unlink("filler")
    os.sync()
    os.statvfs(".")
    db["more"] = 1
    assert dict(db) == {**STORED, "more": 1} and db.check() == []
"""
NO_ROOM = str(errno.ENOSPC)


@pytest.fixture
def disk(request, tmp_path):
    kind, folder = getattr(request, "param", "xfs"), tmp_path / "disk"
    folder.mkdir()
    with loop_mount(tmp_path / "image", folder, kind, 320 << 20):
        yield folder
    (tmp_path / "image").unlink()


def run(program, *arguments):
    return run_python(PRELUDE + textwrap.dedent(program), *arguments)


@pytest.mark.parametrize("way", ["db.backup('copy.db')", "copy('never')"])
def test_a_copy_that_shares_no_blocks_needs_no_ctypes(disk, way):
    program = f"{way}; fill(); write_until_refused(db); print('ctypes' in sys.modules)"
    assert run(program, disk).split() == [NO_ROOM, "False"]


@pytest.mark.parametrize("leaving", [0, 5 << 20], ids=["full", "room for the header"])
@pytest.mark.parametrize("name", ["store.db", "copy.db"], ids=["closed", "to be recovered"])
def test_a_file_that_shares_blocks_opens_and_reads_and_writes_once_it_can(disk, name, leaving):
    program = f"""
        db[0] = STORED[0]
        if {name == "store.db"}:
            db.close()
        copy()
        fill({leaving})
        dststore.open({name!r}).close()
        with dststore.open({name!r}) as again:
            write_until_refused(again)
            write_with_room(again)
    """
    assert run(program, disk) == NO_ROOM


def test_all_of_the_file_is_unshared_before_the_first_write(disk):
    program = """
        db.close()
        with open("store.db", "r+b", buffering=0) as file:  # Gives it hundreds of extents.
            copy()
            for at in range(0, 4 << 20, 16 << 10):
                os.pwrite(file.fileno(), os.pread(file.fileno(), 1, at), at)
                os.fsync(file.fileno())
        with dststore.open("store.db") as db:
            db[0] = STORED[0]
            fill()
            write_until_refused(db)
        with open("store.db", "r+b") as file:  # This would fail on any block that is shared.
            file.write(open("store.db", "rb").read())
    """
    assert run(program, disk) == NO_ROOM


@pytest.mark.parametrize("meanwhile", ["pass", "dststore.open('store.db').close()"])
def test_a_copy_of_an_open_store_is_noticed(disk, meanwhile):
    program = f"""
        copy()
        {meanwhile}
        fill()
        time.sleep(0.55)
        write_until_refused(db)
        db.sync()
        write_with_room(db)
    """
    assert run(program, disk) == NO_ROOM


def test_closing_and_replacing_store_nothing_in_a_shared_header(disk):
    program = """
        db[0] = STORED[0]
        copy()
        fill()
        db.close()
        try:
            dststore.open("store.db", "n")
        except OSError as error:
            print(error.errno, "with a copy" in str(error))
        assert dict(dststore.open("store.db")) == STORED
    """
    assert run(program, disk) == f"{NO_ROOM} True"


def test_shared_blocks_are_found_through_an_overlay(disk):
    folders = [disk / name for name in ("lower", "upper", "work", "merged")]
    for folder in folders:
        folder.mkdir()
    program = "db.close(); copy(); fill(); write_until_refused(dststore.open('store.db'))"
    with overlay(*folders) as merged:
        assert run(program, merged) == NO_ROOM


@pytest.mark.parametrize("disk", ["btrfs"], indirect=True)
def test_a_volume_that_always_copies_refuses_writes_while_it_is_full(disk):
    program = """
        copy()
        fill()
        time.sleep(0.55)
        write_until_refused(db)
        db.close()
        with dststore.open("store.db") as db:
            write_until_refused(db)
            write_with_room(db)
    """
    assert run(program, disk).split() == [NO_ROOM] * 2
