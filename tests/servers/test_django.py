"""The workers of a Django site share its pages, sessions and counters, and so do later ones."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.servers.running import SOCKET, request, serving
from tests.test_docs import BLOCK, read

GUNICORN = ["-m", "gunicorn", "--bind", f"unix:{SOCKET}", "--no-control-socket", "--preload"]
WSGI = [*GUNICORN, "django_app:wsgi", "--workers", "3", "--threads", "2"]
ASGI = [*GUNICORN, "django_app:asgi", "--workers", "2", "--worker-class", "asgi"]


def get(path, **headers):
    status, body = request("GET", path, **headers)
    assert status == 200, body
    return json.loads(body)


@pytest.mark.parametrize("example", [0, 1], ids=["Cache", "DjangoCache"])
def test_a_site_under_gunicorn(example):
    Path("django_settings.py").write_text(BLOCK.findall(read("docs/django.md"))[example][1])
    page = session = None
    counts, visits = [], []
    for command, workers in ((WSGI, 3), (ASGI, 2)):
        with serving(command, workers), ThreadPoolExecutor(6) as pool:
            page, session = page or get("/page"), session or get("/session")
            assert list(pool.map(get, ["/page"] * 12)) == [page] * 12
            assert get("/page?other") != page
            counts += pool.map(get, ["/count", "/count_async"] * 20)
            visits += [get("/session", Cookie=f"sessionid={session['key']}") for _ in range(5)]
    assert sorted(count["n"] for count in counts) == list(range(1, 81))
    assert sum(count["is_first"] for count in counts) == 1
    assert visits == [{**session, "visits": number} for number in range(2, 12)]
