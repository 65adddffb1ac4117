"""What holds for every command."""

import os
import runpy
from pathlib import Path

import click
import pytest

import dststore
from dststore.cli import main, stores

ROOT = Path(__file__).resolve().parents[2]
COMMANDS = main.list_commands(click.Context(main))
READERS = [
    "get k",
    "list",
    "find",
    "index",
    "export",
    "tables",
    "stats",
    "tree",
    "check",
    "backup b",
    "salvage s",
]


def on_db(command):
    name, *rest = command.split()
    return name, "db", *rest


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(run, command):
    assert f"dststore {command} " in run(command, "--help").out.partition("Example")[2]


def test_no_arguments_show_the_commands(run):
    shown = run(status=2).error
    assert all(f"\n  {command} " in shown for command in COMMANDS)


@pytest.mark.parametrize("arguments", ["fetch", "--nope", "get", "get db", "completion"])
def test_wrong_usage(run, arguments):
    assert "--help" in run(*arguments.split(), status=2).error


def test_version_names_the_build(run):
    version = run("--version").out
    assert dststore.__version__ in version
    assert ("not compiled" in version) != dststore.COMPILED


@pytest.mark.parametrize(
    "command", [*READERS, "delete k", "delete --prefix k", "clear", "index a", "drop t", "compact"]
)
def test_a_missing_store_is_not_created(run, command):
    assert "db: " in run(*on_db(command), status=3).error
    assert os.listdir() == []


@pytest.mark.parametrize("command", READERS)
def test_reading_changes_nothing(run, command):
    run("put", "db", "k", "v")
    path = Path("db")
    before = path.read_bytes(), path.stat().st_mtime_ns
    run(*on_db(command))
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before


@pytest.mark.parametrize(
    "command",
    ["get k", "get k --default x", "put k v", "incr k", "clear", "import -", "compact", "check"],
)
def test_another_kind_of_file_is_left_alone(run, command):
    Path("db").write_text("Dear Ada")
    run(*on_db(command), status=3)
    assert Path("db").read_text() == "Dear Ada"


def test_ctrl_c_is_one_line(run, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(stores, "open_store", interrupt)
    assert run("list", "db", status=130).error == "dststore: interrupted\n"


@pytest.mark.parametrize(
    ("words", "offered"),
    [
        ("dststore sa", "plain,salvage"),
        ("dststore list db --rev", "plain,--reverse"),
        ("dststore put db --index t", "plain,tst"),
        ("dststore get d", "file,d"),
        ("dststore get db --table pe", "plain,people"),
        ("dststore drop db pe", "plain,people"),
    ],
)
def test_completion(run, db, monkeypatch, words, offered):
    db.table("people")
    monkeypatch.setenv("_DSTSTORE_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", words)
    monkeypatch.setenv("COMP_CWORD", str(words.count(" ")))
    assert run().lines == [offered]


@pytest.mark.parametrize("shell", ["zsh", "fish"])
def test_completion_script(run, shell):
    assert f"_DSTSTORE_COMPLETE={shell}_complete" in run("completion", shell).out


def test_the_reference_is_current():
    tool = runpy.run_path(str(ROOT / "tools" / "command_reference.py"))
    page = tool["PAGE"].read_text(encoding="utf-8")
    assert [command for command in COMMANDS if f"\n## {command}\n" not in page] == []
    assert page == tool["render"](main), "run: python tools/command_reference.py"
