"""The releases that know only format version 1, run from their own source beside this one."""

import contextlib
import io
import operator
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import dststore
from dststore.storage.layout import FAVOUR, PREAMBLE_CRC_AT
from tests.crash import seam
from tests.crash.workload import version_of, without_total

RELEASES = ["46438f6", "5b5af7a"]
PEOPLE = {number: {"age": number % 3} for number in range(9)}

# Runs each line that it is sent, and answers with the value or with the name of the exception.
_PROGRAM = """
import os, sys, time, dststore
assert dststore.__file__.startswith(os.getcwd())

def tell_of_waiting(frame, event, function):
    if frame.f_code.co_name == "sleep" or function is time.sleep:
        sys.setprofile(None)
        print("waiting", flush=True)

scope = dict(globals())
for line in sys.stdin:
    scope["_"] = None
    try:
        exec(line, scope)
        print(repr(scope["_"]), flush=True)
    except Exception as error:
        print(type(error).__name__, flush=True)
"""
_READS = ["db[0]", "0 in db", "len(db)", "list(db)", "db.tables()", "db.snapshot()"]
_WRITES = [
    *("db[0] = 1", "del db[1]", "db.update(a=1)", "db.clear()", "db.table('new')['a'] = 1"),
    *("with db.transaction(): db[0] = 1", "db.compact()"),
]


class OldProcess:
    def __init__(self, process):
        self._process = process

    def send(self, line):
        print(line, file=self._process.stdin, flush=True)

    def answer(self):
        return self._process.stdout.readline().strip()

    def attempt(self, line):
        self.send(line)
        return self.answer()

    def run(self, line):
        assert self.attempt(line) == "None", line

    def value(self, expression):
        return self.attempt(f"_ = {expression}")

    def assert_refused(self, lines, path):
        before = path.read_bytes()
        answers = {line: self.attempt(line) for line in lines}
        self.attempt("db.close()")
        assert answers == dict.fromkeys(lines, "VersionError")
        assert path.read_bytes() == before


@pytest.fixture(scope="module", params=RELEASES)
def source(request, tmp_path_factory):
    def git(*arguments, folder):
        return subprocess.run(["git", *arguments], cwd=folder, capture_output=True, check=True)

    try:
        top = git("rev-parse", "--show-toplevel", folder=Path(__file__).parent).stdout.strip()
        archive = git("archive", request.param, "dststore", folder=top).stdout
    except (FileNotFoundError, subprocess.CalledProcessError):
        pytest.skip(f"the source of {request.param} comes from git's history, which is not here")
    folder = tmp_path_factory.mktemp(request.param)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(files.extractfile(member).read())
    return folder


@pytest.fixture(scope="module")
def process(source):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", _PROGRAM], cwd=source, text=True, **pipes) as old:
        yield OldProcess(old)
        old.kill()


@pytest.fixture
def old(process, db, path):
    db.update(PEOPLE)
    process.run(f"path = {str(path)!r}")
    return process


def roll_back_an_index(db):
    with contextlib.suppress(InterruptedError), db.transaction():
        db.create_index("age")
        raise InterruptedError


def test_a_store_that_uses_nothing_new_is_shared_with_it(old, db, path):
    def roll_back_in_a_commit():
        with db.transaction():
            roll_back_an_index(db)
            db[0] = PEOPLE[0]

    def fail_on_a_duplicate():
        with pytest.raises(dststore.DuplicateError):
            db.create_index("age", unique=True)

    def fail_to_replace_the_file():
        def fail(*arguments):
            raise InterruptedError

        with seam.replaced(rename=fail), pytest.raises(InterruptedError):
            db.create_index("age")

    def drop_a_missing_index():
        with pytest.raises(KeyError):
            db.drop_index("age")

    old.run("db = dststore.open(path)")
    for count, use in enumerate(
        [
            lambda: db.find(age=1).order_by("age").first(),
            lambda: db.find(age=7).delete(),
            db.indexes,
            lambda: roll_back_an_index(db),
            roll_back_in_a_commit,
            fail_on_a_duplicate,
            fail_to_replace_the_file,
            drop_a_missing_index,
            db.set_limit,
            lambda: db.compact(compress=False),
            db.delete_expired,
            db.compact,
        ]
    ):
        use()
        assert (version_of(path), db.indexes()) == (1, [])
        old.run(f"db['count'] = {count}")
        assert db["count"] == count
        assert old.value("list(db.scan()), db.tables(), db.check()") == repr(
            (list(db.scan()), [], [])
        )
    old.run("db.close()")


