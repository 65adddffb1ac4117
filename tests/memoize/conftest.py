from tests.sharing.conftest import actor  # noqa: F401
