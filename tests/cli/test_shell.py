"""The program as a real process, on pipes and terminals."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import dststore
from dststore.cli import progress

# The child must run the same build as the tests do.
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(dststore.__file__).parents[1]), "TERM": "xterm"}


@pytest.fixture
def spawn(tmp_path):
    def run_process(*arguments, python=("-m", "dststore"), **streams):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
        command = [sys.executable, *python, *arguments]
        return subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT, timeout=60, **streams)

    return run_process


@pytest.fixture
def on_terminal(spawn):
    def shown(stream, *arguments):
        screen, terminal = os.openpty()
        assert spawn(*arguments, **{stream: terminal}).returncode == 0
        os.set_blocking(screen, False)
        text = b""
        with suppress(BlockingIOError):
            while True:
                text += os.read(screen, 4096)
        os.close(terminal)
        os.close(screen)
        return text.decode()

    return shown


@pytest.mark.parametrize("command", ["list db", "export db", "get db k", "--help"])
def test_a_closed_pipe_ends_quietly(spawn, db, command):
    db["k"] = "v" * 100_000
    reader, writer = os.pipe()
    os.close(reader)
    ended = spawn(*command.split(), stdout=writer)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (0, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_output_is_one_line(spawn, db):
    with open("/dev/full", "wb") as full:
        ended = spawn("export", "db", stdout=full)
    assert (ended.returncode, ended.stderr) == (3, b"dststore: No space left on device\n")


def test_a_terminal_is_shown_control_characters_escaped(on_terminal, db):
    db.update(text="a\x1b[2J\r\x9b\nb", data=b"\x1b\xff")
    assert on_terminal("stdout", "get", "db", "text") == "a\\u001b[2J\\r\\u009b\r\nb\r\n"
    assert on_terminal("stdout", "get", "db", "data") == "\\u001b\\xff\r\n"


def test_a_terminal_gets_a_progress_bar_that_is_erased(on_terminal, tmp_path):
    (tmp_path / "words").write_text("a\nb\n")
    shown = on_terminal("stderr", "import", "db", "words")
    assert "Importing  [" in shown
    assert shown.endswith("\r\x1b[K")


def test_a_delayed_bar_never_shows_for_short_work(monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress.bar("Doing", delay=3600):
        pass
    assert capsys.readouterr().err == ""


def test_a_frame_of_the_progress_bar():
    assert progress.frame("Doing", 0.5, "7 keys", 3.2) == (
        "Doing  [############            ]   50%  7 keys  3s"
    )


def test_integers_of_any_size(spawn, db):
    assert spawn("put", "db", "k", "1" + "0" * 5000, "--json").returncode == 0
    assert db["k"] == 10**5000


def test_get_imports_no_other_command_or_format(spawn, db):
    db["k"] = "v"
    script = (
        "import sys; from dststore.cli import main;"
        "main(['get', 'db', 'k'], standalone_mode=False); print(*sys.modules)"
    )
    value, *modules = spawn(python=("-c", script)).stdout.decode().split()
    assert value == "v"
    assert {name for name in modules if ".commands." in name or ".interchange." in name} == {
        "dststore.cli.commands.entries",
        "dststore.interchange.escapes",
        "dststore.interchange.keys",
    }
