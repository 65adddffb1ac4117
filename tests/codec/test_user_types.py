import collections
import dataclasses
import datetime as dt
import enum
import pickle
from fractions import Fraction

import numpy as np
import pytest

import dststore
from dststore import Codec, Foreign
from tests.oracles import exactly, nested


@dataclasses.dataclass(frozen=True)
class Point:
    x: object
    y: object = 0


@dataclasses.dataclass(frozen=True)
class LabelledPoint(Point):
    label: str = ""


@dataclasses.dataclass(slots=True, kw_only=True)
class Order:
    lines: list
    placed: dt.date
    total: int = dataclasses.field(init=False, default=0)


def codec_of(*kinds, **options):
    codec = Codec(**options)
    for kind in kinds:
        codec.register(kind)
    return codec


def reread(path, value, writer, reader=None):
    with dststore.open(path, codec=writer) as db:
        db["key"] = value
    with dststore.open(path, "r", codec=reader or writer) as db:
        return db["key"]


def test_a_dataclass_round_trips_anywhere_in_a_value(path):
    order = Order(lines=[Point(1.0, (Point(2),))], placed=dt.date(2024, 1, 1))
    order.total = 5
    value = {Point(1): [order, {Point(True)}], "child": LabelledPoint(1, 2, "a")}
    assert exactly(reread(path, value, codec_of(Point, LabelledPoint, Order))) == exactly(value)


def test_register_is_a_decorator(path):
    codec = Codec()

    @codec.register
    @dataclasses.dataclass
    class Empty:
        pass

    assert reread(path, Empty(), codec) == Empty()


def test_a_numpy_array(path):
    codec = Codec()
    codec.register(
        np.ndarray,
        lambda array: (array.dtype.str, array.shape, array.tobytes()),
        lambda state: np.frombuffer(state[2], state[0]).reshape(state[1]),
    )
    array = np.arange(6, dtype="float32").reshape(2, 3).T
    np.testing.assert_array_equal(reread(path, [array], codec)[0], array, strict=True)


def test_a_registered_subclass_of_a_supported_type_keeps_its_type(path):
    Pair = collections.namedtuple("Pair", "left right")
    Level = enum.IntEnum("Level", "LOW HIGH")
    codec = Codec()
    codec.register(Pair, list, Pair._make)
    codec.register(Level, int, Level)
    codec.register(collections.Counter, dict, collections.Counter)
    value = [Pair(1, (2,)), Level.HIGH, collections.Counter("aab")]
    assert exactly(reread(path, value, codec)) == exactly(value)


def test_an_unregistered_subclass_comes_back_as_its_registered_base(path):
    class Half(Fraction):
        pass

    codec = Codec()
    codec.register(Fraction, str, Fraction)
    assert exactly(reread(path, Half(1, 2), codec)) == exactly(Fraction(1, 2))


def test_a_class_can_be_renamed_and_gain_a_field(path):
    later = Codec()
    later.register(LabelledPoint, name="Point")
    assert reread(path, Point(1, 2), codec_of(Point), later) == LabelledPoint(1, 2, "")


def test_tables_snapshots_and_pickled_handles_share_the_codec(path):
    with dststore.open(path, codec=codec_of(Point)) as db:
        db.table("points")["key"] = Point(1)
        with db.snapshot() as view, pickle.loads(pickle.dumps(db)) as twin:
            assert view.table("points")["key"] == twin.table("points")["key"] == Point(1)


def test_one_stores_codec_does_not_leak_into_another(path, tmp_path):
    reread(path, Point(1), codec_of(Point))
    with dststore.open(tmp_path / "other.db") as other, pytest.raises(TypeError, match="Point"):
        other["key"] = Point(1)