def test_the_copies_of_a_store_that_uses_nothing_new_are_open_to_it(old, db, path, tmp_path):
    roll_back_an_index(db)
    db["after"] = 1
    db.backup(tmp_path / "backup")
    dststore.salvage(path, tmp_path / "salvaged")
    for copy in (tmp_path / "backup", tmp_path / "salvaged"):
        assert version_of(copy) == 1
        old.run(f"with dststore.open({str(copy)!r}) as db: db['old'] = db.check(), db[4]")
        with dststore.open(copy, "r") as new:
            assert dict(new) == {**PEOPLE, "after": 1, "old": ([], PEOPLE[4])}


def test_it_salvages_a_store_in_which_an_index_was_rolled_back(old, db, path, tmp_path):
    roll_back_an_index(db)
    db["after"] = 1
    assert old.value("dststore.salvage(path, path + '.salvaged').damaged") == "()"
    with dststore.open(f"{path}.salvaged", "r") as salvaged:
        assert (dict(salvaged), salvaged.tables()) == (dict(db), [])


@pytest.mark.parametrize("spoil", [bytes, without_total], ids=["nodes kept", "rebuilt"])
def test_it_recovers_from_a_crash_before_the_first_index(old, db, path, tmp_path, spoil):
    roll_back_an_index(db)
    db["after"] = 1
    with db.transaction():
        db.create_index("age")
        (tmp_path / "crashed").write_bytes(spoil(path.read_bytes()))
    old.run(f"with dststore.open({str(tmp_path / 'crashed')!r}) as db: db['old'] = db.check()")
    with dststore.open(tmp_path / "crashed", "r") as new:
        assert (dict(new), new.indexes()) == ({**PEOPLE, "after": 1, "old": []}, [])


@pytest.mark.parametrize(
    "use",
    [
        operator.methodcaller("create_index", "age"),
        operator.methodcaller("set_limit", 10**6),
        operator.methodcaller("table", "packed", compress=True),
        operator.methodcaller("compact", compress=True),
    ],
    ids=["index", "limit", "compression", "recompression"],
)
def test_it_cannot_open_replace_or_salvage_a_store_of_version_2(old, db, path, tmp_path, use):
    use(db)
    db.close()
    old.run("db = dststore.open(path + '.other')")
    lines = [f"dststore.open(path, {flag!r})" for flag in "rwcn"]
    lines += ["db.backup(path)", "dststore.salvage(path, path + '.salvaged')"]
    old.assert_refused(lines, path)
    assert sorted(os.listdir(tmp_path)) == [path.name, f"{path.name}.other"]


@pytest.mark.leaves_damage
def test_an_index_that_it_salvaged_and_did_not_keep_is_not_trusted(old, db, path, tmp_path):
    """Where the preamble is damaged, it cannot tell the version, and copies every table."""
    db.create_index("age")
    db.close()
    image = bytearray(path.read_bytes())
    image[PREAMBLE_CRC_AT] ^= 1
    path.write_bytes(image)
    old.run("dststore.salvage(path, path + '.stale')")
    old.run("with dststore.open(path + '.stale') as db: db[10] = {'age': 1}")
    with pytest.raises(dststore.CorruptError), dststore.open(f"{path}.stale", "r") as stale:
        stale.find(age=1).count()
    dststore.salvage(f"{path}.stale", tmp_path / "mended")
    with dststore.open(tmp_path / "mended", "r") as mended:
        assert (sorted(mended.find(age=1).keys()), mended.check()) == ([1, 4, 7, 10], [])


