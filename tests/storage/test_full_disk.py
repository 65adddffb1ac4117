"""A real disk that fills up."""

import errno

import pytest

from tests.children import run_python
from tests.mounts import loop_mount

PROGRAM = """
    import contextlib, os, subprocess, sys
    import dststore

    os.chdir(sys.argv[1])
    with dststore.open("store.db") as db:
        db["key"] = bytes(1_000_000)
        db.sync()
        if sys.argv[2] == "backup":
            db.backup("copy.db")
        else:
            subprocess.run(["cp", "--reflink=never", "store.db", "copy.db"], check=True)
        filler = os.open("filler", os.O_WRONLY | os.O_CREAT)
        for step in 1 << 20, 4096:
            with contextlib.suppress(OSError):
                while True:
                    os.posix_fallocate(filler, os.fstat(filler).st_size, step)
        try:
            for number in range(100_000):
                db[number] = bytes(1000)
        except OSError as error:
            print(error.errno, db.check())
"""


@pytest.mark.parametrize("way", ["backup", "cp"])
def test_on_xfs_a_copy_that_shares_no_blocks_leaves_a_full_disk_an_error(tmp_path, way):
    """After a plain `cp`, which shares them, it is a SIGBUS."""
    disk = tmp_path / "disk"
    disk.mkdir()
    with loop_mount(tmp_path / "image", disk, "xfs", 320 << 20):
        assert run_python(PROGRAM, disk, way) == f"{errno.ENOSPC} []"
    (tmp_path / "image").unlink()
