"""A registered class comes back as it went in, whatever its own code does to a new instance."""

import collections
import dataclasses
import enum
import functools
import itertools
import logging
import os
import re
import sys
import threading
import time
import typing
from dataclasses import InitVar, dataclass, field

import attrs
import pydantic
import pytest

import dststore
from dststore import Codec, Foreign
from tests.codec.generated import described
from tests.codec.test_user_types import codec_of, reread


def read_state(path, kind, state):
    return reread(path, Foreign(kind.__name__, state), None, codec_of(kind))


def state_of(path, value):
    return reread(path, value, codec_of(type(value)), Codec(keep_unknown=True)).state


class Colour(str, enum.Enum):
    RED = "red"


@dataclass
class Price:
    amount: int
    currency: str = "EUR"
    tags: list = field(default_factory=list)

    def __post_init__(self):
        self.amount *= 100
        self.tags.append("priced")


@dataclass
class Search:
    pattern: str

    def __post_init__(self):
        self.regex = re.compile(self.pattern)
        self.log = logging.getLogger("search")
        self.lock = threading.RLock()
        self.hits = collections.defaultdict(list)
        self.me = lambda: self


def test_a_value_with_only_its_fields_is_a_flat_dict_of_them(path):
    assert state_of(path, Price(3)) == {"amount": 300, "currency": "EUR", "tags": ["priced"]}
    assert reread(path, Price(3), codec_of(Price)) == Price(3)


def test_what_is_beside_the_fields_is_under_a_key_that_no_constructor_takes(path):
    price = Price(3)
    price.seen = [1]
    assert state_of(path, price)[None] == {"attributes": {"seen": [1]}}


def test_what_cannot_be_stored_is_derived_again(path):
    search = Search("a+")
    with search.lock:
        found = reread(path, search, codec_of(Search))
    assert found.regex == search.regex and found.log is search.log and found.me() is found
    assert found.hits.default_factory is list and found.lock is not search.lock


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda search: search.hits["a"].append(1), "hits"),
        (lambda search: setattr(search, "pattern", "b"), "regex"),
        (lambda search: setattr(search, "span", range(3)), "span"),
    ],
)
def test_what_would_come_back_different_is_refused_or_pickled(path, change, name):
    change(search := Search("a+"))
    with pytest.raises(TypeError, match=f"attribute '{name}'.*pickle=True"):
        reread(path, search, codec_of(Search))
    found = reread(path, search, codec_of(Search, pickle=True))
    assert getattr(found, name) == getattr(search, name) and found.me() is found


def test_an_attribute_that_was_deleted_stays_away(path):
    search = Search("a")
    del search.log
    assert not hasattr(reread(path, search, codec_of(Search)), "log")


def test_a_hook_that_has_nothing_to_add_does_not_run(path):
    numbers = itertools.count()

    @dataclass
    class Ticket:
        number: int = field(init=False)

        def __post_init__(self):
            self.number = next(numbers)
            self.label = f"#{self.number}"

    assert vars(reread(path, Ticket(), codec_of(Ticket))) == {"number": 0, "label": "#0"}
    assert next(numbers) == 1


@dataclass
class Leaf:
    name: str


@dataclass
class Tree:
    leaves: list

    def __post_init__(self):
        self.by_name = {leaf.name: leaf for leaf in self.leaves}
        for leaf in self.leaves:
            leaf.tree = self


@pytest.mark.parametrize("pickle", [False, True])
def test_the_links_that_a_hook_makes_are_made_again(path, pickle):
    tree, codec = Tree([Leaf("a"), Leaf("b")]), codec_of(Tree, Leaf, pickle=pickle)
    found = reread(path, tree, codec)
    assert found == tree and found.leaves[1].tree is found
    assert found.by_name["b"] is found.leaves[1]


def test_a_link_that_nothing_would_make_again_is_refused(path):
    with pytest.raises(TypeError, match="attribute 'tree'"):
        reread(path, Tree([Leaf("a")]).leaves[0], codec_of(Tree, Leaf))


