"""Holds every call on a damaged store to the right answer or a `dststore.Error`."""

from collections import Counter
from functools import partial

import dststore
from tests.damage.specimens import FAR_AHEAD, SEARCHES, contents, table_of

_TYPE_ORDER = (int, bytes, str, tuple)
_ABSENT = object()


def key_order(key):
    return _TYPE_ORDER.index(type(key)), key


class Examination:
    """`tables` is what the store holds, and follows the writes that succeed."""

    def __init__(self, specimen):
        self.tables = {name: dict(model) for name, model in specimen.tables.items()}
        self.counts = Counter()
        self.errors = []
        self._specimen = specimen

    def attempt(self, call, *arguments):
        """The call's result, or `_ABSENT` if it raised a `dststore.Error`."""
        self.counts["calls"] += 1
        try:
            return call(*arguments)
        except dststore.Error as error:
            self.counts["calls that raised an Error"] += 1
            self.errors.append(str(error))
            return _ABSENT

    def expect(self, expected, call, *arguments):
        answer = self.attempt(call, *arguments)
        if answer is not _ABSENT and answer != expected:
            raise AssertionError(f"{call}{arguments} gave {answer!r:.300}, not {expected!r:.300}")

    def expect_listing(self, expected, call, ordered=True):
        """What comes before an error must be right too."""
        seen = []
        is_whole = self.attempt(lambda: seen.extend(call())) is not _ABSENT
        if ordered:
            assert seen == expected[: len(seen)], f"a listing gave {seen!r:.300}"
        else:
            pairs = dict(seen)
            assert len(pairs) == len(seen), "a listing repeats a key"
            assert pairs.items() <= dict(expected).items(), "a listing has a wrong or stale pair"
        assert not is_whole or len(seen) == len(expected), "a listing is short"

    def read_everything(self, db):
        self.expect(sorted(name for name in self.tables if name), db.tables)
        self.expect(self._specimen.index, lambda: db.index)
        for name, model in self.tables.items():
            table = self.attempt(table_of, db, name)
            if table is not _ABSENT:
                self._look_up(table, model)
                self._list(table, model)
                self.search(table, name)
        for key in self._specimen.ever_written.keys() - self.tables[None].keys():
            self.expect(None, db.get, key)
        self.expect(self.tables[None], lambda: dict(db.snapshot().items()))
        self._query(db, self.tables[None])

    def _look_up(self, table, model):
        for key, value in model.items():
            self.expect(value, table.__getitem__, key)
        some = list(model)[::4]
        self.expect([model[key] for key in some] + [None], table.get_many, [*some, "absent"])
        for key in some:
            self.expect(True, table.__contains__, key)
        self.expect(len(model), len, table)
        self.expect(len(model), lambda: table.stats().keys)

    def _list(self, table, model):
        keys = sorted(model, key=key_order)
        self.expect_listing(list(model.items()), table.items, ordered=False)
        self.expect_listing(keys[::-1], lambda: table.scan_keys(reverse=True))

    def search(self, table, name):
        indexes = self._specimen.field_indexes.get(name, [])
        self.expect(indexes, table.indexes)
        for fields, _ in indexes:
            condition, test = SEARCHES[fields]
            pairs = [(key, value) for key, value in self.tables[name].items() if test(value)]
            self.expect_listing(pairs, partial(table.find, condition), ordered=False)
            self.expect(len(pairs), lambda condition=condition: table.find(condition).count())

    def _query(self, table, model):
        texts = sorted(key for key in model if isinstance(key, str))
        users = [(key, model[key]) for key in texts if key.startswith("user:")]
        self.expect_listing(users, lambda: table.scan(prefix="user:"))
        self.expect_listing([key for key in texts if "1" in key], lambda: table.match("*1*"))
        self.expect_listing([key for key in texts if len(key) <= 4], lambda: table.near("", 4))
        for key in texts[:2]:
            self.expect(key, table.longest_prefix, key + "!")
        self.attempt(table.outline)

    def copy(self, db, target):
        if self.attempt(db.backup, target) is not _ABSENT:
            with dststore.open(target, "r") as copy:
                assert contents(copy) == self.tables, "a backup differs"
                self.search(copy, None)
            target.unlink()

    def write(self, db, random):
        """A write that fails must leave the store as it was."""
        model = self.tables[None]
        for key in random.sample(list(model), min(len(model), 4)):
            self._put(db, key, "overwritten", random.choice([None, FAR_AHEAD]))
        for number in range(3):
            self._put(db, f"user:new {number}", number, None)
        for key in random.sample(list(model), min(len(model), 3)):
            value = self.attempt(db.pop, key)
            if value is not _ABSENT:
                assert value == model.pop(key), f"pop({key!r}) gave {value!r:.300}"
        self.expect(False, db.add, next(iter(model), "absent"), "not stored")
        batch = {("batch", number): number for number in range(6)}
        if self.attempt(db.update, batch) is not _ABSENT:
            model.update(batch)
        if random.random() < 0.3:
            self.attempt(db.compact)
        self._look_up(db, model)
        self._list(db, model)
        self.search(db, None)

    def _put(self, db, key, value, expires):
        if self.attempt(lambda: db.put(key, value, expires=expires)) is not _ABSENT:
            self.tables[None][key] = value


def examine(specimen, path, random):
    """Read, copy and change the damaged file at `path`. Returns counts of what happened."""
    examination = Examination(specimen)
    before = path.read_bytes()
    db = examination.attempt(dststore.open, path, "r")
    if db is _ABSENT:
        examination.counts["files refused by open"] += 1
        faults = examination.errors[:]
    else:
        with db:
            faults = db.check()
            examination.read_everything(db)
            if random.random() < 0.3:
                examination.copy(db, path.with_suffix(".backup"))
        outcome = "files with faults in check()" if faults else "files hit only in unused bytes"
        examination.counts[outcome] += 1
    assert path.read_bytes() == before, "reading changed the file"

    db = examination.attempt(dststore.open, path, "c")
    if db is _ABSENT:
        assert path.read_bytes() == before, "a refused file was changed"
    else:
        try:
            examination.write(db, random)
            assert faults or db.check() == [], "writing turned harmless damage into a fault"
        finally:
            examination.attempt(db.close)
    assert faults or not examination.errors, f"check() missed: {examination.errors[0]}"
    return examination.counts
