import io
import json
import sys
from dataclasses import dataclass

import pytest

import dststore
from dststore.cli import main


@dataclass
class Result:
    status: int
    raw: bytes
    error: str

    @property
    def out(self):
        return self.raw.decode()

    @property
    def lines(self):
        return self.out.splitlines()

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def run(tmp_path, monkeypatch, capsysbinary):
    """Runs a command in this process, in an empty folder, and holds it to the rules of failure."""
    monkeypatch.chdir(tmp_path)
    # The limit belongs to the process, which other tests share.
    monkeypatch.setattr(sys, "set_int_max_str_digits", lambda digits: None, raising=False)

    def run_command(*arguments, stdin=b"", status=0, hints=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as ended:
            main(list(arguments), prog_name="dststore")
        out, error = capsysbinary.readouterr()
        result = Result(ended.value.code, out, error.decode())
        assert result.status == status, result
        assert "dststore: unexpected" not in result.error
        if arguments:
            assert len(result.error.splitlines()) == (status != 0) + hints, result
        return result

    return run_command


@pytest.fixture
def db(tmp_path):
    """The store that commands know as "db", open beside them."""
    with dststore.open(tmp_path / "db") as store:
        yield store
