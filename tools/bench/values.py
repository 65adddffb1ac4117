"""What dststore's own handling of values costs, beside the same values stored as bytes."""

import os

import msgpack
import msgspec
import numpy

import dststore
from tools.bench.costs import new_results
from tools.bench.data import five_fields
from tools.bench.work import timed


def values(options):
    results = new_results()
    for _ in range(3 * options.rounds):
        dicts(results, options.scratch / "dicts")
        for megabytes in (1, 8):
            arrays(results, options.scratch / "arrays", megabytes)
    return results


def dicts(results, path):
    """Few enough to stay in the CPU's caches, so that packing is much of the time."""
    keys = range(5000)
    stored = list(map(five_fields, keys))
    libraries = {
        "dststore": (None, None),
        "msgpack": (msgpack.Packer().pack, msgpack.unpackb),
        "msgspec": (msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder().decode),
    }
    for name, (pack, unpack) in libraries.items():
        with dststore.open(path, "n") as db:
            pairs = zip(keys, map(pack, stored) if pack else stored, strict=True)
            results["five-field dict: load"][name].append(timed(db.update, pairs)[0] / len(keys))
            fetched = map(db.get, keys)
            seconds, found = timed(list, map(unpack, fetched) if unpack else fetched)
            assert found == stored
            results["five-field dict: get"][name].append(seconds / len(keys))


def arrays(results, path, megabytes):
    array = numpy.random.default_rng(0).random(megabytes * 125_000)
    keys = range(200 // megabytes)
    for name, value in (("dststore", array), ("bytes", array.tobytes())):
        with dststore.open(path, "n") as db:
            os.sync()
            put = sum(timed(db.put, key, value)[0] for key in keys)
            db.sync()
            get = sum(timed(db.get, key)[0] for key in keys)
            assert bytes(db[0]) == array.tobytes()
        results[f"array of {megabytes} MB: put"][name].append(put / len(keys))
        results[f"array of {megabytes} MB: get"][name].append(get / len(keys))
