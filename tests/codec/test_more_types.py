"""Paths and numbers, classes that declare their fields, pickles, and what is refused."""

import collections
import dataclasses
import datetime as dt
import enum
import functools
import pathlib
import pickle
import threading
import typing
from fractions import Fraction

import attrs
import pandas as pd
import pydantic
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dststore
from dststore import Codec, Foreign
from tests.codec.test_user_types import codec_of, reread
from tests.oracles import exactly

PATHS = st.sampled_from([pathlib.Path, pathlib.PurePosixPath, pathlib.PureWindowsPath]).flatmap(
    lambda kind: st.builds(kind, st.text("ab/é\udc80 "))
)


def test_paths_and_numbers_need_no_codec(db):
    @given(PATHS | st.complex_numbers() | st.fractions())
    def round_trip(value):
        db["key"] = nested = [value, {"k": (value,)}, {value}]
        assert exactly(db["key"]) == exactly(nested)

    round_trip()


class Colour(enum.Enum):
    RED = object()
    GREEN = 2


class Rights(enum.IntFlag):
    READ = 1
    WRITE = 2


class Pair(typing.NamedTuple):
    left: int
    right: object = None


@attrs.frozen
class Price:
    _cents: int = attrs.field(converter=lambda euros: euros * 100)
    note: str = attrs.field(init=False, default="")


class Size(str, enum.Enum):
    LARGE = "L"


class Line(pydantic.BaseModel):
    size: Size
    count: int = pydantic.Field(1, alias="n")

    @pydantic.field_validator("count")
    @classmethod
    def doubled(cls, count):
        return 2 * count


class Basket(pydantic.BaseModel, extra="allow"):
    lines: dict[str, list[Line | None]]
    _seen: int = 0


class Names(pydantic.RootModel[list[str]]):
    pass


def test_classes_that_declare_their_fields_need_only_be_registered(path):
    codec = codec_of(Colour, Rights, Pair, Price, Basket, Names)

    @given(st.integers(), st.sampled_from(Colour), st.integers(0, 3).map(Rights))
    def round_trip(number, colour, rights):
        basket = Basket(lines={"a": [Line(size="L", n=number), Line(size="L")]}, gift=colour)
        basket._seen = number
        value = [colour, {rights: Pair(number, Price(number))}, basket, Names(["a"])]
        db["key"] = value
        assert db["key"] == value and exactly(db["key"]) == exactly(value)
        assert db["key"][2].model_dump(exclude_unset=True) == basket.model_dump(exclude_unset=True)

    with dststore.open(path, codec=codec) as db:
        round_trip()


def test_a_model_can_gain_a_field_with_a_default_and_no_other(path):
    def reader(**fields):
        codec = Codec()
        codec.register(pydantic.create_model("Note", **fields))
        return codec

    old = pydantic.create_model("Note", text=(str, ...))
    later = reader(text=(str, ...), tags=(list, []))
    assert reread(path, old(text="a"), codec_of(old), later).model_dump() == {
        "text": "a",
        "tags": [],
    }
    for fields in ({"text": (str, ...), "id": (int, ...)}, {}):
        with pytest.raises(dststore.Error, match=r"field '(id|text)'"):
            reread(path, old(text="a"), codec_of(old), reader(**fields))


@dataclasses.dataclass
class User:
    name: object

    @functools.cached_property
    def initial(self):
        return self.name[0]


@dataclasses.dataclass
class Admin(User):
    rights: tuple = ()


class Guest(User):
    pass


class Tagged(dict):
    def __init__(self):
        self.tag = 1


