"""Where a sync covers only what was stored through its own map, as on Windows."""

import mmap
from types import SimpleNamespace

import pytest

import dststore
from dststore import system
from dststore.storage import layout
from dststore.storage.file import DiskFile

PAGE = mmap.PAGESIZE

pytestmark = pytest.mark.skipif(not system.HAS_BYTE_LOCKS, reason="needs locks on bytes")


@pytest.fixture
def stored(monkeypatch):
    """The offsets that have been stored to again."""

    def adopt(medium, memory, start, stop, adopt=DiskFile.adopt):
        def store(at, word):
            assert word == memory.load(at)
            offsets.append(at)

        adopt(medium, SimpleNamespace(load=memory.load, store=store), start, stop)

    offsets = []
    monkeypatch.setattr(system, "SYNCS_OTHERS_STORES", False)
    monkeypatch.setattr(DiskFile, "adopt", adopt)
    return offsets


def state_of(path):
    return int.from_bytes(path.read_bytes()[layout.STATE :][:8], "little") >> 24


@pytest.mark.parametrize("durable", [False, True])
def test_a_sync_covers_the_records_of_another_handle(stored, path, durable):
    with dststore.open(path) as other, dststore.open(path, durable=durable) as db:
        for number, size in enumerate([1, 5000, 3, 40_000, 700, 700, 9000]):
            other[number] = b"\xfe\xfd" * size
        stored.clear()
        db.put("own", 1) if durable else db.sync()
        content = path.read_bytes()
        pages = {
            at for at in range(0, len(content), PAGE) if b"\xfe\xfd" * 8 in content[at:][:PAGE]
        }
        assert len(pages) > 20 and pages <= {at - at % PAGE for at in stored}


def test_a_sync_without_the_lock_stores_to_no_node(stored, path):
    with dststore.open(path) as other, dststore.open(path) as db:
        other.update(dict.fromkeys(range(5000)))
        stored.clear()
        db.sync()
        volume = db._view().volume
        record, slabs = volume.log.read(layout.LOG_START), []
        while record is not None:
            slabs += [range(record.value_at, record.end)] * (record.kind == layout.SLAB)
            record = volume.log.parse(record.end, volume.header.get(layout.TAIL))
    assert max(map(len, slabs)) > 2 * PAGE and stored
    assert not [at for at in stored if any(at in slab for slab in slabs)]


def test_only_the_last_handle_to_close_calls_the_file_clean(stored, path):
    with dststore.open(path) as last:
        with dststore.open(path) as first:
            last["a"], first["b"] = 1, 2
        assert state_of(path) == layout.UNCLEAN
    assert state_of(path) == layout.CLEAN
