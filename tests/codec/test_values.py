import collections
import dataclasses
import datetime as dt
import enum
import math
import uuid
from decimal import Decimal
from zoneinfo import ZoneInfo

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dststore
from dststore.codec.extensions import Extensions
from dststore.codec.values import Values
from tests import strategies
from tests.oracles import exactly

PARIS = ZoneInfo("Europe/Paris")
# Where msgpack changes format, and where the log does.
LENGTHS = [0, 1, 15, 16, 31, 32, 255, 256, *range(2042, 2050), 65_535, 65_536]
INTEGERS = [
    sign * (1 << bits) + step
    for sign in (1, -1)
    for bits in (0, 5, 7, 8, 15, 16, 31, 32, 63, 64, 71, 72, 1000)
    for step in (-1, 0, 1)
]
HASHABLES = [
    *(None, True, False, 0, -1, 1 << 64, -(1 << 63) - 1),
    *(0.0, -0.0, 1.0, 0.1, 5e-324, math.inf, -math.inf, math.nan),
    *("", "\0", "é日😀", "\udc80", "\ud83d\ude00", b"", b"\xff"),
    *((), ((),), (1, "a"), frozenset(), frozenset({(1,), frozenset({2})})),
    *(dt.date.min, dt.date.max, dt.datetime.min, dt.datetime.max, dt.time.min, dt.time.max),
    dt.datetime.min.replace(tzinfo=dt.timezone(dt.timedelta(hours=5))),
    dt.datetime.max.replace(tzinfo=PARIS),
    dt.datetime(2024, 1, 1, tzinfo=dt.timezone.utc),
    dt.datetime(2024, 1, 1, tzinfo=dt.timezone(dt.timedelta(microseconds=-1), "odd")),
    dt.datetime(2024, 3, 31, 2, 30, tzinfo=PARIS),  # A time that the clocks skipped,
    dt.datetime(2024, 10, 27, 2, 30, tzinfo=PARIS),  # and one that they showed twice.
    dt.datetime(2024, 10, 27, 2, 30, tzinfo=PARIS, fold=1),
    *(dt.time(1, tzinfo=PARIS), dt.time(1, fold=1), dt.time(1, tzinfo=dt.timezone.utc)),
    *(dt.timedelta.min, dt.timedelta.max, -dt.timedelta.resolution),
    *map(Decimal, ["0", "-0", "1.10", "1E+30", "-Infinity", "NaN12", "0." + "1234567890" * 9]),
    *(uuid.UUID(int=0), uuid.UUID(int=(1 << 128) - 1)),
]


def assert_round_trips(db, value):
    db["key"] = value
    assert exactly(db["key"]) == exactly(value)


def test_any_value_round_trips(db):
    @given(strategies.values)
    def round_trip(value):
        assert_round_trips(db, value)

    round_trip()


def test_every_type_round_trips_in_every_container(db):
    for item in HASHABLES:
        for value in (item, [item], (item,), {item}, frozenset({item}), {item: [{"k": (item,)}]}):
            assert_round_trips(db, value)
    for value in ([], {}, set(), [[]], Decimal("sNaN"), {"z": 1, "a": 2, 0: 3}):
        assert_round_trips(db, value)


def test_every_way_of_reading_gives_the_same_value_after_reopening(path):
    with dststore.open(path) as db:
        db.update(enumerate(HASHABLES))
    with dststore.open(path) as db:
        places = range(len(HASHABLES))
        for values in (
            db.get_many(places),
            [value for _, value in db.scan()],
            [value for _, value in sorted(db.items())],
            [db.pop(place) for place in places],
        ):
            assert exactly(values) == exactly(HASHABLES)


def test_sizes_on_either_side_of_a_change_of_format(db):
    for number in INTEGERS:
        assert_round_trips(db, number)
    for length in LENGTHS:
        for value in (b"b" * length, "s" * length, "é" * length):
            assert_round_trips(db, value)
    for length in (15, 16, 65_535, 65_536):
        db["key"] = value = (None,) * length
        assert db["key"] == value


def test_an_int_beyond_what_str_will_print(db):
    db["key"] = -(7**20_000)
    assert db["key"] + 7**20_000 == 0


def test_a_stored_value_shares_nothing_with_the_caller(db):
    inner = [1]
    db["key"] = [inner, inner]
    inner.append("after the put")
    db["key"][0].append("after the get")
    assert db["key"] == [[1], [1]]


def test_msgpacks_own_classes_cannot_pass_for_another_type(db):
    db["key"] = [msgpack.ExtType(1, b""), "not a tuple's item"]
    assert exactly(db["key"]) == exactly([(1, b""), "not a tuple's item"])


