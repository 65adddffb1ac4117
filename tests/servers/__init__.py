import pytest

pytest.register_assert_rewrite("tests.servers.customers", "tests.servers.running")
