"""Generated functions, whose every memoized call must give what the plain call gives."""

import collections
import dataclasses
import functools
import random
import types

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@dataclasses.dataclass
class Record:
    item: object


class Opaque:
    def __init__(self, item):
        self.item = item

    def get(self):
        return self.item


def put_item(holder, item):
    holder.item = item


def put_first(holder, item):
    holder[0] = item


def closing_over(item):
    def get():
        return item

    def put(new):
        nonlocal item
        item = new

    get.put = put
    return get


def beside_the_fields(item):
    record = Record(0)
    record.more = item
    return record


# How a variable holds an item, how code reads it from there, and how it is changed in place.
HOLDERS = [
    (lambda item: item, "{}", None),
    (lambda item: (item,), "{}[0]", None),
    (lambda item: [item], "{}[0]", put_first),
    (lambda item: [item] * 40, "{}[0]", put_first),
    (lambda item: {0: item, 1: None}, "{}[0]", put_first),
    (lambda item: collections.deque([item]), "{}[0]", put_first),
    (lambda item: collections.defaultdict(lambda: item), "{}.default_factory()", None),
    (lambda item: np.array([None, item], object)[::-1], "{}[0]", put_first),
    (Record, "{}.item", put_item),
    (beside_the_fields, "{}.more", lambda record, item: setattr(record, "more", item)),
    (lambda item: types.SimpleNamespace(item=item), "{}.item", put_item),
    (Opaque, "{}.item", put_item),
    (Opaque, "{}.get()", put_item),
    (lambda item: Opaque(item).get, "{}()", lambda method, item: put_item(method.__self__, item)),
    (lambda item: [item].copy, "{}()[0]", lambda method, item: put_first(method.__self__, item)),
    (lambda item: functools.partial(lambda x: x, item), "{}()", None),
    (lambda item: lambda default=item: default, "{}()", None),
    (closing_over, "{}()", lambda get, item: get.put(item)),
    (lambda item: functools.lru_cache(0)(closing_over(item)), "{}()", None),
    (lambda item: type("Local", (), {"item": item}), "{}.item", put_item),
]
ITEMS = [0, 1, 1.0, True, "1", b"1", None, (), {"a": 1, "b": 1}, {"b": 1, "a": 1}, abs, len]
LOGGING = ["pass", "log.append(x)", "count += 1", "log.append(len(log))", "[log][0].append(x)"]
WRAPPERS = [
    "function(*args, **kwargs)",
    "(function(*args, **kwargs), repr(held))",
    "function(held, *args[1:], **kwargs)",
    "function(*args, **{'y': held, **kwargs})",
    "(function(*args, **kwargs), list(kwargs))",
]
FACTORY = """
def factory(seen, default):
    log, count = [], 0
    def function(x, *rest, y=0, z=default, **more):
        nonlocal count
        {logging}
        return repr((x, rest, y, more, {seen}, {default}))
    return function
"""
DECORATOR = """
def decorator(function, held):
    return functools.wraps(function)(lambda *args, **kwargs: {})
"""


def compiled(source, name):
    names = {"functools": functools, "__name__": __name__}
    exec(source, names)
    return names[name]


class Family:
    """Functions of one source and one name, which differ only in what they can see."""

    def __init__(self, rng):
        self.rng = rng
        self.seen, self.default = rng.choices(HOLDERS, k=2)
        source = FACTORY.format(
            logging=rng.choice(LOGGING),
            seen=self.seen[1].format("seen"),
            default=self.default[1].format("z"),
        )
        self.factory = compiled(source, "factory")
        self.items = rng.sample(ITEMS, 3)
        self.changes = []

    def variable(self, holder):
        make, _, change = holder
        variable = make(self.rng.choice(self.items))
        self.changes += [functools.partial(change, variable)] if change else []
        return variable

    def member(self):
        rng = self.rng
        function = self.factory(self.variable(self.seen), self.variable(self.default))
        for _ in range(rng.choice([0, 0, 1, 2])):
            held = rng.choice(self.items)
            if rng.random() < 0.2:
                function = functools.wraps(function)(functools.partial(function, y=held))
            else:
                decorator = compiled(DECORATOR.format(rng.choice(WRAPPERS)), "decorator")
                function = decorator(function, held)
        return function

    def call(self):
        rng = self.rng
        names = rng.sample(["y", "a", "b"], rng.choice([0, 0, 0, 1, 2]))
        return rng.choices(self.items, k=rng.choice([1, 1, 2])), dict.fromkeys(names, self.items[0])


@pytest.mark.parametrize("seed", range(10))
def test_every_call_gives_what_the_plain_call_gives(db, seed):
    rng, hits = random.Random(seed), 0
    for number in range(12):
        family, table = Family(rng), db.table(str(number))
        functions = [family.member() for _ in range(4)]
        memoized = [*map(table.memoize, functions)]
        for _ in range(40):
            if family.changes and rng.random() < 0.2:
                rng.choice(family.changes)(rng.choice(family.items))
            which, (args, kwargs) = rng.randrange(4), family.call()
            if rng.random() < 0.1:
                memoized[which] = table.memoize(functions[which])
            before = memoized[which].cache_info().hits
            found = [memoized[which](*args, **kwargs) for _ in range(2)]
            hits += memoized[which].cache_info().hits > before
            assert found == [functions[which](*args, **kwargs)] * 2
    assert hits > 12 * 40 // 2
