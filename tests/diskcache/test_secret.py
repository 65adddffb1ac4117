import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import dststore
from dststore.diskcache import secret
from dststore.diskcache.secret import find_secret
from tests.children import run_python


@pytest.fixture(autouse=True)
def file(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(secret, "_warned", set())
    return tmp_path / "config" / "dststore" / "secret"


def test_the_argument_comes_first_and_then_the_variable(file, monkeypatch):
    monkeypatch.setenv("DSTSTORE_SECRET", "set")
    assert [find_secret(given) for given in ("é", b"b", None)] == ["é".encode(), b"b", b"set"]
    monkeypatch.setenv("DSTSTORE_SECRET", "")
    for given, message in (("", "the secret is empty"), (None, "DSTSTORE_SECRET is empty")):
        with pytest.raises(ValueError, match=message):
            find_secret(given)
    with pytest.raises(TypeError, match="not int"):
        find_secret(1)
    assert not file.parent.exists()


def test_the_file_is_private_and_serves_later_processes(file):
    found = find_secret(None)
    assert file.read_bytes() == found + b"\n"
    assert file.stat().st_mode & 0o777 == 0o600 or os.name == "nt"
    program = "from dststore.diskcache.secret import find_secret; print(find_secret(None).decode())"
    assert run_python(program) == found.decode()


def test_a_relative_configuration_folder_is_ignored(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", "cache")
    monkeypatch.setenv("USERPROFILE", os.environ["HOME"])
    assert find_secret(None) == (tmp_path / "home/.config/dststore/secret").read_bytes().strip()


def test_callers_that_all_find_no_file_agree(file, monkeypatch):
    barrier, link = threading.Barrier(4), os.link
    monkeypatch.setattr(os, "link", lambda *names: (barrier.wait(60), link(*names)))
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(find_secret, [None] * 4)) == {file.read_bytes().strip()}
    assert os.listdir(file.parent) == ["secret"]


@pytest.mark.parametrize(
    ("text", "mode", "message"),
    [("\n", 0o600, "is empty"), ("known", 0o640, "other users"), ("known", 0o602, "other users")],
)
def test_an_empty_or_exposed_file_is_refused_and_kept(file, text, mode, message):
    find_secret(None)
    file.write_text(text)
    file.chmod(mode)
    with pytest.raises(dststore.Error, match=message):
        find_secret(None)
    assert file.read_text() == text


@pytest.mark.parametrize("fault", ["no folder", "another owner", "pipe"])
def test_without_a_file_of_its_own_a_process_has_its_own_secret(file, monkeypatch, fault):
    usual = find_secret(None)
    if fault == "no folder":
        monkeypatch.setenv("XDG_CONFIG_HOME", str(file))
    elif fault == "another owner":
        monkeypatch.setattr(os, "geteuid", lambda: file.stat().st_uid + 1)
    else:
        file.unlink()
        os.mkfifo(file, 0o600)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert find_secret(None) == find_secret(None) != usual
    assert ["set DSTSTORE_SECRET" in str(warning.message) for warning in caught] == [True]
