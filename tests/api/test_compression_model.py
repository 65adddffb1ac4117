"""A compressed table against a dict, on uneven data."""

import contextlib
import random

import numpy as np
import pytest

import dststore
from tests.clock import Clock
from tests.compressible import dictionaries_in, early_training, page
from tests.crash import seam

STEPS = 300 if dststore.COMPILED else 30
KEYS = 120


def comparable(value):
    is_array = isinstance(value, np.ndarray)
    return (value.dtype, value.shape, value.tobytes()) if is_array else (type(value), value)


class Run:
    """`model` has the value and the expiry of each key."""

    def __init__(self, handles, rng, clock):
        self.handles, self.rng, self.clock = handles, rng, clock
        self.db = handles[0]
        self.model, self.compress, self.topic = {}, True, 0

    def value(self):
        rng = self.rng
        number, size = rng.randrange(10**6), rng.choice([0, 29, 30, 31, 300, 2040, 2050])
        if rng.random() < 0.7:
            return page(number, self.topic)
        return rng.choice(
            [
                *(None, number, -(1 << 8 * size), "é" * size, b"\xc1" * size, rng.randbytes(size)),
                *(np.arange(size) % 5, np.ones((size // 9, 3), order="F"), [page(number)] * 40),
                bytes(70_000) if number % 4 else rng.randbytes(66_000),
            ]
        )

    def put(self):
        key, value = self.rng.randrange(KEYS), self.value()
        ttl = self.rng.choice([None, None, None, 5])
        self.db.put(key, value, ttl=ttl)
        self.model[key] = value, ttl and self.clock.now + ttl

    def load(self):
        items = {key: page(key, self.topic) for key in self.rng.sample(range(KEYS), 60)}
        self.db.update(items)
        self.model |= {key: (value, None) for key, value in items.items()}

    def add(self):
        key, value = self.rng.randrange(KEYS), self.value()
        assert self.db.add(key, value) == (key not in self.model)
        self.model.setdefault(key, (value, None))

    def pop(self):
        key = self.rng.randrange(KEYS)
        assert comparable(self.db.pop(key, 0)) == comparable(self.model.pop(key, [0])[0])

    def touch(self):
        key = self.rng.randrange(KEYS)
        assert self.db.touch(key, 9) == (key in self.model)
        if key in self.model:
            self.model[key] = self.model[key][0], self.clock.now + 9

    def incr(self):
        key, by = self.rng.choice(["count", self.rng.randrange(KEYS)]), 1 << 900
        value, expiry = self.model.get(key, (0, None))
        if type(value) is int:
            assert self.db.incr(key, by) == value + by
            self.model[key] = value + by, expiry
        else:
            with pytest.raises(TypeError):
                self.db.incr(key)

    def clear(self):
        self.db.clear()
        self.model = {}
        self.load()

    def toggle(self):
        self.compress = self.rng.random() < 0.8
        self.db._choose_compress(self.compress)  # As `open` does, but in a transaction too.

    def drift(self):
        self.topic += 1
        self.load()

    def block(self):
        before = dict(self.model), self.compress
        with contextlib.suppress(InterruptedError), self.db.transaction():
            for _ in range(3):
                self.rng.choice(self.changes())()
            if self.rng.random() < 0.5:
                self.model, self.compress = before
                raise InterruptedError

    def wait(self):
        self.clock.now += 4
        now = self.clock.now
        self.model = {key: each for key, each in self.model.items() if (each[1] or now + 1) > now}

    def compact(self):
        compress = self.rng.choice([None, None, True, True, False])
        self.db.compact(index=self.rng.choice([None, *dststore.INDEXES]), compress=compress)
        self.compress = self.compress if compress is None else compress

    def changes(self):
        often = [self.put] * 4 + [self.add, self.pop, self.touch, self.incr]
        return often * 2 + [self.load, self.clear, self.toggle, self.drift, self.block, self.block]

    def step(self):
        self.db = self.rng.choice(self.handles)
        self.rng.choice([*self.changes(), self.wait, self.compact])()

    def expect(self, db):
        found = {key: (comparable(value), db.expiry(key)) for key, value in db.items()}
        assert found == {key: (comparable(each[0]), each[1]) for key, each in self.model.items()}
        assert db.compress == self.compress


def test_it_behaves_as_a_dict(path, index):
    with contextlib.ExitStack() as stack:
        for context in (early_training(), seam.small_scale(), seam.without_syncs()):
            stack.enter_context(context)
        opening = {"path": path, "index": index, "compress": True}
        handles = [stack.enter_context(dststore.open(**opening)) for _ in range(2)]
        run = Run(handles, random.Random(index), stack.enter_context(Clock()))
        run.load()
        assert dictionaries_in(path)
        for step in range(1, STEPS + 1):
            run.step()
            if step % 15 == 0:
                run.expect(handles[step % 2])
                assert run.db.check() == []
