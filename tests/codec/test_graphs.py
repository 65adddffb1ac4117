"""With pickle, what a value shares is shared again when it is read."""

import collections
import dataclasses
import datetime as dt
import pickle
import random
import threading
from fractions import Fraction

import pytest

import dststore
from dststore import Codec, Foreign
from tests.codec.test_user_types import codec_of, reread


class Person:
    def __init__(self, friends=None):
        self.friends = [] if friends is None else friends


@dataclasses.dataclass(eq=False)
class Node:
    friends: list = dataclasses.field(default_factory=list)


def shape(value, numbers):
    """The graph, with each mutable object numbered at its first visit."""
    if isinstance(value, tuple):
        return [shape(item, numbers) for item in value]
    if isinstance(value, int):
        return value
    if id(value) in numbers:
        return f"#{numbers[id(value)]}"
    numbers[id(value)] = len(numbers)
    parts = value if isinstance(value, (list, dict)) else [value.friends]
    parts = parts.values() if isinstance(parts, dict) else parts
    return type(value), [shape(part, numbers) for part in parts]


def random_graph(chance):
    kinds = chance.sample([list, dict, Person, Node, collections.OrderedDict], chance.randint(1, 3))
    nodes = [chance.choice(kinds)() for _ in range(chance.randint(1, 7))]
    for step in range(chance.randint(0, 9)):
        source, target = chance.choice(nodes), chance.choice(nodes)
        target = chance.choice([target, target, (target, step), getattr(target, "friends", step)])
        if isinstance(source, dict):
            source[step] = target
        else:
            getattr(source, "friends", source).append(target)
    return nodes[: chance.randint(1, 3)]


def test_any_graph_has_the_shape_that_pickle_gives_it(path):
    with dststore.open(path, codec=codec_of(Node, pickle=True)) as db:
        for seed in range(1500):
            db["key"] = graph = random_graph(random.Random(seed))
            assert shape(db["key"], {}) == shape(pickle.loads(pickle.dumps(graph)), {}), seed


BLOB = bytes(range(256)) * 40


@pytest.mark.parametrize(
    "value",
    [
        [Person(BLOB) for _ in range(500)],
        [Person(BLOB) for _ in range(5)],
        [Person(number) for number in range(500)],
        [Node(BLOB) for _ in range(50)],
        [Node([number]) for number in range(500)] * 2,
        [BLOB] * 50,
        [tuple(range(1000))] * 50,
    ],
    ids=range(7),
)
def test_it_takes_about_the_room_that_pickle_does(value):
    packed = codec_of(Node, pickle=True).dumps(value)
    assert len(packed) < 1.5 * len(pickle.dumps(value, 5))


def test_what_cannot_change_may_repeat_in_a_plain_value(path):
    value = [(1, 2), "x" * 300, dt.date.min, Fraction(1, 2), frozenset({1})] * 3
    assert reread(path, value, Codec(pickle=True), Codec()) == value


def test_a_lone_pickle_leaves_the_rest_readable(path):
    found = reread(path, {"n": 1, "r": range(3)}, Codec(pickle=True), Codec(keep_unknown=True))
    assert found == {"n": 1, "r": Foreign("dststore.pickle", pickle.dumps(range(3), 5))}


def test_registered_types_keep_their_names_and_converters_in_a_pickle(path):
    before = dataclasses.make_dataclass("Local", ["friends"], frozen=True)
    after = dataclasses.make_dataclass("Later", ["friends", ("age", int, 7)], frozen=True)
    writer, reader = codec_of(before, pickle=True), Codec(pickle=True)
    reader.register(after, name="Local")
    for codec in (writer, reader):
        codec.register(Fraction, str, str)
    local, loop = before(1), [Fraction(1, 2), collections.defaultdict(lambda: 0, a=1)]
    loop += [loop, local, {local}, Person(local)]
    found = reread(path, loop, writer, reader)
    assert found[:2] == ["1/2", {"a": 1}] and found[2] is found
    assert found[3] == after(1, 7) and found[3] in found[4] and found[5].friends is found[3]
    for codec, message in ((Codec(pickle=True), "'Fraction'.*registers"), (Codec(), "pickled")):
        with pytest.raises(dststore.Error, match=message):
            reread(path, loop, writer, codec)


def test_a_converter_is_not_given_half_of_a_cycle(path):
    codec = Codec(pickle=True)
    codec.register(Person, lambda person: person.friends, lambda friends: Person(list(friends)))
    person = Person()
    person.friends.append(person)
    found = reread(path, person.friends, codec)
    assert found[0].friends is found


def test_what_pickle_refuses_in_a_shared_value_is_a_type_error(path):
    shared = [threading.Lock()]
    with pytest.raises(TypeError, match=r"pickle refuses it too.*lock"):
        reread(path, [[]] * 2 + [shared], Codec(pickle=True))