@dataclass
class Wall:
    colour: Colour

    def __post_init__(self):
        self.colour = Colour(self.colour)


@pydantic.dataclasses.dataclass
class Door:
    colour: Colour
    user_id: int = pydantic.Field(default=0, alias="userId")


def test_a_class_may_give_a_field_its_type_again(path):
    assert read_state(path, Wall, {"colour": "red"}).colour is Colour.RED
    door = reread(path, Door("red", userId=5), codec_of(Door))
    assert door.colour is Colour.RED and door.user_id == 5
    wall = Wall("red")
    wall.colour = "red"
    assert type(reread(path, wall, codec_of(Wall)).colour) is str


class Cents:
    def __get__(self, instance, owner):
        return 0 if instance is None else instance._cents

    def __set__(self, instance, euros):
        instance._cents = euros * 100


@dataclass
class Fee:
    cents: int = Cents()


@dataclass(init=False)
class Handmade:
    name: str

    def __init__(self, name):
        self.name, self.size, self.lock = name, len(name), threading.Lock()


@dataclass
class Failure(Exception):
    code: int


@dataclass
class Lazy:
    name: str

    @functools.cached_property
    def lock(self):
        return threading.Lock()


@pytest.mark.parametrize("value", [Fee(3), Handmade("ab"), Failure(4)], ids=repr)
def test_descriptors_constructors_and_exceptions(path, value):
    found = reread(path, value, codec_of(type(value)))
    assert described(found) == described(value)
    assert getattr(found, "args", None) == getattr(value, "args", None)


def test_a_cache_that_cannot_be_stored_is_filled_again(path):
    lazy = Lazy("a")
    assert type(reread(path, lazy, codec_of(Lazy))) is Lazy and lazy.lock
    assert reread(path, lazy, codec_of(Lazy)).lock is not lazy.lock


@pytest.mark.parametrize("slots", [False, True])
def test_a_cached_hash_is_not_stored(path, slots):
    @attrs.frozen(cache_hash=True, slots=slots)
    class Token:
        raw: bytes = attrs.field(converter=bytes.fromhex)

    (token,) = tokens = {Token("aa")}
    assert reread(path, tokens, codec_of(Token)) == tokens
    assert state_of(path, token) == {"raw": b"\xaa"}


def test_a_base_whose_state_is_out_of_reach_is_refused(path):
    @dataclass
    class Queue(collections.deque):
        name: str

    with pytest.raises(TypeError, match=r"holds as a collections\.deque"):
        reread(path, Queue("a"), codec_of(Queue))


# States that hold only the fields.


def test_a_class_that_changes_its_fields_can_gain_one(path):
    found = read_state(path, Price, {"amount": 300, "tags": ["priced"]})
    assert found == Price(3)
    assert read_state(path, Price, {"amount": 300}) == Price(3)


def test_gained_defaults_are_made_as_the_constructor_makes_them(path):
    @attrs.define
    class Box:
        width: int = attrs.field(converter=lambda width: width * 2)
        height: int = attrs.Factory(lambda self: self.width + 1, takes_self=True)
        depth: int = attrs.field(default="4", converter=int)

    class Pair(typing.NamedTuple):
        left: int
        right: int = 2

    class Note(pydantic.BaseModel):
        tags: list = pydantic.Field(default_factory=list)
        text: str
        _seen: int = 1
        _size: int

        def model_post_init(self, context):
            self._size = len(self.text)

    assert read_state(path, Box, {"width": 6}) == Box(3)
    assert read_state(path, Pair, {"left": 1}) == (1, 2)
    note = read_state(path, Note, [{"text": "ab"}, [], None, None])
    assert described(note) == described(Note(text="ab")) and repr(note) == repr(Note(text="ab"))
    for kind in (Box, Pair):
        with pytest.raises(dststore.Error, match="lacks the field"):
            read_state(path, kind, {"depth": 1} if kind is Box else {"right": 1})


