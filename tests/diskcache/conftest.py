import pytest

from dststore import diskcache
from tests.clock import Clock


@pytest.fixture(autouse=True)
def own_configuration(tmp_path, monkeypatch):
    """No test sees or makes the user's secret."""
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.delenv("DSTSTORE_SECRET", raising=False)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "cache"


@pytest.fixture
def cache(folder):
    with diskcache.Cache(folder) as opened:
        yield opened


@pytest.fixture
def clock():
    with Clock() as standing:
        yield standing