def with_attribute(value):
    value.extra = 1
    return value


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (Admin("a", ("all",)), r"Admin, .*lose its rights; call register\(Admin\)"),
        (with_attribute(Guest("a")), r"Guest, .*lose its extra"),
        (Tagged(), r"Tagged, .*plain dict it would lose its tag.*pickle=True"),
        (pd.Timestamp(1), r"Timestamp, .*nanoseconds.*to_numpy"),
        (pd.Timedelta(1), r"Timedelta, .*nanoseconds"),
        (pd.NaT, r"NaTType, .*missing time.*use None"),
        (Colour.GREEN, r"Colour; call register\(Colour\)"),
        ({"a": [0, (User({3: range(2)}),)]}, r"range at value\['a'\]\[1\]\[0\]\.name\[3\]; "),
        ([{range(2): 1}], r"range at value\[0\] \(in a key\)"),
        ([{range(2)}], r"range at value\[0\] \(in a set\)"),
        (pd.DataFrame({"a": [1]}), r"DataFrame; convert it, or .*Codec\(pickle=True\)"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_refusal_names_the_type_the_place_and_the_remedy(path, value, message):
    with dststore.open(path, codec=codec_of(User)) as db, pytest.raises(TypeError, match=message):
        db["key"] = value
    if value is not Colour.GREEN:
        assert repr(reread(path, value, codec_of(User, pickle=True))) == repr(value)


def test_a_subclass_that_adds_nothing_is_still_stored_as_its_base(path):
    guest = Guest("ann")
    assert guest.initial == "a"
    value = [guest, pd.Timestamp("2024-01-02 03:04:05.000006"), pd.Timedelta(seconds=1)]
    expected = [User("ann"), dt.datetime(2024, 1, 2, 3, 4, 5, 6), dt.timedelta(seconds=1)]
    assert exactly(reread(path, value, codec_of(User))) == exactly(expected)


def test_a_user_s_converters_come_first(path):
    codec = Codec(pickle=True)
    codec.register(User, lambda user: user.name, User)
    codec.register(complex, str, str)
    codec.register(dt.date, str, str)
    value = [Admin("a"), 1j, dt.date(2024, 1, 2)]
    assert reread(path, value, codec) == [User("a"), "1j", "2024-01-02"]
    assert reread(path, value[2:], codec) == ["2024-01-02"]


def test_pickle_keeps_subclasses_and_loops_and_leaves_plain_values_alone(path):
    loop = []
    loop.append(loop)
    value = [collections.Counter("aab"), Pair(1), Size.LARGE, bytearray(b"a"), range(3)]
    assert exactly(reread(path, value, Codec(pickle=True))) == exactly(value)
    found = reread(path, loop, Codec(pickle=True))
    assert found[0] is found
    plain = [(1, {2}), dt.date.min, Fraction(1, 2), collections.defaultdict(lambda: 0, a=1)]
    assert reread(path, plain, Codec(pickle=True), Codec()) == plain


def test_what_pickle_refuses_is_a_type_error(path):
    with pytest.raises(TypeError, match=r"lock at value\[0\], since pickle refuses it too"):
        reread(path, [threading.Lock()], Codec(pickle=True))


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


def test_nothing_is_unpickled_unasked(path):
    with pytest.raises(dststore.Error, match=r"pickled value; if you trust.*pickle=True"):
        reread(path, [Bomb()], Codec(pickle=True), Codec())
    (found,) = reread(path, [Bomb()], Codec(pickle=True), Codec(keep_unknown=True))
    assert found == Foreign("dststore.pickle", pickle.dumps(Bomb(), 5))


def test_a_pickled_handle_still_pickles(path):
    with (
        dststore.open(path, codec=Codec(pickle=True)) as db,
        pickle.loads(pickle.dumps(db)) as twin,
    ):
        twin["key"] = range(3)
        assert db["key"] == range(3)


@pytest.mark.parametrize(
    ("name", "state"),
    [
        ("Fraction", (1, 0)),
        ("Fraction", "1e999999999"),
        ("complex", (1,)),
        ("PosixPath", 7),
        ("numpy", ("|O", bytes(8))),
        ("numpy", ("|i1", 1000)),
        ("numpy", ("<f2", 1e30)),
        ("numpy", ("<U1", b"\xff" * 4)),
    ],
)
def test_a_forged_state_is_damage(db, name, state):
    db["key"] = Foreign(f"dststore.{name}", state)
    with pytest.raises(dststore.CorruptError):
        db["key"]
