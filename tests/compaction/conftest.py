import tempfile
from pathlib import Path

import pytest

from dststore.compaction import job
from tests.upkeep.conftest import specimen  # noqa: F401


@pytest.fixture
def folder():
    """One that everybody can write to. Not under tmp_path, which only its owner can enter."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o777)
        yield Path(name)


@pytest.fixture
def no_copying(monkeypatch):
    def fail(*arguments):
        raise AssertionError("the copying began")

    monkeypatch.setattr(job, "Copier", fail)
