import pytest

from dststore.engine import keyspace
from dststore.memoize import results
from tests.sharing.conftest import actor  # noqa: F401


@pytest.fixture(autouse=True)
def one_clock(monkeypatch):
    """The age of a result is measured by the clock that keys expire by, stopped or not."""
    monkeypatch.setattr(results, "time_ns", lambda: keyspace.time_ns())
