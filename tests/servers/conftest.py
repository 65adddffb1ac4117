import pytest

from tests.servers.customers import open_accounts
from tests.servers.running import copy_applications


@pytest.fixture(autouse=True)
def in_the_banks_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy_applications()
    open_accounts()
