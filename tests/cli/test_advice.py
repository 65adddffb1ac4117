"""Every message that names an option or a command is provoked, and then followed as printed."""

import ast
import dbm.dumb
import io
import os
import re
import shelve
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dststore
from dststore.cli import main
from tests.children import PACKAGE

from .advice_cases import HINTS, NAME, ROWS


def words(line):
    """The arguments that a shell makes of the line."""
    if "$'" not in line:
        return shlex.split(line)
    printed = subprocess.check_output(["bash", "-c", f"printf '%s\\0' {line}"], text=True)
    return printed.split("\0")[:-1]


@pytest.fixture
def shell(tmp_path, monkeypatch, capsysbinary):
    """Runs a line, or a pipeline, and returns its status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "set_int_max_str_digits", lambda digits: None, raising=False)

    def run_line(line):
        out = b""
        for command in line.split(" | "):
            program, *arguments = words(command)
            if program != "dststore":
                out = subprocess.check_output([program, *arguments])
                continue
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(out)))
            with pytest.raises(SystemExit) as ended:
                main(arguments, prog_name="dststore")
            out, error = capsysbinary.readouterr()
        return ended.value.code, (out + error).decode()

    return run_line


def picked(pattern, said):
    found = re.search(pattern, said)
    assert found, said
    return found.groups()


def provoke(shell, hint):
    content = hint.content.encode() if isinstance(hint.content, str) else hint.content
    Path(hint.typed.split()[0]).write_bytes(content)
    return shell("dststore import first " + re.sub(r"[][]", "", hint.typed))[1]


@pytest.mark.parametrize("hint", HINTS, ids=lambda hint: hint.printed)
def test_following_a_hint_of_import_stores_the_right_values(shell, hint):
    groups = picked(hint.printed, provoke(shell, hint))
    kept = re.sub(r"\[.*?\]", "", hint.typed)
    added = hint.chosen.format(*groups) if hint.chosen else " ".join(groups)
    status, said = shell(f"dststore import second {kept} {added}")
    assert status == 0, said
    with dststore.open("second", "r") as db:
        assert dict(db) == hint.stored


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("a.csv", b'id,n\n1,"a, b"\n2,"say "hi" now"\n', "--key id"),
        ("a.csv", b'"id","n"\n"1","say "hi" now"\n', "--key id"),
        ("a.csv", b'id,n\n1,"{""a"": ""\\""b""}"\n', "--key id"),
        ("a.tsv", b'id\tn\n1\t"two\nlines"\n', "--key id"),
        ("a.csv", b"id,n\n1,a\n2,b\n3,c,d\n", "--key id"),
        ("a.csv", b"1,a\n" * 300 + b"3,c,d\n", "--no-header --pad"),
        ("a.csv", b'id,n\n1,a\n"# gone",b\n', "--key id"),
        ("a.csv", b"\xef\xbb\xbfid,n\n1,\xe9\n", ""),
        ("a.csv", b"id,n\n1,\xc3\xa9\n2,\xe9\n", ""),
        ("a.csv", "id,n\n1,a".encode("utf-16")[:-1], ""),
        ("a.json", b'{"a": 1 // one\n}', ""),
        ("a.json", b'[{"a": 1}]\n[{"a": 2}]', "--key a"),
        ("a.jsonl", b'{"$dststore": "export", "version": 1}\n{"a": 1}\n', ""),
    ],
)
def test_no_option_is_named_where_none_would_help(shell, name, content, options):
    Path(name).write_bytes(content)
    assert "--" not in shell(f"dststore import db {name} {options}")[1]


def furnish():
    """The files that COMMANDS work on."""
    Path("a.csv").write_text(ROWS)
    Path("sizes.csv").write_text("name,size\na,4\nb,10\n")
    with dststore.open("db") as db:
        db.update({"note": "- one", 7: "seven"})
        db.put("soon", 1, expires=4_000_000_000)
        db.table("Bo's dogs")[3] = "rex"
    with dststore.open("named") as db:
        db.table("empty")
        db.table("pairs")["a", 1] = "x"
    with dststore.open("blank") as db:
        db[""] = ""
    with dststore.open("hurt") as db:
        db.update({"a": "whole", "b": "fragile"})
    Path("hurt").write_bytes(Path("hurt").read_bytes().replace(b"fragile", b"fragilE"))
    with shelve.Shelf(dbm.dumb.open("shelf")) as shelf:
        shelf["note"] = "kept"
    with shelve.Shelf(dbm.dumb.open("torn")) as shelf:
        shelf["note"], shelf.dict["cut"] = "kept", b"\x80"
    Path("all.jsonl").write_text('{"table": "a", "key": 1, "value": 2}\n{"key": 3, "value": 4}\n')


# What is typed, the hint, the lines typed next with its groups as {}, and what the last prints.
COMMANDS = [
    ("get db 7", "; (.*) finds one", "get db 7 {}", "seven"),
    ("get db 3", "; (.*) finds one", "get db 3 {}", "rex"),
    ("delete db 7", "; (.*) finds one", "delete db 7 {}; list db", "note\nsoon"),
    ("incr db note", "use '(put)' with (--json)", "{} db note 5 {}; incr db note", "6"),
    ("delete db", "keys or (--prefix)", "delete db {} no; list db", "7\nsoon"),
    ("delete db --prefix ''", "use 'dststore (.*?)'", "{} db; incr db note", "1"),
    (
        "clear named",
        f"give (--table) for a named table: {NAME}",
        "clear named {} {}; stats named --table pairs --json",
        '{"keys": 0,',
    ),
    ("find db --reverse", "needs (--order-by)", "find db '.>a' {} . --reverse", "7"),
    (
        "find blank '.>5'",
        "with (--infer) or --type",
        "import typed sizes.csv {}; find typed 'size>5'",
        "b",
    ),
    (
        "watch db --prefix 7 --key-type int",
        "leave --prefix out",
        "watch db --key-type int --count 0; get db note",
        "- one",
    ),
    ("find db --count --values", "give (--count) or --values", "find db {}", "3"),
    (
        "index db . --unique --drop",
        "give (--unique) or --drop",
        "index db . {}; index db",
        ". --unique",
    ),
    ("get new k", "'(put)' and 'import' create one", "{} new k v; get new k", "v"),
    ("list named", f"give (--table) for a named table: {NAME}", "list named {} {}", '["a", 1]'),
    (
        "list named --table pairs --prefix a",
        "as in (.*)",
        "list named --table pairs {}",
        '["a", 1]',
    ),
    (
        "list db --key-type int --prefix 7",
        "use (--start) and (--stop)",
        "list db --key-type int {} 7 {} 8",
        "7",
    ),
    (
        "list db --json",
        "add (--values)",
        "list db --json --prefix s {}",
        '{"key": "soon", "value": 1, "expires": 4000000000.0}',
    ),
    ("list db --swaps", "--swaps needs (--near)", "list db --swaps {} ntoe", "note"),
    (
        "list db --match 'n*' --start 1 --key-type int",
        "must be text",
        "list db --match 'n*' --start 1",
        "note",
    ),
    (
        "put db k -x --table t",
        "options first, and (--) before",
        "put --table t db k {} -x; get db k --table t",
        "-x",
    ),
    ("put db k v --ttl soon", r"as in (\w+)", "put db k v --ttl {}; get db k", "v"),
    ("put db k v --index tst", "drop --index", "put db k v; get db k", "v"),
    (
        "put named k v --table pairs --index tst",
        "convert it: dststore (.*)",
        "{}; put named k v --table pairs --index tst; get named k --table pairs",
        "v",
    ),
    ("import a.csv db --value n --table t", "try: dststore (.*)", "{}; get db 2 --table t", "b"),
    ("import new named --json", "try: dststore (.*)", "{}; list new --table pairs", '["a", 1]'),
    (
        "import new all.jsonl --table t",
        "export with (--table)",
        "export named {} pairs | dststore import other - --table t; list other --table t",
        '["a", 1]',
    ),
    (
        "export db --raw",
        r"add (--format csv)",
        "export named --table pairs --raw {}",
        'key,value\n"[""a"", 1]",x',
    ),
    (
        "export db b.csv",
        "add (--raw)",
        "export db b.csv {}; import new b.csv --value value; get new note",
        "- one",
    ),
    (
        "export db --format csv | dststore import new - --key key",
        r"again with (--raw)",
        "export db b.csv {}; import new b.csv --value value; get new note",
        "- one",
    ),
    (
        "export named b.csv",
        f"give (--table) for a named table: {NAME}",
        "export named b.csv {} {}; import new b.csv --key value; list new",
        "x",
    ),
    (
        "export blank b.csv",
        "(--format export) keeps",
        "export blank b.csv {}; import new b.csv; list new",
        '""',
    ),
    (
        "export blank b.csv --raw",
        "(--format export), without --raw",
        "export blank b.csv {}; import new b.csv; list new",
        '""',
    ),
    (
        "migrate shelf --from shelve",
        "add (--trust-pickles)",
        "migrate shelf --from shelve {}; get shelf.dst note",
        "kept",
    ),
    (
        "migrate torn --from shelve --trust-pickles",
        "the rest, add (--partial)",
        "migrate torn --from shelve --trust-pickles {}; get torn.dst note",
        "kept",
    ),
    ("check hurt", "new store: dststore (.*)", "{}; get hurt.salvaged a", "whole"),
    ("stats named", "measured with (--table)", "stats named {} pairs --json", '{"keys": 1,'),
    ("tree db --dot --json", "give (--dot) or --json", "tree db {}", "digraph"),
    ("cat db note", "did you mean 'dststore (.*?)'", "{} db note", "- one"),
    ("db get note", "as in 'dststore (.*?)'", "{} note", "- one"),
    ("help get", "did you mean 'dststore (.*?)'", "{}", "Usage: dststore get"),
    ("get db", "see 'dststore (.*?)'", "{}", "Usage: dststore get"),
]


@pytest.mark.leaves_damage
@pytest.mark.parametrize(("typed", "printed", "then", "shown"), COMMANDS)
def test_following_a_hint_of_a_command_gives_what_was_wanted(shell, typed, printed, then, shown):
    furnish()
    groups = picked(printed, shell(f"dststore {typed}")[1])
    for line in then.format(*groups).split("; "):
        status, said = shell(f"dststore {line}")
        assert status == (3 if "--partial" in line else 0), said
    assert said.startswith(shown)


ZSTANDARD = b"\x28\xb5\x2f\xfd\x20\x04\x21\x00\x00fig\n"


@pytest.mark.skipif(not shutil.which("zstd"), reason="needs zstd")
def test_following_the_hint_for_zstandard(shell):
    Path("a.zst").write_bytes(ZSTANDARD)
    [line] = picked("use: (.*-)", shell("dststore import db a.zst")[1])
    shell(line.replace("FILE", "a.zst").replace("DB", "db"))
    assert shell("dststore list db") == (0, "fig\n")


def messages(source):
    """The pieces of text that name an option or a command, other than in help."""
    tree = ast.parse(source)
    helps = [
        node.value
        for node in ast.walk(tree)
        if (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))
        or (isinstance(node, ast.keyword) and node.arg in ("help", "epilog"))
    ]
    for node in ast.walk(tree):
        text = node.value if isinstance(node, ast.Constant) and node not in helps else None
        if isinstance(text, str) and " " in text and re.search(r"--[a-z]|['|] ?dststore ", text):
            yield text


@pytest.mark.leaves_damage
def test_no_hint_is_missing_from_the_tables(shell, tmp_path):
    Path("a.zst").write_bytes(ZSTANDARD)
    said = [shell("dststore import db a.zst")[1], *(provoke(shell, hint) for hint in HINTS)]
    for number, (typed, *_) in enumerate(COMMANDS):
        (tmp_path / str(number)).mkdir()
        os.chdir(tmp_path / str(number))
        furnish()
        said.append(shell(f"dststore {typed}")[1])
    sources = [*PACKAGE.glob("cli/**/*.py"), *PACKAGE.glob("interchange/**/*.py")]
    pieces = {piece for path in sources for piece in messages(path.read_text("utf-8"))}
    assert len(pieces) > 50
    assert [piece for piece in pieces if not any(piece in each for each in said)] == []
