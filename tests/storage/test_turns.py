"""A writer that has just had a burst of commits lets another have one."""

import os
import time
import types

import pytest

import dststore
from dststore.primitives.memory import Memory
from dststore.storage import lock
from dststore.storage.file import Scratch
from dststore.storage.layout import COMMITTED


@pytest.fixture
def clock(monkeypatch):
    """Moves only when a test or a pause moves it. `meanwhile` is called every 50 us."""
    clock = types.SimpleNamespace(now=time.monotonic(), meanwhile=lambda: None)

    def sleep(waiter, bell, is_durable):
        seconds = waiter.next_pause()
        for _ in range(max(round(seconds / 5e-5), 1)):
            clock.meanwhile()
        clock.now += seconds

    monkeypatch.setattr(time, "monotonic", lambda: clock.now)
    monkeypatch.setattr("dststore.sharing.waiting.Waiter._sleep", sleep)
    return clock


def wait_after_a_burst(path, clock, commits, gap, size, timeout):
    """The time of a put that collides with another handle, which writes `size` every 50 us."""
    with dststore.open(path, timeout=timeout) as ours, dststore.open(path) as theirs:
        for _ in range(commits):
            ours.incr("ours")
            clock.now += gap

        def work():
            with theirs.transaction():
                theirs.incr("theirs")
                yield
            while size is not None:
                theirs["theirs"] = bytes(size)
                yield

        steps = work()
        next(steps)
        clock.meanwhile, start = lambda: next(steps, None), clock.now
        assert ours.incr("ours") == commits + 1
        return clock.now - start


@pytest.mark.parametrize(
    ("commits", "gap", "size", "timeout", "least", "most"),
    [
        pytest.param(1000, 1e-5, 2_000, 30, 0.0399, 0.042, id="long burst"),
        pytest.param(3, 1e-5, 2_000, 30, 0.0004, 0.001, id="short burst"),
        pytest.param(1000, 1e-3, 2_000, 30, 0, 0.0001, id="no burst"),
        pytest.param(1000, 1e-5, None, 30, 0, 0.002, id="the other stops"),
        pytest.param(1000, 1e-5, 2_000, 0.005, 0, 0.0001, id="short timeout"),
    ],
)
def test_the_wait_follows_the_burst(path, clock, commits, gap, size, timeout, least, most):
    assert least < wait_after_a_burst(path, clock, commits, gap, size, timeout) < most


@pytest.fixture
def race(tmp_path, monkeypatch):
    """Two locks on one header, and a clock that only commits and idling move."""
    (tmp_path / "file").touch()
    memory = Memory(Scratch("header"))
    race = types.SimpleNamespace(now=1.0)
    monkeypatch.setattr(lock, "time", types.SimpleNamespace(monotonic=lambda: race.now))
    ours, theirs = (lock.FileLock(str(tmp_path / "file"), os.O_RDWR) for _ in range(2))
    ours.share(memory)
    theirs.share(memory)

    def commit(writer, count, seconds_each):
        for _ in range(count):
            assert writer.try_acquire()
            memory.store(COMMITTED, memory.load(COMMITTED) + (100 << 24))
            race.now += seconds_each
            writer.release()

    def collide():
        assert theirs.try_acquire()
        assert not ours.try_acquire()
        theirs.release()

    race.ours, race.theirs, race.commit, race.collide = ours, theirs, commit, collide
    yield race
    ours.close()
    theirs.close()


def rest_beside(race, seconds_each):
    race.collide()
    start = race.now
    race.commit(race.theirs, 1, seconds_each)
    while race.ours.rest_left():
        race.commit(race.theirs, 1, seconds_each)
    return race.now - start - seconds_each


def test_a_rest_grows_with_the_bursts_before_it_up_to_a_bound(race):
    for bursts in (1, 2, 3):
        race.commit(race.ours, 10, 1e-5)
        assert rest_beside(race, 1e-5) == pytest.approx(16e-4 * bursts, abs=2e-5)
    race.commit(race.ours, 1000, 1e-5)
    assert rest_beside(race, 1e-5) == pytest.approx(lock.LONGEST_REST, abs=2e-5)


def test_a_writer_that_has_slowed_down_does_not_rest(race):
    race.commit(race.ours, 1000, 1e-5)
    assert rest_beside(race, 1e-5) > 0.01
    race.commit(race.ours, 5, 0.01)
    assert rest_beside(race, 1e-5) == pytest.approx(0)


def test_a_slow_writer_is_stood_back_for_only_once_after_a_fast_one(race):
    race.commit(race.ours, 1000, 1e-5)
    rest_beside(race, 1e-5)
    rests = []
    for _ in range(2):
        race.commit(race.ours, 10, 1e-5)
        rests.append(rest_beside(race, 5e-4))
    assert rests[0] < lock.LONGEST_REST / 6
    assert rests[1] == pytest.approx(0)


def test_a_rest_ends_soon_after_the_others_stop(race):
    race.commit(race.ours, 1000, 1e-5)
    race.collide()
    race.commit(race.theirs, 1000, 1e-5)
    stopped = race.now
    while pause := race.ours.rest_left():
        race.now += pause + 1e-9
    assert race.now - stopped == pytest.approx(lock.LONGEST_LULL, abs=1e-6)
