"""Random calls give what they give on Django's own LocMemCache."""

import asyncio
import datetime as dt
import random
from collections import OrderedDict
from decimal import Decimal
from types import SimpleNamespace

import pytest
from django.core.cache.backends import base, locmem
from django.utils.module_loading import import_string
from django.utils.safestring import mark_safe

from tests.clock import Clock

BACKENDS = ["dststore.django.Cache", "dststore.diskcache.DjangoCache"]
KEYS = ["a", "b", "é日", 7, "7", ""]
VALUES = [None, 0, 5, -(2**62), True, 1.5, "", "text", b"\0", [1, (2, {3})], {"a": None}]
VALUES += [Decimal("1.10"), dt.date(2024, 1, 2), mark_safe("<b>"), OrderedDict(b=1), range(3)]
TIMEOUTS = [{}, *({"timeout": seconds} for seconds in (None, 0, -1, 2.5, 10.5, 10**12))]
VERSIONS = [{}, {}, {"version": 1}, {"version": 2}]
PARAMS = [
    {},
    {"TIMEOUT": None, "KEY_PREFIX": "site", "VERSION": 2},
    {"TIMEOUT": 0},
    {"TIMEOUT": 4, "KEY_FUNCTION": lambda key, prefix, version: f"{version % 2}/{key}"},
]


def random_call(rng):
    key, value, version = rng.choice(KEYS), rng.choice(VALUES), rng.choice(VERSIONS)
    keys, timed = rng.sample(KEYS, rng.randrange(4)), {**version, **rng.choice(TIMEOUTS)}
    calls = [
        *[(name, (key, value), timed) for name in ("set", "set", "add", "get_or_set")],
        ("set", (key, 1), timed),
        ("get_or_set", (key, lambda: value), timed),
        ("get", (key, "missing"), version),
        ("touch", (key,), timed),
        *[(name, (key, rng.choice([1, -3, 0.5])), version) for name in ("incr", "decr")],
        *[(name, (key,), version) for name in ("get", "has_key", "delete")],
        *[(name, (key,), version) for name in ("incr_version", "decr_version")],
        *[(name, (keys,), version) for name in ("get_many", "delete_many")],
        ("set_many", ({key: rng.choice(VALUES) for key in keys},), timed),
        ("clear" if rng.random() < 0.1 else "close", (), {}),
    ]
    return rng.choice(calls)


def outcome(call, *arguments, **options):
    try:
        result = call(*arguments, **options)
    except (TypeError, ValueError) as error:
        return type(error)
    return type(result), repr(result)


@pytest.mark.parametrize(("seed", "is_async"), [(0, True), *((n, False) for n in range(4))])
@pytest.mark.parametrize("backend", BACKENDS)
def test_random_calls(folder, monkeypatch, backend, seed, is_async):
    ours = import_string(backend)(str(folder), PARAMS[seed])
    oracle = locmem.LocMemCache(str(folder), PARAMS[seed])
    rng, loop = random.Random(seed), asyncio.new_event_loop()

    def call_ours(name, *arguments, **options):
        if is_async:
            return loop.run_until_complete(getattr(ours, f"a{name}")(*arguments, **options))
        return getattr(ours, name)(*arguments, **options)

    with Clock() as clock:
        for module in (base, locmem):
            monkeypatch.setattr(module, "time", SimpleNamespace(time=lambda: clock.now))
        for _ in range(300 if seed < 2 else 100):
            name, arguments, options = call = random_call(rng)
            if name == "delete":  # The oracle would count an expired entry that it still holds.
                oracle.has_key(*arguments, **options)
            expected = outcome(getattr(oracle, name), *arguments, **options)
            found = outcome(call_ours, name, *arguments, **options)
            assert found == expected or name in ("set", "clear"), call  # diskcache's return more.
            clock.now += rng.choice([0, 0, 0, 0, 1, 3]) if rng.random() < 0.99 else 299
            for version in (1, 2):
                assert ours.get_many(KEYS, version) == oracle.get_many(KEYS, version), call
    loop.close()
