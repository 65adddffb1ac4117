import tempfile
from pathlib import Path

import pytest

from dststore.upkeep import compact
from tests.damage.specimens import Specimen


@pytest.fixture
def specimen(path, index):
    """What the store at `path` holds. It has tables, garbage, expiries and rolled-back writes."""
    made = Specimen(path, index, seed=1, writes=40)
    path.write_bytes(made.image)
    return made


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

    monkeypatch.setattr(compact, "Copier", fail)
