"""What a short-lived process costs: a script, a command, and an import from the shell."""

import csv
import os
import sqlite3
import subprocess
import sys

import dststore
from tools.bench.costs import loaded, new_results
from tools.bench.data import five_fields, hundred_bytes, random_key
from tools.bench.race import TOP
from tools.bench.work import timed

RELEASE = "46438f6"
BUILT = "built"  # A file that marks a whole build of the release.

COMMAND = "import sys; from dststore.cli import main; sys.exit(main())"
SCRIPT = """
import sys, dststore
with dststore.open(sys.argv[1], "r") as db:
    print(db[sys.argv[2]])
"""
SQLITE_SCRIPT = """
import sys, sqlite3
db = sqlite3.connect(sys.argv[1])
print(db.execute("SELECT v FROM t WHERE k = ?", (sys.argv[2],)).fetchone()[0])
db.close()
"""


def is_built(folder):
    return (folder / BUILT).exists()


def start_up(options):
    sizes = {"small": 1000, "large": options.keys}
    works = {case: loaded("dststore", count, options.scratch) for case, count in sizes.items()}
    paths = {case: work.store.path for case, work in works.items()}
    works["large"].store.db["greeting"] = "hello"
    for work in works.values():
        work.close()
    processes = one_get(options, paths["large"], sqlite_store(options))
    if options.release:
        processes["CSV import with a guessed key, per row"] = csv_import(options)
    return {"open_and_get": opening(paths, options.rounds), "processes": processes}


def opening(paths, rounds):
    def open_and_get(path, key):
        with dststore.open(path, "r") as db:
            return db[key]

    times = {case: [] for case in paths}
    for number in range(100 * rounds):
        for case, path in paths.items():
            seconds, value = timed(open_and_get, path, random_key(number % 1000))
            assert value == hundred_bytes(number % 1000)
            times[case].append(seconds)
    return times


def sqlite_store(options):
    """Without a write-ahead log, whose files each process would have to create."""
    path = options.scratch / "sqlite"
    pairs = sorted((random_key(number), hundred_bytes(number)) for number in range(options.keys))
    db = sqlite3.connect(path)
    with db:
        db.execute("CREATE TABLE t (k PRIMARY KEY, v) WITHOUT ROWID")
        db.executemany("INSERT INTO t VALUES (?, ?)", [("greeting", "hello"), *pairs])
    db.close()
    return path


def one_get(options, ours, theirs):
    """A round is the mean of 20 processes of each kind, which take turns."""
    commands = {
        "script": [SCRIPT, ours],
        "sqlite3": [SQLITE_SCRIPT, theirs],
        "command": [COMMAND, "get", ours],
        "click": [f"import click{SQLITE_SCRIPT}", theirs],
    }
    os.sync()
    times = new_results()
    for turn in range(-1, 20 * options.rounds):  # The first writes the .pyc files.
        for case, command in commands.items():
            seconds, output = timed(run_python, [*command, "greeting"], TOP, options.scratch)
            assert output == b"hello\n"
            times[case][turn // 20].append(seconds)

    def means(case):
        return [sum(times[case][number]) / 20 for number in range(options.rounds)]

    return {
        "a process that opens a store and gets one key": {
            "ours": means("script"),
            "beside": "the same with `sqlite3`",
            "theirs": means("sqlite3"),
        },
        "`dststore get`": {
            "ours": means("command"),
            "beside": "that script, importing click",
            "theirs": means("click"),
        },
    }


def csv_import(options):
    source, store = options.scratch / "rows.csv", options.scratch / "imported"
    row = {"ours": [], "beside": f"commit {RELEASE}", "theirs": []}
    for count, rounds in ((10, 1), (options.keys, options.few_rounds)):
        write_rows(source, count)
        row["ours"], row["theirs"] = [], []  # The small import only writes the .pyc files.
        for _ in range(rounds):
            for side, top in (("ours", TOP), ("theirs", options.release)):
                os.sync()
                seconds, _ = timed(
                    run_python, [COMMAND, "import", store, source], top, store.parent
                )
                row[side].append(seconds / count)
                with dststore.open(store, "r") as db:
                    assert len(db) == count
                    assert db[random_key(count - 1).decode()]["name"] == f"user {count - 1}"
                store.unlink()
    return row


def write_rows(path, count):
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["key", *five_fields(0)])
        for number in range(count):
            writer.writerow([random_key(number).decode(), *five_fields(number).values()])


def run_python(arguments, top, scratch):
    """With .pyc files for every module, as after an install, whatever the environment says."""
    cache = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(scratch / "pyc")}
    environment = os.environ | cache | {"PYTHONPATH": ""}
    return subprocess.check_output([sys.executable, "-c", *arguments], cwd=top, env=environment)
