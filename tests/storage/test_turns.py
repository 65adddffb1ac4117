"""A writer that has just had a burst of commits lets another have one."""

import time
import types

import pytest

import dststore


@pytest.fixture
def clock(monkeypatch):
    """Moves only when a test or a pause moves it. `meanwhile` is called in each pause."""
    clock = types.SimpleNamespace(now=time.monotonic(), meanwhile=lambda: None)

    def sleep(bell, seconds):
        clock.now += seconds
        clock.meanwhile()

    monkeypatch.setattr(time, "monotonic", lambda: clock.now)
    monkeypatch.setattr("dststore.sharing.waiting.ThreadBell.sleep", sleep)
    return clock


def wait_after_a_burst(path, clock, commits, gap, size, timeout):
    """The time of a put that collides with another handle, which writes `size` in each pause."""
    with dststore.open(path, timeout=timeout) as ours, dststore.open(path) as theirs:
        for _ in range(commits):
            ours.incr("ours")
            clock.now += gap

        def work():
            with theirs.transaction():
                theirs.incr("theirs")
                yield
            while True:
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
        pytest.param(1000, 1e-5, 20_000, 30, 0.015, 0.017, id="long burst"),
        pytest.param(3, 1e-5, 20_000, 30, 0.0004, 0.001, id="short burst"),
        pytest.param(1000, 1e-3, 20_000, 30, 0, 0.0001, id="no burst"),
        pytest.param(1000, 1e-5, 0, 30, 0, 0.002, id="the other is slow"),
        pytest.param(1000, 1e-5, 20_000, 0.005, 0, 0.0001, id="short timeout"),
    ],
)
def test_the_wait_follows_the_burst(path, clock, commits, gap, size, timeout, least, most):
    assert least < wait_after_a_burst(path, clock, commits, gap, size, timeout) < most
