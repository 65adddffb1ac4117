"""Runs the manual's applications under a real server, on a Unix socket, and talks to it."""

import http.client
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from tests.children import PACKAGE
from tests.test_docs import BLOCK, read

SITE = Path(__file__).parent / "site"
SOCKET = "http.sock"  # In the current folder, as a full path may be too long for a socket.
DROPPED = 0  # The status of a request whose connection ended with no answer.


def copy_applications():
    """Write each of the page's blocks of Python to the file that its first line names."""
    for language, body in BLOCK.findall(read("docs/servers.md")):
        if language == "python":
            with open(re.match(r"# (\w+\.py)", body)[1], "a", encoding="utf-8") as file:
                file.write(body)


def request(method, path, **headers):
    with closing(http.client.HTTPConnection("localhost")) as connection:
        connection.sock = socket.socket(socket.AF_UNIX)
        connection.sock.settimeout(60)
        try:
            connection.sock.connect(SOCKET)
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return response.status, response.read().decode()
        except (ConnectionError, FileNotFoundError):
            return DROPPED, ""


def meet_workers(server, count):
    """What each worker says of itself, once all of them answer."""
    workers = {}
    deadline = time.monotonic() + 60
    with ThreadPoolExecutor(8) as pool:  # One client at a time might always get the same worker.
        while len(workers) < count:
            assert server.poll() is None, "the server ended"
            assert time.monotonic() < deadline, f"only these workers answered: {workers}"
            time.sleep(0.05)
            for status, body in pool.map(request, ["GET"] * 8, ["/worker"] * 8):
                if status == 200:
                    worker = json.loads(body)
                    assert worker["package"] == str(PACKAGE)
                    workers[worker["pid"]] = worker
    return list(workers.values())


@contextmanager
def serving(arguments, workers, *, stop_with=None, **environment):
    """Run Python with these arguments, and at the end kill it: no answered write may need more.

    Given a signal to `stop_with`, the server first gets the chance to end in its own way.
    """
    path = os.pathsep.join(map(str, [PACKAGE.parent, SITE, Path.cwd()]))
    server = subprocess.Popen(
        [sys.executable, *arguments],
        env={**os.environ, "PYTHONPATH": path, **environment},
        stdin=subprocess.DEVNULL,
        start_new_session=True,  # So that its pid also names its workers, and nothing else.
    )
    try:
        yield meet_workers(server, workers)
        if stop_with:
            server.send_signal(stop_with)
            server.wait(60)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()
