import contextlib
import io
import random
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

import dststore
from dststore import field
from dststore.codec.keys import encode_key
from dststore.engine import compression
from dststore.engine.cursor import is_compressed
from tests.children import run_python
from tests.compressible import dictionaries_in, early_training, page, pages
from tests.crash import seam
from tests.crash.workload import version_of, without_total

PAGES = pages(60)


@pytest.fixture(autouse=True)
def quick():
    with early_training(), seam.without_syncs():
        yield


@pytest.fixture
def packed(path):
    with dststore.open(path, compress=True, auto_compact=False) as db:
        db.update(PAGES)
        assert dictionaries_in(path)
        yield db


def ratio(table):
    return table.stats().compression_ratio


# The setting


def test_it_is_stored_for_each_table(db, path):
    assert (db.compress, db.table("plain", compress=False).compress) == (False, False)
    assert version_of(path) == 1
    db.table("packed", compress=True).clear()
    with dststore.open(path) as other:
        assert (other.compress, other.table("packed").compress) == (False, True)
        other.drop_table("packed")
    assert not db.table("packed").compress


def test_turning_it_off_leaves_the_values_that_are_there(packed, path):
    before = ratio(packed)
    dststore.open(path, "r", compress=False).close()
    assert packed.compress
    dststore.open(path, compress=False).close()
    assert (packed.compress, ratio(packed), dict(packed)) == (False, before, PAGES)
    packed.update(PAGES)
    assert ratio(packed) == 1


@pytest.mark.parametrize("wrong", [1, "zstd"])
def test_it_is_true_false_or_none(db, path, wrong):
    before = path.read_bytes()
    for call in (lambda **kw: dststore.open(path, "n", **kw), db.compact):
        with pytest.raises(TypeError, match="compress"):
            call(compress=wrong)
    with pytest.raises(TypeError, match="compress"):
        db.table("new", compress=wrong)
    assert path.read_bytes() == before


# Dictionaries


@pytest.mark.parametrize("is_nested", [False, True])
def test_a_rollback_takes_its_dictionary_with_it(path, is_nested):
    with dststore.open(path, compress=True, auto_compact=False) as db:
        with db.transaction() if is_nested else contextlib.nullcontext():
            with contextlib.suppress(InterruptedError), db.transaction():
                db.update(PAGES)
                inside = db.snapshot()
                raise InterruptedError
            db["after"] = page(1)
        assert dictionaries_in(path)
        assert (dict(db), dict(inside), db.check()) == ({"after": page(1)}, PAGES, [])
        db.compact()
        assert (dictionaries_in(path), dict(db)) == (0, {"after": page(1)})


