import pytest

from tests.damage.specimens import Specimen


@pytest.fixture
def specimen(path, index):
    """What the store at `path` holds. It has tables, garbage, expiries and rolled-back writes."""
    made = Specimen(path, index, seed=1, writes=40)
    path.write_bytes(made.image)
    return made
