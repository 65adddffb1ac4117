import os
import stat

import pytest

import dststore
from dststore.storage import layout
from tests.compaction.test_compact import details
from tests.damage import anatomy
from tests.damage.specimens import contents

pytestmark = pytest.mark.leaves_damage


@pytest.fixture
def target(tmp_path):
    return tmp_path / "salvaged.db"


def salvaged(path, image=None):
    """The report and the new store's contents, after `path` is given these bytes."""
    if image is not None:
        path.write_bytes(image)
    before = path.read_bytes(), path.stat().st_mtime_ns
    target = path.with_name("salvaged.db")
    report = dststore.salvage(path, target)
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before
    assert sorted(os.listdir(path.parent)) == [target.name, path.name]
    with dststore.open(target, "r") as db:
        assert db.check() == []
        return report, contents(db)


def spoil(path, text):
    """Change a byte of the record that holds `text`, and return that record."""
    image = bytearray(path.read_bytes())
    at = image.index(text)
    record = next(record for record in anatomy.records(image) if record.at <= at < record.end)
    image[at] ^= 1
    path.write_bytes(image)
    return record


def test_a_sound_store_is_copied_whole_with_nothing_to_report(specimen, path, target):
    report, tables = salvaged(path)
    assert tables == specimen.tables
    assert report == dststore.SalvageReport(sum(map(len, tables.values())), (), ())
    with dststore.open(path, "r") as db, dststore.open(target, "r") as copy:
        assert details(copy) == details(db)


def test_it_needs_neither_the_header_nor_any_node(specimen, path):
    image = bytearray(specimen.image)
    for at in anatomy.nodes(specimen.image):
        image[at : at + layout.NODE_SIZE] = b"\xff" * layout.NODE_SIZE
    image[: layout.LOG_START] = bytes(layout.LOG_START)
    report, tables = salvaged(path, image)
    assert tables == specimen.tables
    assert (report.damaged, report.lost_keys) == (((0, layout.LOG_START),), ())


def test_the_report_names_a_lost_write_and_its_place(path, index):
    with dststore.open(path, index=index) as db:
        db.update(before=1, key="earlier")
        db["key"] = "spoilt"
        db.table("other")[7, "key"] = "ruined"
        db["after"] = 2
    lost = [spoil(path, b"spoilt"), spoil(path, b"ruined")]
    report, tables = salvaged(path)
    assert tables == {None: {"before": 1, "key": "earlier", "after": 2}, "other": {}}
    assert report.keys == 3
    assert report.damaged == tuple((record.at, record.end - record.at) for record in lost)
    assert report.lost_keys == ((None, "key"), ("other", (7, "key")))


def test_a_key_whose_long_value_is_damaged_is_left_out(path):
    with dststore.open(path) as db:
        db.update(key="earlier", other=1)
        db["key"] = b"spoilt" * 1000
    record = spoil(path, b"spoilt")
    report, tables = salvaged(path)
    assert tables == {None: {"other": 1}}
    assert report.lost_keys == ((None, "key"),)
    assert report.damaged == ((record.value_at, record.value_end - record.value_at),)


@pytest.mark.parametrize("repeats", [1, 1000])
def test_a_lost_write_that_was_overwritten_is_no_lost_key(path, repeats):
    with dststore.open(path) as db:
        db["key"] = b"spoilt" * repeats
        db["key"] = "latest"
    spoil(path, b"spoilt")
    report, tables = salvaged(path)
    assert (tables, report.lost_keys, len(report.damaged)) == ({None: {"key": "latest"}}, (), 1)


def test_the_keys_of_a_table_whose_name_is_lost_get_a_table_of_their_own(path):
    with dststore.open(path) as db:
        db["key"] = 1
        db.table("spoilt")["key"] = 2
    record = spoil(path, b"spoilt")
    assert salvaged(path)[1] == {None: {"key": 1}, f"lost-table-{record.at}": {"key": 2}}


def test_the_report_covers_an_end_that_was_cut_off(path):
    with dststore.open(path) as db:
        db["kept"] = 1
        db["lost"] = "cut here"
    image = path.read_bytes()
    cut = image.index(b"cut here")
    report, tables = salvaged(path, image[:cut])
    assert tables == {None: {"kept": 1}}
    ((start, length),) = report.damaged
    assert start <= cut < start + length == anatomy.field(image, layout.COMMITTED)


def test_an_unfinished_transaction_is_left_out(db, path):
    db["key"] = "committed"
    with db.transaction():
        db["key"] = db["new"] = "unfinished"
        report, tables = salvaged(path)
    assert (tables, report.damaged) == ({None: {"key": "committed"}}, ())


def test_a_value_that_holds_a_store_does_not_pass_as_log(path):
    with dststore.open(path) as db:
        db["inner"] = 1
    inner = path.read_bytes()
    with dststore.open(path, "n") as db:
        db["outer"] = 2
        for shift in range(8):  # One of them is aligned as records are.
            db[f"spoilt {shift}"] = bytes(shift) + inner
    for shift in range(8):
        spoil(path, b"spoilt %d" % shift)
    assert salvaged(path)[1] == {None: {"outer": 2}}


def test_a_private_source_gives_a_private_store(db, path, target):
    path.chmod(0o600)
    dststore.salvage(path, target)
    assert stat.S_IMODE(target.stat().st_mode) == 0o600


def test_what_it_makes_of_a_read_only_source_can_be_written_to(db, path, target):
    path.chmod(0o444)
    dststore.salvage(path, target)
    assert stat.S_IMODE(target.stat().st_mode) == 0o644


def test_an_existing_target_is_refused(db, path, target):
    target.write_text("a letter")
    for existing in (target, path):
        with pytest.raises(FileExistsError):
            dststore.salvage(path, existing)
    assert target.read_text() == "a letter"


def test_a_source_that_never_was_a_store_is_refused(path, target):
    with pytest.raises(FileNotFoundError):
        dststore.salvage(path, target)
    path.write_text("a letter " * 1000)
    with pytest.raises(dststore.NotAStoreError):
        dststore.salvage(path, target)
    assert os.listdir(path.parent) == [path.name]