def test_a_reader_that_has_the_file_open_is_refused(old, db, path):
    old.run("db = dststore.open(path, 'r'); before = db.snapshot()")
    db.create_index("age")
    db[0] = "changed"
    assert old.value("before[0]") == repr(PEOPLE[0])
    old.assert_refused([*_READS, "db.backup(path + '.backup')"], path)


@pytest.mark.parametrize("first", [_READS[0], _WRITES[0], _WRITES[-2], _WRITES[-1]])
@pytest.mark.parametrize("commits", [0, 70], ids=["idle", "the lock's favourite"])
def test_a_writer_that_has_the_file_open_is_refused(old, db, path, commits, first):
    old.run("db = dststore.open(path)")
    old.run(f"for number in range({commits}): db['count'] = number")
    if commits:
        assert path.read_bytes()[FAVOUR]
    db.create_index("age")
    old.assert_refused([first, *_WRITES, *_READS], path)
    assert dict(db) == ({**PEOPLE, "count": commits - 1} if commits else PEOPLE)


def test_a_writer_that_waits_for_the_lock_is_refused(old, db, path):
    old.run("db = dststore.open(path)")
    with db.transaction():
        db.create_index("age")
        assert old.attempt("sys.setprofile(tell_of_waiting); db['late'] = {'age': 1}") == "waiting"
    assert old.answer() == "VersionError"
    old.assert_refused(_WRITES, path)
    assert dict(db) == PEOPLE


def test_a_compaction_that_it_parked_never_takes_the_path(source, old, db, path):
    if not (source / "dststore/upkeep/compactor.py").exists():
        pytest.skip("this release compacts in one go")
    draft = path.with_name(f".{path.name}.compact.dststore-draft")
    old.run("from dststore.upkeep import compact; from unittest import mock")
    old.run("small = mock.patch.multiple(compact, LITTLE_EFFORT=800, STEP=400); small.start()")
    old.run("db = dststore.open(path); db.update(dict.fromkeys(range(9, 300)))")
    old.run(f"while not os.path.exists({str(draft)!r}): db['churn'] = bytes(20_000)")
    expected = dict(db)
    db.create_index("age")
    old.assert_refused(_WRITES, path)
    old.run("small.stop()")
    assert (version_of(path), dict(db), os.listdir(path.parent)) == (2, expected, [path.name])


def test_a_compaction_that_it_has_under_way_never_takes_the_path(source, old, db, path):
    if not (source / "dststore/upkeep/compactor.py").exists():
        pytest.skip("this release holds the lock while it compacts")
    old.run("db = dststore.open(path); pauses = ['copying']")
    assert (
        old.attempt("db.compact(progress=lambda _: pauses and input(pauses.pop() + '\\n'))")
        == "copying"
    )
    db.create_index("age")
    before = path.read_bytes()
    assert old.attempt("go on") == "VersionError"
    assert path.read_bytes() == before
    old.assert_refused(_WRITES, path)
    assert (version_of(path), dict(db), os.listdir(path.parent)) == (2, PEOPLE, [path.name])


def test_every_copy_of_a_store_with_an_index_has_version_2(db, path, tmp_path):
    db.update(PEOPLE)
    db.backup(tmp_path / "replaced")
    db.create_index("age")
    db.compact()
    db.backup(tmp_path / "backup")
    db.backup(tmp_path / "replaced")
    dststore.salvage(path, tmp_path / "salvaged")
    for copy in (path, tmp_path / "backup", tmp_path / "replaced", tmp_path / "salvaged"):
        with dststore.open(copy, "r") as new:
            assert (version_of(copy), new.indexes()) == (2, db.indexes())
            assert sorted(new.find(age=1).keys()) == [1, 4, 7]
