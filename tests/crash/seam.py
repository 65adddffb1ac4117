"""Ways to stand in for the system calls of `dststore.system`."""

import contextlib
import os
import sys
from unittest import mock

from dststore import system
from dststore.compaction import automatic, job, pace
from dststore.engine import recovery
from tests.compressible import early_training

NATIVE = sys.modules[system.allocate.__module__]
# The paths that every Unix can take. Windows has only its own.
PORTABLE = sys.modules.get("dststore.system.posix", NATIVE)

SYNCS = ("sync", "sync_range", "sync_folder")
FALLIBLE = (
    *SYNCS,
    *("open_file", "close", "stat", "inode_of", "read", "rename", "unlink", "chmod", "chown"),
    *("lock_file", "map_file", "resize_map", "allocate", "is_claimed", "disk_space"),
    *("read_attributes", "set_attribute", "remove_attribute"),
)


def replaced(**calls):
    return mock.patch.multiple(system, **calls)


@contextlib.contextmanager
def intercepted(interceptor):
    """Send each call through `interceptor(name, call, *arguments)`."""

    def wrap(name, call):
        return lambda *arguments: interceptor(name, call, *arguments)

    inner = ("open_file", "write")  # Steps of other calls, which can so fail halfway.
    with contextlib.ExitStack() as stack:
        for module, names in (system, FALLIBLE), (PORTABLE, inner), (NATIVE, inner):
            for name in names:
                if call := getattr(module, name, None):
                    stack.enter_context(mock.patch.object(module, name, wrap(name, call)))
        yield


def without_syncs():
    """For where the power stays on, and waiting for the disk would only take time."""
    return replaced(**dict.fromkeys(SYNCS, lambda *arguments: None))


def rebooted():
    boot_id = os.urandom(16)
    return replaced(boot_id=lambda: boot_id)


def without_linux_calls():
    """The paths that macOS takes: map anew to grow, allocate by writing, sync through a map.

    The boot id stays, and so does whatever a test has replaced.
    """
    if PORTABLE is NATIVE:
        return contextlib.nullcontext()
    names = [name for name in PORTABLE.__all__ if getattr(system, name) is getattr(NATIVE, name)]
    return replaced(**{name: getattr(PORTABLE, name) for name in names if name != "boot_id"})


def any_platform(rng):
    return without_linux_calls() if rng.random() < 0.25 else contextlib.nullcontext()


def taking_nodes_for(*, whole):
    """Whatever they add up to."""
    return mock.patch.object(recovery, "_is_whole", lambda audit: whole)


@contextlib.contextmanager
def small_scale():
    """A store of a few kilobytes then compacts as a large one does: unasked, in many shares.

    It also trains dictionaries.
    """
    sizes = {"STEP": 400, "LITTLE_EFFORT": 800, "_SYNCED_WHOLE_UNTIL": 0, "_LEAST_BLOAT": 3000}
    limits = {"_SYNC_EVERY": 1024, "_LOOK_EVERY": 0, "_FINISHED_AT_CLOSE": 0}
    with (
        mock.patch.multiple(job, **sizes),
        mock.patch.multiple(automatic, **limits),
        mock.patch.object(pace, "_SLACK", 6000),
        mock.patch("dststore.storage.volume.LONGEST_RANGE_SYNC", 2048),
        early_training(),
    ):
        yield


def any_scale(rng):
    return small_scale() if rng.random() < 0.6 else contextlib.nullcontext()
