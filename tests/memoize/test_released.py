"""Results that a release stored are still hits."""

import shutil

import pytest

from tests.memoize import released_calls
from tests.platforms import IS_WINDOWS
from tests.released import FIXTURES


@pytest.mark.filterwarnings("error")
def test_no_call_runs_again(path, monkeypatch):
    shutil.copy(FIXTURES / "memoize.dst", path)
    monkeypatch.setattr(released_calls, "run", lambda: pytest.fail("it was a miss"))
    assert released_calls.call_all(path, "r") == len([*released_calls.arguments()]) + 3 + IS_WINDOWS
