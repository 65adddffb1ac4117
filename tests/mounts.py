"""Mounts that last for a `with` block. Where mounting is refused, the test is skipped."""

import contextlib
import shutil
import subprocess
import sys

import pytest


def bind_mount(source, target):
    """Show the file or folder `source` at `target`, which must exist."""
    return mounted(target, "--bind", source)


def overlay(lower, upper, work, merged):
    """The four folders must exist."""
    options = f"lowerdir={lower},upperdir={upper},workdir={work}"
    return mounted(merged, "-t", "overlay", "-o", options, "overlay")


def loop_mount(image, target, kind, size):
    """A new file system of `size` bytes, kept in the file `image`."""
    with open(image, "wb") as file:
        file.truncate(size)
    _run_or_skip(f"mkfs.{kind}", "-q", image)
    return mounted(target, "-o", "loop", image)


@contextlib.contextmanager
def mounted(target, *arguments):
    if sys.platform != "linux":
        pytest.skip("mounts as Linux does")
    _run_or_skip("mount", *arguments, target)
    try:
        yield target
    finally:
        # Lazily, since a test that fails may leave a file open there.
        subprocess.run(["umount", "--lazy", target], check=True)


def _run_or_skip(program, *arguments):
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not installed")
    result = subprocess.run([program, *arguments], capture_output=True, text=True, check=False)
    if result.returncode:
        pytest.skip(f"{program} was refused: {result.stderr.strip()}")