def test_attributes_are_derived_for_a_state_without_them(path):
    assert read_state(path, Search, {"pattern": "a+"}).regex.match("aa")
    assert read_state(path, Handmade, {"name": "abc"}).size == 3
    tree = reread(path, Foreign("Tree", {"leaves": [Leaf("a")]}), codec_of(Tree, Leaf))
    assert tree.by_name["a"].tree is tree


@dataclass
class Counted:
    items: list

    def __post_init__(self):
        self.items.append("end")
        self.count = len(self.items)


@dataclass
class Salted:
    salt: InitVar[int] = 0

    def __post_init__(self, salt):
        self.hashed = salt * 7


@dataclass
class Name:
    text: str

    def __post_init__(self):
        self.as_typed = self.text
        self.text = self.text.lower()


@pytest.mark.parametrize(
    ("value", "state"),
    [
        (Name("A"), {"text": "a"}),
        (Counted([]), {"items": ["end"]}),
        (Salted(3), {}),
        (Fee(3), {"cents": 3}),
    ],
)
def test_what_depends_on_lost_input_is_an_error_unless_it_was_stored(path, value, state):
    with pytest.raises(dststore.Error, match=r"'(count|hashed|as_typed)' is not stored|descriptor"):
        read_state(path, type(value), state)
    assert vars(reread(path, value, codec_of(type(value)))) == vars(value)


def test_a_field_that_was_given_up_is_an_error_unless_the_constructor_takes_it(path):
    @dataclass
    class Person:
        name: str = ""
        surname: InitVar[str] = ""

        def __post_init__(self, surname):
            self.name = self.name or surname

    assert read_state(path, Person, {"surname": "Ada"}).name == "Ada"
    with pytest.raises(dststore.Error, match="'age'"):
        read_state(path, Person, {"age": 3})


def test_a_model_brings_along_what_an_alias_names(path):
    hints = [typing.NewType("Paint", Colour), typing.TypeVar("Bound", bound=Colour)]
    if sys.version_info >= (3, 12):
        exec("type Paint = Colour | list[Paint]\ntype Of[T] = T | Colour", names := dict(globals()))
        hints += [names["Paint"], names["Of"][int]]
    for hint in hints:
        kind = pydantic.create_model("Room", paint=(hint, ...))
        assert reread(path, kind(paint="red"), codec_of(kind)).paint is Colour.RED


# Subclasses that are stored as their base.


def test_a_struct_sequence_keeps_the_fields_that_are_no_items(db, path):
    moment, status = db["key"] = time.gmtime(0), os.stat(path)
    assert db["key"] == (moment, status)
    assert db["key"][0].tm_zone == moment.tm_zone
    assert db["key"][1].st_mtime == status.st_mtime
    assert db["key"][1].st_mtime_ns == status.st_mtime_ns
    if hasattr(os, "statvfs"):
        with pytest.raises(TypeError, match="lose its f_fsid"):
            db["key"] = os.statvfs(path)
    db["key"] = os.terminal_size((80, 24))
    assert db["key"] == (80, 24)


class Secretive(list):
    __slots__ = ("__secret",)

    def __init__(self):
        self.__secret = 1


class Shadowed(dict):
    def __init__(self):
        self["size"], self.size = 1, 2


class ManyValued(dict):
    def items(self):
        return [(key, values[0]) for key, values in super().items()]


@pytest.mark.parametrize("value", [Secretive(), Shadowed(), ManyValued(a=[1, 2])], ids=repr)
def test_state_that_the_base_has_no_place_for_is_refused(db, value):
    with pytest.raises(TypeError, match="would lose"):
        db["key"] = value


def test_a_subclass_of_a_registered_class_may_not_add_items(path):
    child = dataclasses.make_dataclass("Child", [], bases=(Leaf, dict))("a")
    child["key"] = 1
    with pytest.raises(TypeError, match="holds as a dict"):
        reread(path, child, codec_of(Leaf))
