"""The limit on a file's size makes the system itself refuse space, and takes no privilege."""

import contextlib
import errno
import itertools
import os
import resource

import pytest

import dststore
from dststore.storage.layout import LOG_START
from tests.crash import seam
from tests.crash.child import run_in_child
from tests.crash.searches import expect_right_searches, record
from tests.crash.workload import replace_with_copy, version_of, without_total

VALUE = b"v" * 1000


@pytest.fixture(params=[contextlib.nullcontext, seam.without_linux_calls], autouse=True)
def platform(request):
    with request.param(), seam.without_syncs():
        yield


@contextlib.contextmanager
def room_for(size):
    """Only for a child process: the limit holds for all of its files."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextlib.contextmanager
def runs_out():
    with pytest.raises(OSError) as failure:
        yield
    assert failure.value.errno == errno.EFBIG


def test_single_commits_up_to_the_last_byte(path, index):
    def work():
        with dststore.open(path, index=index) as db:
            with room_for(70_001):
                with runs_out():
                    for count in itertools.count():
                        db[count] = VALUE
                for _ in range(40):  # Failing again and again must use up nothing that is needed.
                    with runs_out():
                        db[count] = VALUE * 3
                assert count > 30 and dict(db) == dict.fromkeys(range(count), VALUE)
                db.sync()
            db[count] = VALUE
            assert len(db) == count + 1

    run_in_child(work)


def test_a_transaction_that_runs_out_is_rolled_back(path, index):
    def work():
        kept = dict.fromkeys(range(20), "kept")
        with dststore.open(path, index=index) as db:
            db.update(kept)
            with room_for(70_001):
                with runs_out(), db.transaction():
                    for number in itertools.count():
                        db[number] = VALUE
                assert dict(db) == kept
            db["next"] = 1
            assert dict(db) == {**kept, "next": 1}

    run_in_child(work)


def test_a_transaction_goes_on_after_a_savepoint_runs_out(path, index):
    def work():
        with dststore.open(path, index=index) as db, room_for(70_001):
            with db.transaction():
                db["before"] = 1
                with runs_out(), db.transaction():
                    db["before"] = "changed"
                    db["large"] = VALUE * 100
                db["after"] = 2
            assert dict(db) == {"before": 1, "after": 2}

    run_in_child(work)


def test_a_transaction_that_ignores_the_error_does_not_commit_half(path, index):
    def work():
        with dststore.open(path, index=index) as db, room_for(70_001):
            with pytest.raises(dststore.Error, match="rolled back"), db.transaction():
                db["before"] = 1
                with runs_out():
                    db["large"] = VALUE * 100
            assert not db

    run_in_child(work)


def test_creating_compacting_and_backing_up_leave_no_draft(path, index):
    def work():
        with room_for(100), runs_out():
            dststore.open(path, index=index)
        with dststore.open(path, index=index) as db:
            db["large"] = VALUE * 100
            for call in (db.compact, lambda: db.backup(path.with_suffix(".backup"))):
                with room_for(50_000), runs_out():
                    call()
            db["next"] = 1
            assert dict(db) == {"large": VALUE * 100, "next": 1}
        assert os.listdir(path.parent) == [path.name]

    run_in_child(work)


def test_an_index_that_runs_out_at_any_point_is_whole_or_absent(path):
    def work():
        stored = {number: record(number, number % 5) for number in range(20)}
        stored["large"] = VALUE * 50
        with dststore.open(path) as db:
            db.update(stored)
            with room_for(40_000), runs_out():
                db.create_index("tags")
            assert (version_of(path), db.indexes(), os.listdir(path.parent)) == (1, [], [path.name])
            db.create_index("tags")
            with room_for(path.stat().st_size):
                with runs_out():
                    for number in itertools.count(20):
                        db[number] = record(number, 1)
                        stored[number] = record(number, 1)
                with runs_out():
                    db.create_index("rank")
            assert (version_of(path), len(db.indexes()), dict(db)) == (2, 1, stored)
            db.drop_index("tags")
            db.create_index("tags")
            expect_right_searches(db, stored)

    run_in_child(work)


def test_an_unclean_file_is_rebuilt_privately_until_there_is_room(path, index):
    def work():
        with dststore.open(path, index=index) as db:
            with room_for(40_000), runs_out():
                for count in itertools.count():
                    db[count] = VALUE
            content = without_total(path.read_bytes())
        replace_with_copy(path, content)
        stored = dict.fromkeys(range(count), VALUE)

        with room_for(len(content)):
            db = dststore.open(path)
            assert dict(db) == stored and db.check() == []
            with runs_out():
                db["next"] = 1
            assert dict(db) == stored
            assert path.read_bytes()[LOG_START:].startswith(content[LOG_START:].rstrip(b"\0"))
        db["next"] = 1
        assert dict(db) == {**stored, "next": 1}
        db.close()

    run_in_child(work)
