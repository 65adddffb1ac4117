"""What a program or a C library writes to a standard stream that is closed reaches no store."""

import pytest

import dststore
from tests.children import run_python

PROGRAM = """
    import contextlib, os, stat, sys
    import dststore
    from dststore import system

    path, moment, streams = sys.argv[1], sys.argv[2], [int(fd) for fd in sys.argv[3]]
    report, closed = os.dup(1), set()

    def close_streams():
        closed.update(streams)
        for fd in streams:
            with contextlib.suppress(OSError):
                os.close(fd)

    def warn():
        for fd in closed:
            with contextlib.suppress(OSError):
                if stat.S_ISREG(os.fstat(fd).st_mode):
                    os.write(report, b"a file is at %d; " % fd)
                os.write(fd, b"warning: something is deprecated")

    def warn_then_rename(*paths, rename=system.rename):
        warn()
        rename(*paths)

    system.rename = warn_then_rename
    if moment == "before opening":
        close_streams()
    with dststore.open(path) as db, dststore.open(path, "r") as reader:
        warn()
        db["key"] = bytes(500_000)
        for step in lambda: reader["key"], db.compact, lambda: db.backup(path + "2"), db.sync:
            if moment == "before each step":
                close_streams()
            step()
            warn()
    os.write(report, b"done")
    os._exit(0)
"""


@pytest.mark.parametrize("moment", ["before opening", "before each step"])
@pytest.mark.parametrize("streams", ["2", "012"])
def test_no_file_takes_the_place_of_a_closed_stream(path, moment, streams):
    assert run_python(PROGRAM, path, moment, streams) == "done"
    with dststore.open(path, "r") as db:
        assert dict(db) == {"key": bytes(500_000)}


def test_another_program_finds_the_stream_still_closed(path):
    program = """
        import os, sys
        import dststore

        os.close(0)
        with dststore.open(sys.argv[1]):
            print(os.path.samestat(os.fstat(0), os.stat(os.devnull)), os.get_inheritable(0))
    """
    assert run_python(program, path) == "True False"
