"""Makes every kind of call on a file that may hold anything, even under right checksums.

No answer is known to be right for such a file. A call may return, or raise a `dststore.Error`.
"""

import collections
import contextlib
import itertools
from datetime import date, datetime, timezone
from fractions import Fraction
from pathlib import Path

import numpy as np

import dststore
from dststore.storage import layout
from tests.damage import anatomy
from tests.damage.injuries import INJURIES
from tests.damage.specimens import FAR_AHEAD, SEARCHES, Specimen

_KEYS = ("user:1", "", b"us", 7, -(7**30), ("é", 1))
_MOST_TABLES = 4
_RICH_VALUES = [
    np.arange(6, dtype=">i2").reshape(2, 3).T,
    np.zeros(2, [("a", "M8[s]"), ("b", [("c", "U2")], (2,))]),
    [np.float32(1.5), np.datetime64("2024"), np.str_("a"), np.complex64(1j)],
    {"path": Path("a/b"), "numbers": (1j, Fraction(1, 3), -(1 << 40), 0.5)},
    [datetime(2024, 1, 2, tzinfo=timezone.utc), date.min, {frozenset({(1,)})}],
]


def seed_files(path):
    """Small stores of each index: as written, compacted, and as a power loss would leave them."""
    return [image[: anatomy.field(image, layout.TAIL)] for image in _stores(path)]


def _stores(path):
    for seed, index in enumerate(dststore.INDEXES):
        written = Specimen(path, index, seed, 8).image
        unclean = bytearray(written)
        anatomy.set_field(unclean, layout.STATE, layout.UNCLEAN)
        yield from (written, bytes(unclean), Specimen(path, index, seed, 16, compacted=True).image)
    for compacted in (False, True):
        yield Specimen(path, "dst", 1, 8, compacted, indexed=True).image
    # Enough keys for the default index to have a directory.
    with dststore.open(path, "n") as db:
        db.update(dict.fromkeys(range(66)))
    yield path.read_bytes()
    with dststore.open(path, "n") as db:
        db.update(enumerate(_RICH_VALUES))
    yield path.read_bytes()
    path.unlink()


def forge(image, random, change):
    """Alter a few places of a bytearray. `change` turns some bytes into at most as many others."""
    log = list(anatomy.records(image))
    places = [range(at, at + layout.NODE_SIZE) for at in anatomy.nodes(image, log)]
    places += [range(each.at, min(each.end, each.at + 96)) for each in log]
    places += [*(range(at, at + 8) for at in layout.FIELDS), range(len(image))]
    for _ in range(random.choice([1, 1, 2, 3])):
        at = min(random.choice(random.choice(places)), len(image) - 1)
        method = random.random()
        if method < 0.1:
            random.choice(INJURIES)(image, at, random)
            log = [each for each in log if each.end <= len(image)]  # It may have been cut short.
        elif method < 0.3:
            anatomy.cross_wire(image, log, random)
        else:
            # In place, as offsets are what holds a store together.
            changed = change(bytes(image[at : at + random.choice([1, 2, 8, 32])]))
            image[at : at + len(changed)] = changed


def probe(image, path):
    """Returns whether the file opened."""
    copy = path.with_suffix(".copy")
    path.write_bytes(image)
    opened = False
    try:
        _try(dststore.salvage, path, copy)
        with contextlib.suppress(dststore.Error), dststore.open(path, "r") as db:
            opened = True
            db.check()
            keys = _read(db)
            for name in (_try(db.tables) or [])[:_MOST_TABLES]:
                _try(lambda name=name: _read(db.table(name)))
        assert path.read_bytes() == image, "reading changed the file"
        if opened:
            with contextlib.suppress(dststore.Error), dststore.open(path, "w", timeout=0) as db:
                _write(db, keys)
    finally:
        path.unlink()
        copy.unlink(missing_ok=True)
    return opened


def _read(table):
    """Returns some keys that the table lists."""
    keys = _try(lambda: list(itertools.islice(table, 6))) or []
    for key in [*keys, *_KEYS]:
        _try(table.get, key)
    _try(table.get_many, [*keys, *_KEYS])
    _try(len, table)
    _try(table.longest_prefix, "user:1234")
    _try(table.stats)
    _try(table.outline)
    _drain(table.items)
    _drain(lambda: table.scan(0, "v", reverse=True))
    _drain(lambda: table.scan_keys(prefix="user"))
    _drain(lambda: table.match("*s?r*"))
    _drain(lambda: table.near("user:1", 2))
    _try(table.indexes)
    for condition, _ in SEARCHES.values():
        _drain(lambda condition=condition: table.find(condition))
    _drain(lambda: table.find().order_by("id").limit(3))
    return keys


def _write(db, keys):
    for key in keys[:3]:
        _try(db.pop, key, None)
    for key in [*keys[3:], *_KEYS[:3]]:
        _try(lambda key=key: db.put(key, 1, expires=FAR_AHEAD))
    with contextlib.suppress(dststore.Error, KeyError), db.transaction():
        db.popitem()
        db.table("other")["key"] = 1
        raise KeyError  # To roll back.
    _try(db.compact)


def _drain(listing):
    _try(lambda: collections.deque(listing(), maxlen=0))


def _try(call, *arguments):
    try:
        return call(*arguments)
    except dststore.Error:
        return None
