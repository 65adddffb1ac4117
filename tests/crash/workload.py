"""Steps that make at most one commit each, and a model that predicts what they leave.

A state is `{table: {key: (value, expires)}}`, with the unnamed table under `None`. That of
a store of format version 2 also has `{(table, fields): unique}` under `FIELD_INDEXES`, and there
too, `{(table, name): value}` for each setting.
For the queues in a state, see `jobs.py`.
"""

import contextlib
import os
from dataclasses import dataclass

import dststore
from dststore.storage.layout import RUNNING_TOTAL, VERSION_AT
from dststore.system.descriptor import size_at
from tests.compressible import page
from tests.crash.jobs import with_queues
from tests.crash.searches import SEARCHES, UNIQUE, expect_right_searches, record

EMPTY = {None: {}}
FIELD_INDEXES = ("field indexes",)
LONG_AGO = 980_000_000.0
FAR_AHEAD = 8e9

_TABLES = (None, None, None, "users", "jobs")


class Client:
    """One program's use of a store."""

    def __init__(self, path, index, timeout=10.0):
        self.path = path
        self.index = index
        self.timeout = timeout
        self.db = None
        self.flag = None
        self.durable = False
        self.while_compacting = None

    def close(self):
        if self.db is not None:
            self.db.close()
            self.db = None

    def forsake(self):
        if self.db is not None:
            forsake(self.db)
            self.db = None


def forsake(db):
    """Leave the file as a killed process would. A store that is merely dropped syncs it."""
    db._connection.close_unsynced()


class Step:
    def run(self, client):
        raise NotImplementedError

    def after(self, state):
        return state


@dataclass
class Open(Step):
    """Forsakes the client's handle, if it has one."""

    flag: str = "c"
    durable: bool = False

    def run(self, client):
        is_new = self.flag == "n" or not size_at(str(client.path))
        client.forsake()
        client.flag = self.flag
        client.durable = self.durable
        client.db = dststore.open(
            client.path,
            self.flag,
            index=client.index if is_new else None,
            durable=self.durable,
            timeout=client.timeout,
        )

    def after(self, state):
        return EMPTY if self.flag == "n" else state


@dataclass
class Close(Step):
    def run(self, client):
        client.close()


@dataclass
class Sync(Step):
    def run(self, client):
        client.db.sync()


@dataclass
class Compact(Step):
    index: str | None = None

    def run(self, client):
        client.db.compact(index=self.index, progress=client.while_compacting)


@dataclass
class Backup(Step):
    def run(self, client):
        client.db.backup(client.path.with_suffix(".backup"))


@dataclass(repr=False)
class Put(Step):
    table: str | None
    key: object
    value: object
    expires: float | None = None

    def run(self, client):
        db = client.db
        if self.table is None:
            db.put(self.key, self.value, expires=self.expires)
        elif self.table in db.tables():
            db.table(self.table).put(self.key, self.value, expires=self.expires)
        else:
            with db.transaction():
                table = db.table(self.table, index=client.index)
                table.put(self.key, self.value, expires=self.expires)

    def after(self, state):
        entries = {**state.get(self.table, {}), self.key: (self.value, self.expires)}
        if self.expires == LONG_AGO:
            del entries[self.key]
        return {**state, self.table: entries}

    def __repr__(self):
        return f"Put({self.table!r}, {self.key!r}, {self.value!r:.20}, {self.expires})"


@dataclass
class Delete(Step):
    table: str | None
    key: object

    def run(self, client):
        db = client.db
        if self.table is None or self.table in db.tables():
            with contextlib.suppress(KeyError):
                del table_of(db, self.table)[self.key]

    def after(self, state):
        if self.key not in state.get(self.table, ()):
            return state
        entries = dict(state[self.table])
        del entries[self.key]
        return {**state, self.table: entries}


@dataclass
class Edit(Step):
    item: int

    def run(self, client):
        with client.db.edit("edited", []) as items:
            items[:] = [*items[-3:], self.item]

    def after(self, state):
        items, _ = state[None].get("edited", ([], None))
        return Put(None, "edited", [*items[-3:], self.item]).after(state)


