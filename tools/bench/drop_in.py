"""`dststore.diskcache` beside diskcache and diskcache-rs: the same calls, and peaks on disk."""

import contextlib
import multiprocessing
import os
import random
import shutil
import types

import diskcache
import diskcache_rs

import dststore.diskcache
from tools.bench.costs import new_results
from tools.bench.data import hundred_bytes, random_key
from tools.bench.work import timed

LIBRARIES = {"dststore": dststore.diskcache, "diskcache": diskcache, "diskcache-rs": diskcache_rs}
LIMIT = 20_000_000

# A class, and a value.
CASES = {
    "bytes": ("Cache", hundred_bytes(0)),
    "dict": ("Cache", {"id": 7, "name": "kettle", "price": 30.5, "tags": ["a", "b"], "on": True}),
    "pickled object": ("Cache", types.SimpleNamespace(id=7, name="kettle")),
    "`FanoutCache`": ("FanoutCache", hundred_bytes(0)),
}
SIZES = {
    "1 kB": lambda rng: 1000,
    "1 MB": lambda rng: 1_000_000,
    "skewed": lambda rng: min(int(300 * rng.paretovariate(0.6)), 4_000_000),
}


def drop_in(options):
    os.environ.setdefault("DSTSTORE_SECRET", os.urandom(16).hex())
    return {"calls": calls(options), "peaks": peaks(options)}


def set_all(cache, keys, value):
    return all([cache.set(key, value) for key in keys])  # noqa: C419


def calls(options):
    results, folder = new_results(), options.scratch / "cache"
    keys = [random_key(number).hex() for number in range(options.keys // 50)]
    for title, (kind, value) in CASES.items():
        for seed in range(options.few_rounds):
            for name in options.only(LIBRARIES):
                with getattr(LIBRARIES[name], kind)(str(folder)) as cache:
                    for work in ("set", "set again"):
                        seconds, is_stored = timed(set_all, cache, keys, value)
                        assert is_stored
                        results[f"{title}: {work}"][name].append(seconds / len(keys))
                    batch = random.Random(seed).sample(keys, len(keys))
                    seconds, found = timed(list, map(cache.get, batch))
                    assert found == [value] * len(keys)
                    results[f"{title}: get"][name].append(seconds / len(keys))
                shutil.rmtree(folder)
    return results


def fill(name, folder, sizes, seed, total):
    rng = random.Random(seed)
    with LIBRARIES[name].Cache(folder, size_limit=LIMIT) as cache:
        while total > 0:
            size = SIZES[sizes](rng)
            cache.set(str(rng.randrange(100_000)), bytes(size), retry=True)
            total -= size


def bytes_in(folder):
    """A file that is renamed meanwhile counts once."""
    sizes = {}
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                status = os.stat(os.path.join(parent, name))
                sizes[status.st_ino] = max(status.st_size, 512 * status.st_blocks)
    return sum(sizes.values())


def peaks(options):
    """Three processes write a cache over several times, while this one samples its directory."""
    results, folder = new_results(), str(options.scratch / "bounded")
    context = multiprocessing.get_context("fork")
    for sizes in SIZES:
        for name in ("dststore", "diskcache"):  # diskcache-rs would compress these values.
            writers = [
                context.Process(target=fill, args=(name, folder, sizes, seed, 2 * LIMIT))
                for seed in range(3)
            ]
            for writer in writers:
                writer.start()
            peak = 0
            while any(writer.is_alive() for writer in writers):
                peak = max(peak, bytes_in(folder))
            assert [writer.exitcode for writer in writers] == [0, 0, 0]
            results[f"peak over `size_limit`, {sizes} values"][name].append(peak / LIMIT)
            shutil.rmtree(folder)
    return results
