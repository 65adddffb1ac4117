import pytest

import dststore
from dststore import system


@pytest.mark.leaves_damage
def test_handles_that_close_together_leave_a_closed_file(path, tmp_path, monkeypatch):
    """In a file left unclean, a damaged last commit would pass for a torn one and be dropped."""
    first, second = dststore.open(path), dststore.open(path)
    first["first"] = 1
    steps = [lambda: second.put("second", "precious"), second.close]
    real_sync = system.sync

    def sync_then_let_the_other_go_on(*arguments):
        real_sync(*arguments)
        with monkeypatch.context() as patch:
            patch.setattr(system, "sync", real_sync)
            steps.pop(0)()

    monkeypatch.setattr(system, "sync", sync_then_let_the_other_go_on)
    first.close()
    monkeypatch.undo()
    assert second.closed

    copy = tmp_path / "copy.db"
    copy.write_bytes(path.read_bytes().replace(b"precious", b"previous"))
    with pytest.raises(dststore.CorruptError), dststore.open(copy) as db:
        db["second"]
