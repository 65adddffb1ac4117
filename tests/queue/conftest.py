import types

import pytest

from dststore.queue import ledger


@pytest.fixture
def clock(monkeypatch):
    """The time of delays and leases, which stands still at `now` seconds until a test moves it."""
    clock = types.SimpleNamespace(now=1_000_000_000)
    monkeypatch.setattr(ledger, "time_ns", lambda: clock.now * 10**9)
    return clock
