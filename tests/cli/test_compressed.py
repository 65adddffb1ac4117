import bz2
import gzip
import lzma
from pathlib import Path

import pytest

MODULES = {"gz": gzip, "bz2": bz2, "xz": lzma}
each_kind = pytest.mark.parametrize(("suffix", "module"), MODULES.items())


@each_kind
def test_files_are_compressed_and_read_by_their_suffix(run, db, suffix, module):
    db["a"] = 1
    run("export", "db", f"a.csv.{suffix}", "--raw")
    assert module.decompress(Path(f"a.csv.{suffix}").read_bytes()) == b"key,value\na,1\n"
    run("import", "copy", f"a.csv.{suffix}", "--value", "value")
    assert run("list", "copy", "--values").lines == ["a\t1"]


@each_kind
def test_joined_streams_are_all_read(run, db, suffix, module):
    Path(f"a.{suffix}").write_bytes(module.compress(b"one\n") + module.compress(b"two\n"))
    run("import", "db", f"a.{suffix}")
    assert set(db) == {"one", "two"}


@each_kind
@pytest.mark.parametrize("harm", [lambda data: data[:-5], lambda data: b"?" + data[1:]])
def test_a_damaged_last_stream_imports_nothing(run, db, suffix, module, harm):
    Path(f"a.{suffix}").write_bytes(module.compress(b"one\n") + harm(module.compress(b"two\n")))
    assert "damaged or cut short" in run("import", "db", f"a.{suffix}", status=3).error
    assert len(db) == 0


@each_kind
def test_compressed_data_without_its_suffix_is_named(run, suffix, module):
    assert suffix in run("import", "db", "-", stdin=module.compress(b"one\n"), status=3).error


def test_a_download_that_was_already_unpacked_is_read(run, db):
    Path("a.txt.gz").write_text("one\n")
    run("import", "db", "a.txt.gz")
    assert set(db) == {"one"}
