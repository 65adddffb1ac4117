"""How many bytes the kernel reads and writes for a small call on a large store."""

import os
import random
import subprocess
import sys

import pytest

import dststore
from dststore import system
from dststore.system import linux

pytestmark = pytest.mark.skipif(not os.path.exists("/proc/self/io"), reason="asks Linux")

KEYS, VALUE = (200_000, bytes(100)) if dststore.COMPILED else (2000, bytes(12_000))


def counted(name):
    with open("/proc/self/io") as counters:
        return int(dict(line.split(": ") for line in counters)[name])


def evict(path):
    with path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    path = tmp_path_factory.mktemp("paging") / "large.db"
    before = counted("write_bytes")
    with dststore.open(path) as db:
        db.update(dict.fromkeys(range(KEYS), VALUE))
    if counted("write_bytes") == before:
        pytest.skip("this file system has no device")
    yield path
    path.unlink()


def test_one_cold_get_reads_little(large):
    evict(large)
    before = counted("read_bytes")
    with dststore.open(large, "r") as db:
        assert db[KEYS // 2] == VALUE
    assert 0 < counted("read_bytes") - before < 1 << 20


def test_a_cold_iteration_does_not_fault_page_by_page(large):
    import resource

    evict(large)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_majflt
    with dststore.open(large, "r") as db:
        assert sum(1 for _ in db.values()) == KEYS
    faults = resource.getrusage(resource.RUSAGE_SELF).ru_majflt - before
    assert faults < large.stat().st_size // 4096 // 4


@pytest.mark.parametrize("filling", ["read", "compact"])
def test_a_few_puts_dirty_a_few_pages(large, filling):
    evict(large)
    if filling == "read":
        large.read_bytes()
    with dststore.open(large) as db:
        if filling == "compact":
            db.compact()
        before = counted("write_bytes")
        for key in random.Random(0).sample(range(KEYS), 100):
            db[key] = VALUE
        db.sync()
        assert counted("write_bytes") - before <= 100 * (8192 + len(VALUE))


@pytest.mark.skipif(not dststore.COMPILED, reason="Python lacks the call")
@pytest.mark.usefixtures("large")  # Which skips where nothing is written.
def test_starting_to_write_cleans_the_pages(tmp_path):
    if b"overlay" in subprocess.check_output(["stat", "-f", "-c", "%T", tmp_path]):
        pytest.skip("overlayfs does not pass the call on")
    piece = bytes(4 << 20)
    with (tmp_path / "file").open("wb", buffering=0) as file:
        file.write(piece)
        system.start_writing(file.fileno(), 0, len(piece))
        before = counted("write_bytes")  # Which counts a page when it turns dirty.
        os.pwrite(file.fileno(), piece, 0)
        assert counted("write_bytes") - before >= len(piece)


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
@pytest.mark.parametrize(
    ("membership", "limited"),
    [
        (b"0::/a/b\n", "a/memory.max"),
        (b"0::/\n", "memory.max"),
        (b"3:cpu:/x\n4:memory:/a/b\n", "memory/a/b/memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_is_the_container_s(tmp_path, monkeypatch, membership, limited):
    (tmp_path / "a/b").mkdir(parents=True)
    (tmp_path / "a/b/memory.max").write_text("max\n")
    (tmp_path / limited).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / limited).write_text("50000000\n")
    read = linux.read_proc
    monkeypatch.setattr(linux, "CONTROL_GROUPS", str(tmp_path))
    monkeypatch.setattr(
        linux, "read_proc", lambda name: membership if name == "/proc/self/cgroup" else read(name)
    )
    assert linux.memory_limit.__wrapped__() == 50_000_000


@pytest.mark.parametrize("index", ["dst", "tst"])
def test_a_walk_of_a_file_that_is_larger_than_memory_asks_ahead(path, monkeypatch, index):
    keys = random.Random(0).sample(range(10**6), 1000)
    with dststore.open(path, index=index) as db:
        db.update((key, b"%9000d" % key) for key in keys)
    asked = set()
    monkeypatch.setattr(system, "memory_limit", lambda: 1 << 20)
    monkeypatch.setattr(system, "read_ahead", lambda mapping, start, stop: asked.add(stop - start))
    with dststore.open(path, "r") as db:
        assert sorted(db) == sorted(keys)
        assert 1 in asked
        assert list(db.scan()) == [(key, b"%9000d" % key) for key in sorted(keys)]
