"""A codec with a secret runs only the pickles that were signed with it."""

import contextlib
import copy
import dataclasses
import hmac
import pickle
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest
from click.testing import CliRunner

import dststore
from dststore import Codec, Foreign, SignatureError, field
from dststore.cli import main

SECRET = "correct horse é"
runs = []


def run():
    runs.append(1)
    return "ran"


class Planted:
    def __reduce__(self):
        return run, ()


@dataclasses.dataclass
class Box:
    item: object


def codec(secret=SECRET, **options):
    made = Codec(pickle=True, secret=secret, **options)
    made.register(Box)
    return made


def cycle(item):
    items = [item]
    items.append(items)
    return items


def with_attribute(item):
    box = Box(1)
    box.more = item
    return box


PLACES = {
    "alone": lambda item: item,
    "nested": lambda item: {"a": [(1, item)]},
    "key": lambda item: {item: 1},
    "field": Box,
    "attribute": with_attribute,
    "cycle": cycle,
    "graph": lambda item: cycle(Box(item)),
    "array": lambda item: np.array([item], object),
    "many": lambda item: [item, *map(range, range(20))],
}


@pytest.fixture(autouse=True)
def no_runs_yet():
    runs.clear()


@pytest.fixture
def db(path):
    with dststore.open(path, codec=codec()) as store:
        yield store


@pytest.mark.parametrize("place", PLACES.values(), ids=PLACES)
def test_only_its_own_pickles_run_wherever_they_are(db, place):
    value = place(Planted())
    for other in (codec(None), codec("another")):
        db.with_codec(other)["k"] = value
        for reader in (db.codec, db.codec.knowing(Box), codec(keep_unknown=True)):
            with pytest.raises(SignatureError, match="not run"):
                db.with_codec(reader)["k"]
            with pytest.raises(SignatureError):
                reader.loads(other.dumps(value))
    assert runs == []
    db.with_codec(db.codec.knowing(Box))["k"] = value
    db.with_codec(codec(SECRET.encode()))["k"]
    assert runs == [1]


def test_the_signature_is_as_documented():
    data = pickle.dumps(range(3), 5) + b"p"
    data += hmac.digest(SECRET.encode(), b"dststore.signed" + data, "sha256")
    stored = msgpack.packb([msgpack.ExtType(16, b"dststore.signed"), data])
    assert codec().dumps(range(3)) == stored
    assert codec().loads(stored) == range(3)


def test_no_altered_or_shortened_pickle_runs():
    signed = Codec(keep_unknown=True).loads(codec().dumps(Planted())).state
    states = [signed[:n] for n in range(len(signed))] + [signed + b"\0", None, "text", [signed]]
    states += [signed[:n] + bytes([signed[n] ^ 1]) + signed[n + 1 :] for n in range(len(signed))]
    forged = [Foreign("dststore.signed", state) for state in states]
    for value in [*forged, Foreign("dststore.pickle", signed), Foreign("dststore.graph", signed)]:
        with pytest.raises(SignatureError):
            codec().loads(Codec().dumps(value))
    assert runs == []


@pytest.mark.parametrize("place", [PLACES["alone"], cycle])
def test_storing_a_foreign_pickle_does_not_vouch_for_it(db, place):
    db["k"] = place(Foreign("dststore.pickle", pickle.dumps(Planted())))
    with pytest.raises(SignatureError):
        db["k"]
    assert runs == []


def test_a_codec_without_the_secret_runs_nothing_and_carries_the_value(db):
    db["k"] = Planted()
    for other in (Codec(), Codec(pickle=True)):
        with pytest.raises(dststore.Error, match=r"a signed pickle; .*secret="):
            db.with_codec(other)["k"]
    carrier = db.with_codec(Codec(keep_unknown=True))
    carrier["copy"] = carrier["k"]
    assert runs == []
    assert db["copy"] == "ran"


@pytest.mark.parametrize("is_indexed", [False, True])
def test_searches_look_into_signed_pickles_alone(db, is_indexed):
    if is_indexed:
        db.create_index("n")
    db.update(a={"n": 1, "cycle": cycle(0)}, b={"n": 2, "cycle": cycle(0)}, c={"n": range(1)})
    assert list(db.find(n=1).keys()) == ["a"]
    db.with_codec(codec(None)).update(d={"n": Planted()}, e=cycle(Planted()))
    with pytest.raises(SignatureError):
        list(db.find(field("n") == "ran"))
    assert db.check() == []
    db.compact()
    assert runs == []


def test_a_unique_index_refuses_a_field_inside_a_signed_pickle(db):
    db.create_index("n", unique=True)
    for value in ({"n": 1, "cycle": cycle(0)}, {"n": range(1)}):
        with pytest.raises((dststore.Error, TypeError, ValueError), match="pickle"):
            db["k"] = value


def test_queues_and_watchers_verify(db):
    db.queue("q").put(range(3))
    assert db.queue("q").claim(0).value == range(3)
    with db.watch(timeout=0) as watcher:
        db.with_codec(codec(None))["k"] = Planted()
        with pytest.raises(SignatureError):
            _ = next(watcher).value
    db.with_codec(codec(None)).queue("q").put(Planted())
    assert db.queue("q").claim(0) is None
    (failed,) = db.queue("q").failed()
    with pytest.raises(SignatureError):
        _ = failed.value
    assert runs == []


def test_memoize_warns_once_and_computes_again(db):
    db.with_codec(codec(None)).memoize(name="f")(lambda: Planted())()
    function = db.memoize(name="f")(lambda: range(3))
    with pytest.warns(RuntimeWarning, match="not signed") as caught:
        assert [function(), function()] == [range(3)] * 2
    assert (len(caught), tuple(function.cache_info()), runs) == (1, (1, 1), [])


def test_a_worker_gets_the_secret_with_the_table(db):
    db["k"] = range(3)
    with pickle.loads(pickle.dumps(db)) as sent:
        assert sent["k"] == range(3)
    assert db.with_codec(copy.deepcopy(db.codec))["k"] == range(3)


@pytest.mark.parametrize("secret", [SECRET, None])
def test_the_secret_is_never_stored_or_shown(db, path, secret):
    writer = db.with_codec(codec(secret))
    for holder in (db, db.table("t"), db.queue("q"), db.codec, db.codec.dumps, db.get):
        for place in (PLACES["alone"], Box, cycle, lambda item: SimpleNamespace(item=item)):
            with pytest.raises(TypeError, match="never stored") as caught:
                writer["k"] = place(holder)
            assert "horse" not in f"{caught.value} {holder!r} {vars(db.codec)}"
        with contextlib.suppress(TypeError):
            writer["k"] = with_attribute(holder)
    assert b"horse" not in path.read_bytes()


def test_bad_secrets_are_refused():
    for empty in ("", b""):
        with pytest.raises(ValueError, match="empty"):
            Codec(pickle=True, secret=empty)
    with pytest.raises(ValueError, match="pickle=True"):
        Codec(secret=SECRET)
    with pytest.raises(TypeError, match=r"not int$"):
        Codec(pickle=True, secret=1234)


def test_export_and_import_carry_a_signed_pickle_without_running_it(db, path, tmp_path):
    db.update(plain=Planted(), graph=cycle(Box(range(3))))
    rows, target = tmp_path / "rows.jsonl", tmp_path / "target.db"
    for command in (["export", path, rows], ["import", target, rows]):
        assert CliRunner().invoke(main, list(map(str, command))).exit_code == 0
    assert runs == []
    with dststore.open(target, codec=codec()) as copied:
        assert (copied["plain"], copied["graph"][0]) == ("ran", Box(range(3)))