class Colour(str, enum.Enum):
    RED = "red"


class Level(enum.IntEnum):
    HIGH = 3


def reordered():
    ordered = collections.OrderedDict(a=1, b=2)
    ordered.move_to_end("a")
    return ordered


def subclassed(base, *arguments):
    return type("Child", (base,), {})(*arguments), base(*arguments)


@pytest.mark.parametrize(
    ("value", "base"),
    [
        (collections.Counter("aab"), {"a": 2, "b": 1}),
        (collections.defaultdict(list, a=[]), {"a": []}),
        (reordered(), {"b": 2, "a": 1}),
        (collections.namedtuple("Point", "x y")(1, 2), (1, 2)),
        (Colour.RED, "red"),
        (Level.HIGH, 3),
        (bytearray(b"ab"), b"ab"),
        (memoryview(b"abcdef")[::2], b"ace"),
        (memoryview(b"abcd").cast("H"), b"abcd"),
        subclassed(int, 1 << 70),
        subclassed(float, 1.5),
        subclassed(str, "\udc80"),
        subclassed(bytes, b"b"),
        subclassed(list, [1]),
        subclassed(set, [1]),
        subclassed(frozenset, [1]),
        subclassed(dt.datetime, 2024, 1, 2, 3),
        subclassed(dt.date, 2024, 1, 2),
        subclassed(dt.time, 1, 2),
        subclassed(dt.timedelta, 1, 2),
        subclassed(Decimal, "1.50"),
        subclassed(uuid.UUID, "0" * 32),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_subclass_comes_back_as_its_base(db, value, base):
    db.update(bare=value, inside={"k": [value]})
    assert exactly(db["bare"]) == exactly(base)
    assert exactly(db["inside"]) == exactly({"k": [base]})


class OnlyAnOffset(dt.tzinfo):
    """Enough for arithmetic, comparison and `isoformat`."""

    def utcoffset(self, when):
        return dt.timedelta(hours=2)


class NamedOffset(OnlyAnOffset):
    def tzname(self, when):
        return "home"


@pytest.mark.parametrize("zone", [NamedOffset(), OnlyAnOffset()], ids=["named", "nameless"])
def test_a_zone_of_the_users_own_keeps_its_offset(db, zone):
    db["key"] = moment = dt.datetime(2024, 1, 1, tzinfo=zone)
    assert db["key"].isoformat() == moment.isoformat()


@dataclasses.dataclass(frozen=True)
class Unregistered:
    number: int = 0


class Picklable:
    def __reduce__(self):
        raise AssertionError("pickle was tried")


@pytest.mark.parametrize(
    "item",
    [
        *(object(), range(3), len, int),
        *(enum.Enum("Plain", "ONE").ONE, Unregistered(), Picklable(), iter([]), PARIS),
    ],
    ids=lambda item: type(item).__name__,
)
def test_another_type_is_refused_by_name_before_a_byte_is_written(db, path, item):
    db["key"] = "before"
    before = path.read_bytes()
    for value in (item, [1, {"k": (item,)}], {item: 1}, {item}):
        with pytest.raises(TypeError, match=rf"\b{type(item).__name__}\b.*Codec"):
            db["key"] = value
    assert path.read_bytes() == before
    assert_round_trips(db, ["the packer is as good as new"])


plain_scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(1 << 63), (1 << 64) - 1),
    st.floats(),
    st.text(),
    st.binary(),
)
plain_values = st.recursive(
    plain_scalars,
    lambda items: st.lists(items, max_size=3) | st.dictionaries(st.text(), items, max_size=3),
    max_leaves=6,
)


def encode(value):
    packed = Values(Extensions(None)).encode(value)
    return packed if isinstance(packed, bytes) else b"".join(packed)


@given(plain_values)
def test_msgpacks_own_types_are_stored_as_msgpack_packs_them(value):
    assert encode(value) == msgpack.packb(value)


def test_the_short_cuts_give_msgpacks_bytes():
    numbers = [number for number in INTEGERS if -(1 << 63) <= number < 1 << 64]
    for value in numbers + [unit * length for unit in (b"b", "s", "é") for length in LENGTHS]:
        assert encode(value) == msgpack.packb(value)


def test_any_msgpack_reader_can_step_over_the_other_types():
    unpacker = msgpack.Unpacker()
    for item in HASHABLES:
        unpacker.feed(encode({item: {item}}) + b"\x2a")
        unpacker.skip()
        assert unpacker.unpack() == 42


def test_the_file_holds_those_bytes(db, path):
    db["key"] = value = {"name": "Ada", "born": 1815, "tags": ["x", None, 1.5]}
    assert msgpack.packb(value) in path.read_bytes()
