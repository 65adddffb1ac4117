"""A memory control group for the benchmark's children.

It is made inside the group that this process is in, so any limit from above still holds.
"""

import contextlib
import os
from dataclasses import dataclass
from pathlib import Path, PurePosixPath


@dataclass(frozen=True)
class Group:
    folder: Path
    version: int

    def join(self):
        """Memory that this process takes from now on, page cache included, counts."""
        (self.folder / "cgroup.procs").write_text(str(os.getpid()))

    def limit(self, size):
        if self.version == 1:
            memory, swap, swap_size = "memory.limit_in_bytes", "memory.memsw.limit_in_bytes", size
        else:
            memory, swap, swap_size = "memory.max", "memory.swap.max", 0
        (self.folder / memory).write_text(str(size))
        if (self.folder / swap).exists():
            (self.folder / swap).write_text(str(swap_size))

    def kills(self):
        """How many of its processes have been killed for memory."""
        name = "memory.oom_control" if self.version == 1 else "memory.events"
        words = (self.folder / name).read_text().split()
        return int(words[words.index("oom_kill") + 1])


def own_group(proc=Path("/proc/self")):
    groups = dict(line.split(":", 2)[1:] for line in (proc / "cgroup").read_text().splitlines())
    paths = {name: path for names, path in groups.items() for name in names.split(",")}
    version, path = (1, paths["memory"]) if "memory" in paths else (2, paths.get(""))
    for line in (proc / "mountinfo").read_text().splitlines():
        _, _, _, root, place, *_, kind, _, options = line.split(" ")
        has_memory = kind == "cgroup" and "memory" in options.split(",")
        is_right = has_memory if version == 1 else kind == "cgroup2"
        if is_right and path and PurePosixPath(path).is_relative_to(root):
            return Group(Path(place, PurePosixPath(path).relative_to(root)), version)
    raise OSError("no memory controller is mounted")


@contextlib.contextmanager
def limited(size):
    """Raises `OSError` if the machine does not allow it."""
    own = own_group()
    with sharing_memory(own), subgroup(own, "limited") as group:
        group.limit(size)
        yield group


@contextlib.contextmanager
def subgroup(parent, name):
    group = Group(parent.folder / f"dststore-bench-{os.getpid()}-{name}", parent.version)
    group.folder.mkdir()
    try:
        yield group
    finally:
        group.folder.rmdir()


@contextlib.contextmanager
def sharing_memory(own):
    """In version 2, a group must have no processes of its own to limit its subgroups."""
    control = own.folder / "cgroup.subtree_control"
    if own.version == 1 or "memory" in control.read_text().split():
        yield
        return
    members = (own.folder / "cgroup.procs").read_text().split()
    if not all(map(is_ours, members)):
        raise OSError("the benchmark's control group has other processes in it")
    with subgroup(own, "free") as aside, contextlib.ExitStack() as undo:
        undo.callback(move_all, aside, own)
        move_all(own, aside)
        control.write_text("+memory")
        undo.callback(control.write_text, "-memory")
        yield


def is_ours(pid):
    """This process or a child of it, such as the resource tracker of `multiprocessing`."""
    parent = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[1]
    return os.getpid() in (int(pid), int(parent))


def move_all(source, target):
    for pid in (source.folder / "cgroup.procs").read_text().split():
        (target.folder / "cgroup.procs").write_text(pid)
