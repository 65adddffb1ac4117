"""Under uWSGI and gunicorn, every answered request is stored, and no failed one is."""

import signal

import pytest

from tests.servers.customers import audit, is_marked_clean, send
from tests.servers.running import SOCKET, request, serving

UWSGI = ["-c", "import pyuwsgi; pyuwsgi.run()", "--http-socket", SOCKET, "--module", "wsgi_app:app"]
GUNICORN = ["-m", "gunicorn", "wsgi_app:app", "--bind", f"unix:{SOCKET}", "--no-control-socket"]
GRACEFUL = ["--master", "--hook-master-start", "unix_signal:15 gracefully_kill_them_all"]

MIX = {
    ("visit", "passes"): 150,
    ("total", "passes"): 30,
    ("transfer", "passes"): 80,
    ("transfer", "raises"): 30,
    ("transfer", "overdraws"): 10,
}
DEATHS = {("transfer", "dies"): 2}
TIMEOUTS = {("transfer", "stalls"): 20, ("transfer", "hurried"): 40}


def assert_forked_from_c(workers):
    assert any(worker["inherited"] for worker in workers)
    assert not any(worker["saw_fork"] for worker in workers)


def test_uwsgi_with_its_defaults():
    with serving([*UWSGI, "--processes", "2"], 2) as workers:
        assert_forked_from_c(workers)
        calls = send(MIX)
    audit(calls)


def test_uwsgi_with_a_master_that_has_written_and_workers_that_die():
    with serving([*UWSGI, "--master", "--processes", "4"], 4, WRITE_AT_IMPORT="1") as workers:
        assert_forked_from_c(workers)
        calls = send(MIX | DEATHS)
    audit(calls)


def test_gunicorn_with_preload_and_workers_that_die():
    with serving([*GUNICORN, "--workers", "2", "--preload"], 2, WRITE_AT_IMPORT="1") as workers:
        assert all(worker["inherited"] for worker in workers)
        calls = send(MIX | DEATHS)
    audit(calls)


@pytest.mark.parametrize("preload", [[], ["--preload"]], ids=["patched first", "imported first"])
def test_gunicorn_with_gevent(preload):
    command = [*GUNICORN, "--workers", "2", "--worker-class", "gevent", *preload]
    with serving(command, 2, WRITE_AT_IMPORT="1") as workers:
        assert {worker["patched_before_import"] for worker in workers} == {not preload}
        calls = send(MIX | TIMEOUTS)
    audit(calls)


@pytest.mark.parametrize(
    "command", [[*UWSGI, *GRACEFUL], [*GUNICORN, "--preload"]], ids=["uWSGI", "gunicorn"]
)
def test_a_server_that_is_stopped_leaves_the_store_clean(command):
    with serving(command, 1, stop_with=signal.SIGTERM):
        assert request("POST", "/visit") == (200, "1")
        assert not is_marked_clean()
    assert is_marked_clean()
