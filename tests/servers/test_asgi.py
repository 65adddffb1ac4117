"""Under uvicorn and FastAPI, every answered request is stored, and no failed one is."""

import signal
from pathlib import Path

from tests.servers.customers import audit, is_marked_clean, send
from tests.servers.running import SOCKET, serving

UVICORN = ["-m", "uvicorn", "asgi_app:app", "--uds", SOCKET, "--no-access-log"]
COUNTS = {("visit", "passes"): 50, ("total", "passes"): 30}


def each(routes, **counts):
    return {(route, fate): count for route in routes for fate, count in counts.items()}


MIX = {
    **COUNTS,
    **each(["timed-transfer", "timed-order"], passes=25, raises=8, stalls=8, late=8, hurried=20),
    **each(["pay", "pay-in-thread", "pay-on-loop"], passes=20, raises=6),
    **each(["transfer", "pay"], overdraws=4),
}


def test_durable_commits_in_two_workers():
    patient = ["--timeout-worker-healthcheck", "60"]  # Or a busy machine gets a worker killed.
    with serving([*UVICORN, "--workers", "2", *patient], 2):
        calls = send(MIX)
    audit(calls)
    assert any(call.status == 504 for call in calls if call.fate == "late")


def test_plain_commits_more_waiters_than_threads_and_a_clean_stop():
    module = Path("async_bank.py")
    before, after = module.read_text().split(", durable=True")
    module.write_text(before + after)
    with serving(UVICORN, 1, stop_with=signal.SIGTERM):
        calls = send(MIX)
        crowd = send(each(["pay"], passes=120), clients=60)  # FastAPI has 40 threads.
        assert not is_marked_clean()
    assert is_marked_clean()
    audit(calls + crowd)