@pytest.mark.parametrize("kind", [dict, lambda items: list(items.items())], ids=["dict", "list"])
def test_a_load_trains_once_on_all_that_it_brings(path, tmp_path, kind):
    items = {key: page(key, topic=key // 100) for key in range(400)}
    with dststore.open(path, compress=True) as db:
        db.update(kind(items))
        db["next"] = page(0)
        assert (dictionaries_in(path), dict(db)) == (1, items | {"next": page(0)})
        with dststore.open(tmp_path / "unforeseen", compress=True) as unforeseen:
            unforeseen.update(iter(items.items()))
            assert ratio(db) > 1.5 * ratio(unforeseen)


@pytest.mark.parametrize("last", [("key", object()), ("key",), None])
def test_a_load_that_fails_takes_its_dictionary_with_it(path, last):
    with dststore.open(path, compress=True) as db:
        with pytest.raises((TypeError, ValueError)):
            db.update([*pages(300).items(), last])
        db.update(PAGES)
        db.compact()
        assert (dictionaries_in(path), dict(db), db.check()) == (1, PAGES, [])


def test_a_load_converts_each_value_once(path):
    codec = dststore.Codec()
    codec.register(io.StringIO, name="stream", encode=io.StringIO.read, decode=io.StringIO)
    with dststore.open(path, compress=True, codec=codec) as db:
        db.update({key: io.StringIO(page(key)["text"]) for key in range(300)})
        assert all(db[key].read() == page(key)["text"] for key in range(300))


def test_a_dictionary_comes_through_the_upgrade_in_its_transaction(db, path):
    with db.transaction():
        db.table("packed", compress=True).update(PAGES)
    assert (version_of(path), dict(db.table("packed"))) == (2, PAGES)
    assert dictionaries_in(path)


def test_drift_brings_a_new_dictionary_and_compaction_drops_the_old(packed, path):
    packed.update(pages(150))
    packed.compact(compress=True)
    drifted, fitting = pages(150, topic=1), ratio(packed)
    for _ in range(200):  # About every other round draws the lot.
        packed.update(drifted)
        if ratio(packed) > 0.8 * fitting:
            break
    assert ratio(packed) > 0.8 * fitting
    before = dictionaries_in(path)
    packed.compact(compress=True)
    packed.compact()
    assert (dictionaries_in(path), dict(packed)) == (1, drifted)
    assert before > 1


@pytest.mark.parametrize("end", [lambda db: db.clear(), lambda db: db.compact(compress=False)])
def test_compaction_drops_a_dictionary_that_no_value_needs(packed, path, end):
    end(packed)
    packed.compact()
    assert dictionaries_in(path) == 0
    with dststore.open(path, compress=True) as db:
        db.update(PAGES)
        assert dictionaries_in(path)


def test_compacting_a_plain_store_to_a_compressed_one_uses_a_dictionary(any_db, path):
    """The upgrade copies the file while no value has the dictionary yet."""
    any_db.update(PAGES)
    any_db.compact(compress=True)
    assert (dictionaries_in(path), dict(any_db)) == (1, PAGES)
    assert ratio(any_db) > 3


def test_values_that_do_not_compress_cost_next_to_no_room(tmp_path):
    rng = random.Random(0)
    items = {key: rng.randbytes(rng.choice([8, 100, 3000])) for key in range(300)}
    items["long"] = rng.randbytes(70_000)
    ends = {}
    for compress in (False, True):
        with dststore.open(tmp_path / str(compress), index="tst", compress=compress) as db:
            db.update(items)
            assert dict(db) == items
            ends[compress] = db._view().nodes.horizon  # The file itself grows in steps.
    assert ends[True] < 1.03 * ends[False]


def is_stored_compressed(db, key):
    return is_compressed(db._view().find(b"", encode_key(key), 0))


def test_a_run_of_values_that_do_not_compress_is_seldom_tried_and_soon_forgotten(path):
    rng = random.Random(0)
    spy = mock.patch.object(compression, "frame_of", wraps=compression.frame_of)
    no_training = mock.patch.object(compression, "_TRAINED_FROM", 10**9)
    with dststore.open(path, compress=True) as db, no_training, spy as tried:
        for key in range(5000):
            db[key] = rng.randbytes(200)
        assert tried.call_count < 200
        db.update({("same size", key): "a" * 200 for key in range(150)})
        assert all(is_stored_compressed(db, ("same size", key)) for key in range(100, 150))
        db.update({key: rng.randbytes(200) for key in range(200)})
        db["longer"] = "a" * 500
        assert is_stored_compressed(db, "longer")


def test_short_values_do_not_count_against_longer_ones(path):
    with dststore.open(path, compress=True) as db:
        db.update(dict.fromkeys(range(200), 1), noise=random.Random(0).randbytes(200), a="a" * 200)
        assert is_stored_compressed(db, "a")


def test_long_values_that_are_stored_for_speed_come_back(packed):
    values = {count: [page(number) for number in range(count)] for count in (300, 700, 12_000)}
    packed.update(values)
    assert {count: packed[count] for count in values} == values
    assert ratio(packed) > 3


def test_long_text_without_repeats_still_shrinks(path):
    text = random.Random(0).randbytes(100_000).hex()
    with dststore.open(path, compress=True) as db:
        db["digits"] = text
        assert (db["digits"], ratio(db) > 1.5) == (text, True)


def test_the_most_compressible_values_come_back(packed):
    values = {size: bytes(size) for size in (65_000, 66_000, 3_000_000)}
    packed.update(values)
    assert {size: packed[size] for size in values} == values
    assert packed.stats().live_bytes < 50_000


# With the other features


def test_a_snapshot_outlives_its_dictionary(packed, path):
    with packed.snapshot() as before:
        packed.clear()
        packed.compact()
        packed.update(pages(60, topic=1))
        assert dict(before) == PAGES


@pytest.mark.parametrize("is_indexed", [False, True])
def test_searches_see_through_it(packed, is_indexed):
    if is_indexed:
        packed.create_index("rank")
    model = PAGES | {key: page(key + 100) for key in range(0, 60, 4)}
    packed.update(model)
    assert packed.find(rank=1).delete() == sum(each["rank"] == 1 for each in model.values())
    found = packed.find(field("rank") < 4)
    expected = {key: value for key, value in model.items() if value["rank"] in (0, 2, 3)}
    assert ("index on" in found.explain(), dict(iter(found))) == (is_indexed, expected)
    for name in ("rank", "text"):
        in_order = sorted(expected.items(), key=lambda item, at=name: (item[1][at], item[0]))
        assert list(found.order_by(name)) == in_order


def test_a_unique_index_sees_through_it(packed):
    with pytest.raises(dststore.DuplicateError):
        packed.create_index("rank", unique=True)
    packed.create_index("id", unique=True)
    with pytest.raises(dststore.DuplicateError):
        packed["new"] = page(59)
    packed[59] = page(1000)
    packed["new"] = page(59)
    assert list(packed.find(id=59).keys()) == ["new"]


def test_a_refused_put_may_be_the_one_that_trains(path):
    with dststore.open(path, compress=True) as db, db.transaction():
        db.create_index("id", unique=True)
        for key, value in PAGES.items():
            db[key] = value
            with pytest.raises(dststore.DuplicateError):
                db["again"] = value
    with dststore.open(path) as db:
        assert (dict(db), dictionaries_in(path) > 0) == (PAGES, True)


@pytest.mark.parametrize("compactions", [1, 2], ids=["by the log", "by comparing"])
@pytest.mark.parametrize("compress", [False, True])
def test_recompressing_is_no_change_to_a_watcher(packed, compress, compactions):
    with packed.watch(timeout=0) as watcher:
        packed["before"] = page(1)
        for _ in range(compactions):
            packed.compact(compress=compress)
        packed["after"] = page(2)
        seen = [(change.key, change.value) for change in watcher]
    assert seen == [("before", page(1)), ("after", page(2))]


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_size_limit_counts_what_is_stored(db, is_stored):
    counts = {}
    for compress in (False, True):
        table = db.table(str(compress), compress=compress, size_limit=None if is_stored else 15_000)
        table.set_limit(15_000 if is_stored else None)
        for key, value in pages(200).items():
            table[key] = value
            assert table[0] == page(0)  # So that it is renewed.
        assert dict(table) == {key: page(key) for key in table}
        assert db._view().keyspace(table._name).live_bytes <= 15_000
        counts[compress] = len(table)
    assert 1.5 * counts[False] < counts[True] < 200


def test_copies_are_compressed_too(packed, path, tmp_path):
    packed.backup(tmp_path / "backup")
    assert dststore.salvage(path, tmp_path / "salvaged").damaged == ()
    (tmp_path / "rebuilt").write_bytes(without_total(path.read_bytes()))
    for name in ("backup", "salvaged", "rebuilt"):
        for flag in "rw":
            with dststore.open(tmp_path / name, flag) as copy:
                assert (dict(copy), copy.compress, ratio(copy)) == (PAGES, True, ratio(packed))


def test_threads_can_read_at_once(packed, path):
    values = {("long", key): [page(key)] * 300 for key in range(4)} | PAGES
    packed.update(values)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with dststore.open(path, "r") as db, ThreadPoolExecutor(4) as pool:
            assert all(pool.map(lambda _: dict(db) == values, range(8)))
    finally:
        sys.setswitchinterval(interval)


# The package


def test_a_table_without_it_never_imports_the_package(path):
    program = """
        import atexit, sys
        atexit.register(lambda: print("zstandard" in sys.modules))  # It runs after the store's.
        import dststore
        db = dststore.open(sys.argv[1], compress=False)
        db.set_limit(10**6)
        db.create_index("id")
        db.update({key: {"id": key, "text": "a" * 100} for key in range(9)}, raw=b"\\xc1" * 99)
        db.compact(compress=False), db.stats(), db.check(), db.view("raw"), db.find(id=1).first()
        db.backup(db.path + ".backup"), dststore.salvage(db.path, db.path + ".salvaged")
    """
    assert run_python(program, path) == "False"


def test_without_the_package_the_error_says_what_to_install(packed, path, tmp_path):
    packed.table("plain")["key"] = "value"
    packed.close()
    before = path.read_bytes()
    program = """
        import sys
        sys.modules["zstandard"] = None
        import dststore
        path = sys.argv[1]
        with dststore.open(path) as db:
            assert (len(db), db.table("plain")["key"]) == (60, "value")
            for call in [
                lambda: dststore.open(path + ".new", compress=True),
                lambda: dststore.open(path, "n", compress=True),
                lambda: db.table("new", compress=True),
                lambda: db.table("plain").compact(compress=True),
                lambda: db[59],
                lambda: db.put(0, "a" * 100),
                lambda: db.compact(compress=True),
                lambda: db.backup(path + ".backup"),
                lambda: dststore.salvage(path, path + ".salvaged"),
            ]:
                try:
                    call()
                except dststore.Error as error:
                    print(type(error) is dststore.Error and "pip install zstandard" in str(error))
    """
    assert run_python(program, path).split() == ["True"] * 9
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_a_finalizer_can_be_the_first_to_use_it_at_exit(packed, path):
    program = """
        import sys, dststore
        class Owner:
            def __del__(self):
                self.db["late"] = [self.db[59], self.db.view(58)]
        owner = Owner()
        owner.db = dststore.open(sys.argv[1])
    """
    run_python(program, path)
    assert packed["late"] == [page(59), page(58)]


def test_a_dictionary_is_trained_on_values_of_all_ages(db):
    db.update((number, b"%040d" % number) for number in range(2000))
    samples = list(compression._samples(db._view().keyspace(b""), 8000))
    newer = sum(int(sample[2:]) >= 1000 for sample in samples)
    assert len(samples) / 4 < newer < len(samples) * 3 / 4