@dataclass
class Drop(Step):
    """Drops a named table, or clears the unnamed one."""

    table: str | None

    def run(self, client):
        if self.table is None:
            client.db.clear()
        elif self.table in client.db.tables():
            client.db.drop_table(self.table)

    def after(self, state):
        if self.table is not None:
            state = _without_indexes(state, lambda table, fields: table == self.table)
        return {**EMPTY, **{name: state[name] for name in state if name != self.table}}


@dataclass
class CreateIndex(Step):
    table: str | None
    fields: tuple

    def run(self, client):
        db = client.db
        is_new = self.table is not None and self.table not in db.tables()
        with db.transaction() if is_new else contextlib.nullcontext():
            table = db.table(self.table, index=client.index) if is_new else table_of(db, self.table)
            table.create_index(*map(dststore.field, self.fields), unique=self.fields == UNIQUE)

    def after(self, state):
        added = {(self.table, self.fields): self.fields == UNIQUE}
        return {self.table: {}, **state, FIELD_INDEXES: state.get(FIELD_INDEXES, {}) | added}


@dataclass
class DropIndex(Step):
    table: str | None
    fields: tuple

    def run(self, client):
        if self.table is None or self.table in client.db.tables():
            with contextlib.suppress(KeyError):
                table_of(client.db, self.table).drop_index(*map(dststore.field, self.fields))

    def after(self, state):
        return _without_indexes(state, lambda *index: index == (self.table, self.fields))


@dataclass
class SetLimit(Step):
    """Too high to evict anything."""

    table: str | None
    size: int | None

    def run(self, client):
        db = client.db
        table = db if self.table is None else db.table(self.table, index=client.index, create=False)
        table.set_limit(self.size)

    def after(self, state):
        return _with_setting(state, self.table, "limit", self.size)


@dataclass
class SetCompress(Step):
    table: str | None
    compress: bool

    def run(self, client):
        db = client.db
        table = db if self.table is None else db.table(self.table, index=client.index, create=False)
        table._choose_compress(self.compress)  # As `open` does, but in a transaction too.

    def after(self, state):
        return _with_setting(state, self.table, "compress", self.compress)


def _with_setting(state, table, name, value):
    if not value:
        return _without_indexes(state, lambda *setting: setting == (table, name))
    added = {(table, name): value}
    return {table: {}, **state, FIELD_INDEXES: state.get(FIELD_INDEXES, {}) | added}


def _without_indexes(state, is_dropped):
    if FIELD_INDEXES not in state:
        return state
    kept = {key: unique for key, unique in state[FIELD_INDEXES].items() if not is_dropped(*key)}
    return {**state, FIELD_INDEXES: kept}


@dataclass
class Peek(Step):
    """Inside a transaction, an iterator changes how later steps are logged and undone."""

    def run(self, client):
        next(iter(client.db), None)


@dataclass
class Streak(Step):
    """Enough empty transactions in a row for the lock to make this writer its favourite."""

    def run(self, client):
        for _ in range(33):
            with client.db.transaction():
                pass


class _RollBack(Exception):
    pass


@dataclass
class Block(Step):
    """A transaction, or inside one, a savepoint."""

    steps: list
    keep: bool = True

    def run(self, client):
        with contextlib.suppress(_RollBack), client.db.transaction():
            for step in self.steps:
                step.run(client)
            if not self.keep:
                raise _RollBack

    def after(self, state):
        return after_all(self.steps, state) if self.keep else state


def after_all(steps, state):
    for step in steps:
        state = step.after(state)
    return state


def random_write(rng, keys=24, depth=0):
    """Any kind of change, on about `keys` keys a table."""
    table = rng.choice(_TABLES)
    roll = rng.random()
    if roll < 0.25 and depth < 3:
        steps = [random_write(rng, keys, depth + 1) for _ in range(rng.randint(1, 5))]
        return Block(steps, keep=rng.random() < 0.7)
    if roll < 0.42:
        return Delete(table, _key(rng.randrange(keys)))
    if roll < 0.44:
        return Drop(table)
    if roll < 0.47:
        return Edit(rng.randrange(1000))
    if roll < 0.51 and depth:
        return Peek()
    expires = rng.choice((None, None, None, None, LONG_AGO, FAR_AHEAD + rng.randrange(100)))
    return Put(table, _key(rng.randrange(keys)), _value(rng), expires)


