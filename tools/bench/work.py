"""The pieces of work that a contender is timed on. Each returns seconds per operation.

Keys are made before the clock starts and answers are checked after it stops, a batch at a time.
"""

import bisect
import itertools
import random
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from time import perf_counter

from tools.bench.data import as_bytes, words

BATCH = 1000
THREADS = 8
PUTS_OF_A_THREAD = 250


class Work:
    def __init__(self, kind, data, folder):
        self.kind = kind
        self.data = data
        self.folder = folder
        self.store = None
        self.lookups = min(200_000, data.count // 5)
        self.commits = min(50_000, data.count // 20) // (5 if kind.is_slow else 1)
        self.last_get = None

    def reopen(self, durable=False):
        self.close()
        self.store = self.kind(self.folder, self.data, durable)

    def close(self, seed=None):
        if self.store is not None:
            self.store.close()
        self.store = None

    def keys(self, numbers):
        return list(map(self.kind.key, map(self.data.key, numbers)))

    def pairs(self, numbers):
        return list(zip(self.keys(numbers), map(self.data.value, numbers), strict=True))

    @cache  # noqa: B019 (a Work lives as long as its process)
    def all_pairs(self):
        return self.pairs(range(self.data.count))

    def prepare(self, seed):
        return len(self.all_pairs())

    def load(self, seed):
        self.close()
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)
        self.reopen()
        seconds, _ = timed(self.store.load, self.all_pairs())
        self.store.tidy()
        self.reopen()
        return seconds / self.data.count

    def warm(self, seed):
        """Fault the map in and fill the caches. The keys differ from those that are timed."""
        return self.get(-seed - 1)

    def get(self, seed):
        self.last_get = self.look_up(self.store.get, self.sample(seed), self.data.value)
        return self.last_get

    def get_missing(self, seed):
        numbers = [number + self.data.count for number in self.sample(seed)]
        return self.look_up(self.store.get, numbers, lambda number: None)

    def get_many(self, seed):
        """The faster of the store's batch call and this round's plain gets."""
        if self.store.get_many is None:
            return self.last_get
        batched = self.look_up(self.store.get_many, self.sample(seed + 1000), self.data.value)
        return min(batched, self.last_get)

    def sample(self, seed):
        return random.Random(str(seed)).sample(range(self.data.count), self.lookups)

    def look_up(self, call, numbers, expected):
        total = 0.0
        with self.store.reading():
            for start in range(0, len(numbers), self.data.batch):
                batch = numbers[start : start + self.data.batch]
                keys = self.keys(batch)
                seconds, found = timed(call, keys)
                total += seconds
                if isinstance(found[0], tuple):  # Pairs, in any order.
                    found = list(map(dict(found).get, keys))
                assert found == list(map(expected, batch))
        return total / len(numbers)

    def items(self, seed):
        total = count = 0
        with self.store.reading():
            items = self.store.items()
            while True:
                seconds, batch = timed(list, itertools.islice(items, BATCH))
                total += seconds
                if not batch:
                    break
                count += len(batch)
                assert batch[0] == self.pairs([int(batch[0][1][:10])])[0]
        assert count == self.data.count
        return total / count

    def put(self, seed):
        return self.put_new(self.commits)

    def delete(self, seed):
        """Of the keys that `put` added."""
        return self.delete_new(self.commits)

    def put_durable(self, seed):
        self.reopen(durable=True)
        self.put_new(10)
        seconds = self.put_new(1000)
        self.reopen()
        self.delete_new(1000)
        return seconds

    def put_threads(self, seed):
        """Durable puts from all threads at once. The time is the whole, over all their puts."""
        count = THREADS * PUTS_OF_A_THREAD
        numbers = range(self.data.count, self.data.count + count)
        pairs, ready = self.pairs(numbers), threading.Barrier(THREADS, timeout=60)

        def put_share(place):
            with self.store.for_a_thread() as store:
                ready.wait()
                start = perf_counter()
                store.put_each(pairs[place::THREADS])
                return start, perf_counter()

        self.reopen(durable=True)
        self.put_new(10)
        self.delete_new(10)
        with ThreadPoolExecutor(THREADS) as pool:
            starts, ends = zip(*pool.map(put_share, range(THREADS)), strict=True)
        self.reopen()
        self.look_up(self.store.get, numbers, self.data.value)
        self.delete_new(count)
        return (max(ends) - min(starts)) / count

    def put_new(self, count):
        numbers = range(self.data.count, self.data.count + count)
        seconds, _ = timed(self.store.put_each, self.pairs(numbers))
        self.look_up(self.store.get, numbers, self.data.value)
        return seconds / count

    def delete_new(self, count):
        numbers = range(self.data.count, self.data.count + count)
        seconds, _ = timed(self.store.delete_each, self.keys(numbers))
        self.look_up(self.store.get, numbers, lambda number: None)
        return seconds / count

    def prefix_items(self, seed):
        return self.scan(self.store.prefix_items, seed, lambda item: item[0])

    def prefix_keys(self, seed):
        return self.scan(self.store.prefix_keys, seed, lambda key: key)

    def scan(self, call, seed, key_of):
        """By the first four letters of 2,000 words. The time is for each key found."""
        ordered = sorted_words(self.data.count)
        total = count = 0
        with self.store.reading():
            for prefix in {self.data.key(number)[:4]: None for number in self.sample(seed)[:2000]}:
                if len(prefix) < 4:
                    continue
                seconds, found = timed(call, self.kind.key(prefix))
                total += seconds
                count += len(found)
                first = bisect.bisect_left(ordered, prefix.encode())
                last = bisect.bisect_left(ordered, prefix.encode() + b"\xff")
                assert sorted(as_bytes(key_of(item)) for item in found) == ordered[first:last]
        return total / count

    def near(self, seed):
        texts = self.keys(self.sample(seed)[: 8 if self.kind.is_slow else 40])
        seconds, answers = timed(lambda: list(map(self.store.near, texts)))
        for text, found in zip(texts, answers, strict=True):
            assert set(found) == one_edit_away(text, self.data.count)
        return seconds / len(texts)

    def file_bytes(self, seed):
        """Blocks in use, since some stores make sparse files."""
        return sum(512 * path.stat().st_blocks for path in self.folder.rglob("*"))


def timed(call, *arguments):
    start = perf_counter()
    result = call(*arguments)
    return perf_counter() - start, result


@cache
def sorted_words(count):
    return sorted(word.encode() for word in words()[:count])


@cache
def dictionary(count):
    listed = set(words()[:count])
    return listed, {"", *"".join(listed)}


def one_edit_away(text, count):
    listed, letters = dictionary(count)
    cuts = [(at, at + width) for at in range(len(text) + 1) for width in (0, 1)]
    return listed & {text[:start] + new + text[stop:] for start, stop in cuts for new in letters}
