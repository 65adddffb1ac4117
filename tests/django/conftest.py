import pytest
from django.conf import settings

if not settings.configured:
    settings.configure(SECRET_KEY="the first key")


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "cache"