def random_change(rng, keys=24):
    """As `random_write`, or a change to a setting, a field index or a value that it covers."""
    roll = rng.random()
    if roll < 0.12:
        step = CreateIndex if roll < 0.07 else DropIndex
        change = step(rng.choice(_TABLES), rng.choice(list(SEARCHES)))
        if rng.random() < 0.6:
            return change
        steps = [random_record(rng, keys), change, random_write(rng, keys, 1)]
        return Block(steps, keep=rng.random() < 0.7)
    if roll < 0.16:
        return SetLimit(rng.choice(_TABLES), rng.choice((None, 1 << 30, 1 << 31)))
    if roll < 0.18:
        return SetCompress(rng.choice(_TABLES), rng.random() < 0.5)
    if roll < 0.21:
        return compressed_load(rng.choice(_TABLES), rng.randrange(3), keep=rng.random() < 0.7)
    return random_record(rng, keys) if roll < 0.38 else random_write(rng, keys)


def random_record(rng, keys):
    key = _key(rng.randrange(keys))
    value = record(key, rng.randrange(5), rng.sample("abc", rng.randrange(4)))
    return Put(rng.choice(_TABLES), key, value, rng.choice((None, None, None, FAR_AHEAD)))


def load(count):
    return Block([Put(None, _key(number), number) for number in range(count)])


def compressed_load(table, topic=0, keep=True):
    """With `early_training`, it is enough to bring a dictionary."""
    puts = [Put(table, _key(number), page(number, topic)["text"] * 5) for number in range(12)]
    return Block(
        [SetCompress(table, False), *puts[:10], SetCompress(table, True), *puts[10:]], keep
    )


def _key(number):
    return (number, f"user:{number}", "ab" * (number % 23), b"%d" % number, ("é", number))[
        number % 5
    ]


def _value(rng):
    roll = rng.random()
    if roll < 0.02:
        return rng.randbytes(rng.randrange(20_000, 50_000))  # Grows the file.
    if roll < 0.06:
        return bytes(rng.randrange(3000))  # Looks like a sector that was never written.
    if roll < 0.25:
        return rng.randbytes(rng.randrange(3000))
    return rng.choice((rng.getrandbits(40), f"text {rng.random()}", {"n": [rng.random()]}))


def table_of(db, name):
    return db if name is None else db.table(name)


def state_of(db):
    with db.snapshot() as view:
        state, indexes = {}, {}
        for name in (None, *view.tables()):
            table = table_of(view, name)
            state[name] = {key: (value, table.expiry(key)) for key, value in table.items()}
            assert len(table) == len(state[name]), f"table {name} miscounts its keys"
            indexes |= {(name, each.fields): each.unique for each in table.indexes()}
            if table.stored_limit:
                indexes[name, "limit"] = table.stored_limit
            if table.compress:
                indexes[name, "compress"] = True
            expect_right_searches(table, {key: value for key, (value, _) in state[name].items()})
        if view._view().volume.version() == 2:
            state[FIELD_INDEXES] = indexes
        else:
            assert not indexes, "a file of version 1 has a field index"
        return with_queues(view, state)


def expect(db, allowed, check=True):
    """The state of `db`, which must be sound and one of `allowed`."""
    state = state_of(db)
    if state not in allowed:
        differences = [sorted(_differing(state, other), key=repr) for other in allowed[-3:]]
        raise AssertionError(f"the store is at no allowed commit; it differs in {differences}")
    if check:
        faults = db.check()
        assert not faults, faults
    return state


def _differing(state, other):
    yield from state.keys() ^ other.keys()
    for name in state.keys() & other.keys():
        for key in state[name].keys() | other[name].keys():
            if state[name].get(key) != other[name].get(key):
                yield name, key


def expect_writable(db, state):
    """Make a write that no workload makes, and return the state after it."""
    count = db.incr("probe")
    assert count == state[None].get("probe", (0,))[0] + 1
    return Put(None, "probe", count).after(state)


def version_of(path):
    with open(path, "rb") as file:
        return file.read(VERSION_AT + 1)[VERSION_AT]


def replace_with_copy(path, content):
    """Under a new inode, the content of an open store has to be recovered."""
    copy = path.with_suffix(".copy")
    copy.write_bytes(content)
    os.replace(copy, path)


def without_total(content):
    """The content of an open store with no total of its nodes, so that they have to be rebuilt."""
    return content[:RUNNING_TOTAL] + bytes(24) + content[RUNNING_TOTAL + 24 :]
