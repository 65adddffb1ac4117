"""The paths meant for macOS, as far as they can be taken anywhere."""

import contextlib
import errno
import os
import random
import subprocess
import sys
import types
from pathlib import Path

import pytest

import dststore
from dststore import system
from dststore.system import macos
from tests.children import run_python
from tests.crash import faults, kills, power, seam
from tests.crash.child import run_in_child

F_FULLFSYNC = 51  # From macOS's <sys/fcntl.h>.


def test_old_maps_serve_their_snapshots_after_growth_by_mapping_anew(path, index):
    with seam.without_linux_calls(), dststore.open(path, index=index, durable=True) as db:
        views = []
        for number in range(6):
            views.append(db.snapshot())
            db[number] = bytes([number]) * 50_000
        for count, view in enumerate(views):
            assert dict(view) == {number: bytes([number]) * 50_000 for number in range(count)}
    assert path.stat().st_blocks * 512 >= path.stat().st_size or not counts_zeros(path.parent)


def test_a_free_threaded_python_never_resizes_a_map(path):
    program = """
        import sys
        sys.abiflags = "t"
        import dststore
        from dststore import system

        maps, map_file = [], system.map_file

        def noted(*arguments):
            mapping = map_file(*arguments)
            maps.append((mapping, len(mapping)))
            return mapping

        system.map_file = noted
        with dststore.open(sys.argv[1]) as db:
            db["key"] = bytes(1_000_000)
        print({len(mapping) - length for mapping, length in maps})
    """
    assert run_python(program, path) == "{0}"


@contextlib.contextmanager
def counted_maps():
    """On macOS, Python flushes the drive's cache for each new map."""
    maps, map_file = [], system.map_file

    def counted(*arguments):
        maps.append(None)
        return map_file(*arguments)

    with seam.without_linux_calls(), seam.without_syncs(), seam.replaced(map_file=counted):
        yield maps


def test_growth_maps_seldom(path):
    with counted_maps() as maps, dststore.open(path) as db:
        for number in range(3000):
            db[number] = bytes(10_000)
    assert len(maps) <= 25


@pytest.mark.parametrize("keys", [1, 40, 250])
def test_the_longer_steps_keep_the_file_within_its_bound(path, keys):
    with counted_maps(), dststore.open(path) as db:
        for number in range(900):
            db[number % keys] = bytes(50_000)
            assert path.stat().st_size < 3 * len(db) * 50_000 + (8 << 20)


def counts_zeros(folder):
    """A file system that compresses gives zeros no blocks."""
    with (folder / "zeros").open("wb", buffering=0) as file:
        file.write(bytes(1 << 16))
        return os.fstat(file.fileno()).st_blocks * 512 >= 1 << 16


def test_allocating_by_writing_keeps_what_is_there(tmp_path):
    path = tmp_path / "sparse"
    with path.open("w+b", buffering=0) as file, seam.without_linux_calls():
        os.pwrite(file.fileno(), b"kept", 1_500_000)
        system.allocate(file.fileno(), 0, 2_500_000)
    assert path.read_bytes() == (bytes(1_500_000) + b"kept").ljust(2_500_000, b"\0")


def test_the_crash_suites_pass_without_the_calls_of_linux(tmp_path):
    folders = [tmp_path / name for name in ("kills", "power", "faults")]
    for folder in folders:
        folder.mkdir()
    with seam.without_linux_calls():
        assert kills.run(folders[0], "tst", 1, "writing", kills=2)["kills"]
        assert power.run(folders[1], "sorted", 1, lives=1, steps=8)["images"]
        assert faults.fail_each_call(folders[2], ["dst"], "durable", False, random.Random(1))


@pytest.mark.parametrize("code", [None, errno.ENOTSUP, errno.EIO])
def test_macos_syncs_through_the_drive_cache_where_it_can(db, monkeypatch, code):
    calls = []

    def fcntl(fd, command):
        calls.append("full" if command == F_FULLFSYNC else command)
        if code:
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", lambda fd: calls.append("fsync"))
    monkeypatch.setattr(macos, "fcntl", types.SimpleNamespace(fcntl=fcntl))
    with seam.replaced(**{name: getattr(macos, name) for name in seam.SYNCS}):
        if code == errno.EIO:
            with pytest.raises(OSError):
                system.sync_folder(os.path.dirname(db.path))
        else:
            db.sync()
    assert calls == (["full", "fsync"] if code == errno.ENOTSUP else ["full"])


@pytest.mark.parametrize(("blocks", "free"), [(0, 0), (2**32 + 3, 2**31), (2**33 + 1, 2**32 + 2)])
def test_counts_of_blocks_that_have_wrapped_refuse_no_write(db, monkeypatch, blocks, free):
    counts = (blocks % 2**32, free % 2**32, free % 2**32)
    status = os.statvfs_result((4096, 4096, *counts, 0, 0, 0, 0, 255))
    monkeypatch.setattr(os, "fstatvfs", lambda fd: status)
    db["key"] = bytes(1_000_000)
    db.compact()
    assert db["key"] == bytes(1_000_000)


DYING_WRITER = """
import os, sys
import dststore
from dststore import system
system.boot_id = lambda: None
db = dststore.open(sys.argv[1])
db.incr("count")
with db.transaction():
    db["count"] = db["unfinished"] = -1
    os._exit(dststore.COMPILED)
"""


def test_with_no_boot_id_each_process_rebuilds_and_loses_nothing(path, index):
    command = [sys.executable, "-c", DYING_WRITER, path]
    home = Path(dststore.__file__).parent.parent
    with seam.replaced(boot_id=lambda: None), dststore.open(path, index=index) as db:
        for turn in range(2):
            assert db.incr("count") == 2 * turn + 1
            with db.snapshot() as view:
                assert subprocess.run(command, cwd=home).returncode == dststore.COMPILED
                content = path.read_bytes()
                with dststore.open(path) as fresh:
                    assert path.read_bytes() != content
                    assert dict(fresh) == dict(db) == {"count": 2 * turn + 2}
                assert dict(view) == {"count": 2 * turn + 1}


def die_in_a_transaction(db):
    def work():
        with db.transaction():
            db.update(dict.fromkeys(range(40), "unfinished"))
            os._exit(0)

    run_in_child(work)


@pytest.mark.parametrize("whole", [False, True])
def test_with_no_boot_id_a_recovery_spares_the_snapshots_of_other_processes(any_db, path, whole):
    stored = dict.fromkeys(range(20), "kept")
    any_db.update(stored)
    with any_db.snapshot() as view:
        die_in_a_transaction(any_db)
        judging = seam.taking_nodes_for(whole=whole)
        with seam.replaced(boot_id=lambda: None), judging, dststore.open(path) as fresh:
            assert dict(fresh) == stored
            fresh["next"] = 1
        assert dict(view) == stored


def test_with_no_boot_id_a_rebuild_that_dies_spares_the_handles_of_other_processes(db, path):
    stored = dict.fromkeys(range(1500), "kept")
    db.update(stored)
    die_in_a_transaction(db)

    def rebuild_until_the_file_must_grow():
        dying = seam.replaced(boot_id=lambda: None, allocate=lambda *arguments: os._exit(0))
        with dying, seam.taking_nodes_for(whole=False):
            dststore.open(path)
        pytest.fail("the rebuild needed no room")

    run_in_child(rebuild_until_the_file_must_grow)
    assert dict(db) == stored
    db["next"] = 1
    assert dict(db) == {**stored, "next": 1}