def test_without_the_codec_only_reading_that_value_fails(path):
    reread(path, [Point(1)], codec_of(Point))
    with dststore.open(path) as db:
        for read in (db.__getitem__, db.get, db.pop):
            with pytest.raises(dststore.Error, match=r"store\.db.*'Point'.*codec") as caught:
                read("key")
            assert not isinstance(caught.value, dststore.CorruptError)
        db.compact()
        assert ("key" in db, list(db), db.check()) == (True, ["key"], [])
    with dststore.open(path, codec=codec_of(Point)) as db:
        assert db["key"] == [Point(1)]


def test_an_unknown_type_can_be_carried_through_as_foreign(path, tmp_path):
    value = {Point(1): Point(Point((2,)))}
    foreign = reread(path, value, codec_of(Point), Codec(keep_unknown=True))
    assert foreign == {
        Foreign("Point", {"x": 1, "y": 0}): Foreign(
            "Point", {"x": Foreign("Point", {"x": (2,), "y": 0}), "y": 0}
        )
    }
    assert reread(tmp_path / "copy.db", foreign, None, codec_of(Point)) == value


def test_foreign_compares_by_name_and_state():
    foreign = Foreign("Point", [1])
    assert foreign not in (Foreign("Other", [1]), Foreign("Point", [2]), ("Point", [1]))
    assert repr(foreign) == "Foreign('Point', [1])"
    assert pickle.loads(pickle.dumps(foreign)) == foreign


def test_a_name_in_the_file_is_never_imported_or_called(db):
    db["key"] = Foreign("builtins.int", "7")
    with pytest.raises(dststore.Error, match=r"'builtins\.int'"):
        db["key"]


@pytest.mark.parametrize("failure", [KeyError, ValueError, StopIteration])
def test_a_failing_decoder_is_neither_damage_nor_a_missing_key(path, failure):
    def decode(state):
        raise failure("in the decoder")

    codec = Codec()
    codec.register(Fraction, str, decode)
    with dststore.open(path, codec=codec) as db:
        db["key"] = Fraction(1, 2)
        for read in (lambda: db.get("key"), lambda: list(db.values())):
            with pytest.raises(dststore.Error, match=r"'Fraction'.*in the decoder") as caught:
                read()
            assert type(caught.value) is dststore.Error
            assert type(caught.value.__cause__) is failure


def test_a_failing_encoder_leaves_the_transaction_usable(path):
    codec = Codec()
    codec.register(Fraction, lambda fraction: 1 / fraction.numerator, Fraction)
    with dststore.open(path, codec=codec) as db:
        with db.transaction():
            db["before"] = 1
            with pytest.raises(ZeroDivisionError):
                db["bad"] = Fraction(0)
            db["after"] = 2
        assert dict(db) == {"before": 1, "after": 2}


def test_a_codec_may_use_the_store(path):
    codec = Codec()
    with dststore.open(path, codec=codec) as db:
        codec.register(Fraction, lambda half: db.setdefault("half", [1, 2]), lambda _: db["half"])
        db["key"] = ["outer", Fraction(1, 2)]
        assert db["key"] == ["outer", [1, 2]]


def test_registered_types_count_towards_the_limit_on_nesting(path):
    codec = codec_of(Point)
    codec.register(Fraction, lambda itself: itself, Fraction)
    with dststore.open(path, codec=codec) as db:
        for value in (Fraction(1), nested(Point, 257)):
            with pytest.raises(ValueError, match="256"):
                db["key"] = value


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((Point(1),), {}, TypeError, "takes a class, not Point"),
        ((Fraction,), {}, TypeError, "both encode and decode"),
        ((Fraction, str), {}, TypeError, "both encode and decode"),
        ((dict, list, dict), {}, ValueError, "dict is one of msgpack's own"),
        ((Order,), {"name": "Point"}, ValueError, "'Point' is taken"),
        ((Order,), {"name": 5}, TypeError, "name.*int"),
    ],
)
def test_a_bad_registration_is_refused(arguments, options, error, message):
    with pytest.raises(error, match=message):
        codec_of(Point).register(*arguments, **options)
