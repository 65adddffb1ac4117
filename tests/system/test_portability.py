"""What Windows makes hard. These hold on every system."""

import os
import pathlib
import subprocess
import sys

import pytest

import dststore
from tests.children import PACKAGE
from tests.platforms import IS_WINDOWS
from tests.sharing.actors import PROCESSES, Child, wait_for


@pytest.mark.parametrize("name", ["données 日本語 🙂.db", "deep" * 40 + "/" + "n" * 150])
def test_after_close_the_file_is_alone_and_can_be_deleted(tmp_path, name):
    path = pathlib.Path(("\\\\?\\" if IS_WINDOWS else "") + str(tmp_path / name))
    path.parent.mkdir(exist_ok=True)
    with dststore.open(tmp_path / name) as db, dststore.open(tmp_path / name, "r") as reader:
        db["key"] = 0
        snapshots, unfinished = [], iter(reader)
        for number in range(1, 4):
            snapshots.append(reader.snapshot())
            db["key"] = number
            db.compact()
        assert [each["key"] for each in (*snapshots, reader)] == [0, 1, 2, 3]
        assert next(unfinished) == "key"
    assert os.listdir(path.parent) == [path.name]
    path.unlink()
    assert os.listdir(path.parent) == []


def test_a_store_that_could_not_be_opened_can_be_deleted(path):
    with dststore.open(path) as db:
        db["key"] = 1
    path.write_bytes(path.read_bytes()[:1030])
    with pytest.raises(dststore.CorruptError) as caught:
        dststore.open(path)
    path.unlink()
    assert "damaged" in str(caught.value) and not path.exists()


def test_a_store_compacts_itself_while_another_process_has_a_snapshot(path):
    def read():
        with dststore.open(path, "r") as db, db.snapshot() as snapshot:
            has_opened.set()
            wait_for(has_churned)
            return snapshot["key"], db["key"]

    has_opened, has_churned = PROCESSES.Event(), PROCESSES.Event()
    with dststore.open(path) as db:
        db["key"] = "old"
        with Child(read) as reader:
            wait_for(has_opened)
            for _ in range(150):
                db["key"] = bytes(100_000)
            db["key"] = "new"
            assert path.stat().st_size < 10 << 20
            has_churned.set()
            assert reader.result() == ("old", "new")
    assert os.listdir(path.parent) == [path.name]


def command(*arguments, given=b""):
    call = [sys.executable, "-m", "dststore", *map(str, arguments)]
    return subprocess.run(call, input=given, capture_output=True, cwd=PACKAGE.parent, check=True)


def test_the_command_takes_its_arguments_and_its_pipes_as_they_are(tmp_path):
    path, data = tmp_path / "données 日本語.db", bytes(range(256)) + b"\r\n\x1a\n"
    command("put", path, "*", "~ %PATH% $PATH é日本🙂")
    command("put", path, "data", given=data)
    with dststore.open(path, "r") as db:
        assert dict(db) == {"*": "~ %PATH% $PATH é日本🙂", "data": data}
    assert command("get", path, "*").stdout == "~ %PATH% $PATH é日本🙂\n".encode()
    assert command("get", path, "data").stdout == data


@pytest.mark.parametrize("system", ["Posix", "Windows"])
def test_a_path_of_another_system_is_read_as_a_pure_one(db, system):
    db["key"] = dststore.Foreign(f"dststore.{system}Path", "a/b")
    is_own = (system == "Windows") == IS_WINDOWS
    assert type(db["key"]).__name__ == f"{'' if is_own else 'Pure'}{system}Path"
    assert db["key"].parts == ("a", "b")
