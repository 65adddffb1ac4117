"""The benchmark's checks, its control group, and how it reports work that did not finish."""

import contextlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tools.bench import report, work
from tools.bench.contenders import CONTENDERS
from tools.bench.data import Data
from tools.bench.scarce import group

TOP = Path(__file__).parent.parent


class Forgetful(CONTENDERS["sqlite3"]):
    def put_each(self, pairs):
        super().put_each(pair for pair in pairs if pair[1] != Data("bytes", 0).value(115))


def test_a_put_that_one_of_the_threads_loses_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(work, "PUTS_OF_A_THREAD", 3)

    def run(kind):
        with contextlib.closing(work.Work(kind, Data("bytes", 100), tmp_path / "store")) as trial:
            trial.load(0)
            trial.put_threads(0)
            trial.items(0)  # It counts them, so the threads' keys have been removed.

    run(CONTENDERS["sqlite3"])
    with pytest.raises(AssertionError):
        run(Forgetful)


V1 = "35 25 0:30 / /sys/fs/cgroup/memory rw shared:9 - cgroup cgroup rw,memory\n"
CPU = "34 25 0:29 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n"
V2 = "30 25 0:26 /box /sys/fs/cgroup rw - cgroup2 cgroup2 rw\n"


@pytest.mark.parametrize(
    ("groups", "mounts", "folder", "version"),
    [
        ("4:memory:/a/b\n1:cpu:/\n0::/box\n", V2 + CPU + V1, "/sys/fs/cgroup/memory/a/b", 1),
        ("0::/box/a:b.scope\n", CPU + V2, "/sys/fs/cgroup/a:b.scope", 2),
    ],
)
def test_the_own_group_is_found(tmp_path, groups, mounts, folder, version):
    (tmp_path / "cgroup").write_text(groups)
    (tmp_path / "mountinfo").write_text(mounts)
    assert group.own_group(tmp_path) == group.Group(Path(folder), version)
    (tmp_path / "mountinfo").write_text(CPU)
    with pytest.raises(OSError, match="no memory controller"):
        group.own_group(tmp_path)


def test_a_group_limits_its_process_and_is_removed():
    script = (
        "import pathlib, sys; from tools.bench.scarce.group import Group;"
        "Group(pathlib.Path(sys.argv[1]), int(sys.argv[2])).join(); b'x' * int(sys.argv[3])"
    )
    with contextlib.ExitStack() as stack:
        try:
            small = stack.enter_context(group.limited(16 << 20))
        except OSError as error:
            pytest.skip(f"no memory control group: {error}")
        for size, status, kills in ((1 << 20, 0, 0), (64 << 20, -9, 1)):
            command = [sys.executable, "-c", script, small.folder, str(small.version), str(size)]
            assert subprocess.run(command, cwd=TOP, check=False).returncode == status
            assert small.kills() == kills
    assert not small.folder.exists()


def test_work_that_did_not_finish_is_shown_as_such():
    def run(end, done, seconds):
        return {"end": end, "done": done, "seconds": seconds, "wall": 30.0, "read": 4096}

    names = ["dststore", "py-lmdb", "sqlite3"]
    phases = {
        "load": [run("finished", 1000, 2), run("stopped", 10, 0.01), run("killed", 10, 1)],
        "compaction": [run("finished", 1000, 1), run("finished", 1000, 3), run("stopped", 0, 0)],
    }
    results = {"keys": 1000, "memory": 1 << 20, "version": 2, "files": dict.fromkeys(names, 1)}
    results["phases"] = {name: dict(zip(names, runs, strict=True)) for name, runs in phases.items()}
    lines = report.scarce_memory(results).splitlines()
    assert lines[4:6] == [
        "| load, synced | 2.00 ms | 1.00 ms, stopped after 10 (**0.50**) "
        "| killed for memory after 30.0 s |",
        "| compaction | 1.00 ms | 3.00 ms (3.00) | not finished in 30 s, having read 4.00 KiB |",
    ]


def test_the_page_has_a_place_for_every_section():
    sections = re.findall(r'^    "(\w+)": ', (TOP / "tools/bench/__main__.py").read_text(), re.M)
    page = (TOP / "docs/benchmarks.md").read_text(encoding="utf-8")
    places = re.findall(r"<!-- (\w+) -->.*?<!-- end -->", page, re.S)
    assert sorted(places) == sorted(sections)
