"""Sound, closed stores with a past, and what each should hold."""

import contextlib
import datetime
import random
from collections import defaultdict
from decimal import Decimal
from unittest import mock

import dststore
from dststore.storage import layout
from tests.damage import anatomy

LONG_AGO = 980_000_000
FAR_AHEAD = 4_000_000_000
FIELD_INDEXES = {None: [(((),), False), (("id",), True)], "other": [(("tags",), False)]}
# By the fields of an index, a search that uses it, and the same in Python.
SEARCHES = {
    ((),): (dststore.field() >= "text", lambda value: type(value) is str and value >= "text"),
    ("id",): (dststore.field("id") >= 0, lambda value: type(value) is dict),
    ("tags",): (dststore.field("tags").has(1.5), lambda value: type(value) is dict),
}
_STEMS = ("user:", "user:1", "us", "é", "日本", "a\0", "")


class _RollBack(Exception):
    pass


def table_of(db, name):
    return db if name is None else db.table(name)


def contents(db):
    return {name: dict(table_of(db, name).items()) for name in [None, *db.tables()]}


class Specimen:
    """The same arguments give the same bytes. It is made at `path`, which is then removed."""

    def __init__(self, path, index, seed, writes, compacted=False, indexed=False):
        self.index = index
        self.tables = {None: {}}
        self.field_indexes = FIELD_INDEXES if indexed else {}
        self.ever_written = defaultdict(list)  # By key, in any table, rolled back or not.
        self._random = random.Random(seed)
        with mock.patch("os.urandom", self._random.randbytes):  # For the file's hash seed.
            db = dststore.open(
                path, "n", index=index, auto_compact=False
            )  # That goes by the clock.
            if indexed:  # The first index takes a new file, which has no past.
                db.create_index("dropped")
        with db:
            self._keys = [self._new_key() for _ in range(writes)]
            self._live(db, writes)
            if compacted:
                db.compact()
        image = bytearray(path.read_bytes())
        anatomy.set_field(image, layout.IDENTITY, 0)  # It tells of the boot and the inode.
        self.image = bytes(image)
        path.unlink()

    def _live(self, db, writes):
        for name in ("other", "cleared", "dropped"):
            db.table(name, index=self._random.choice(dststore.INDEXES))
            self.tables[name] = {}
            self._write_some(db, name, 2)
        self._write_some(db, None, writes // 4)
        for name, indexes in self.field_indexes.items():
            for fields, unique in indexes:
                table_of(db, name).create_index(*map(dststore.field, fields), unique=unique)
        if self.field_indexes:
            db.drop_index("dropped")
        db.table("cleared").clear()
        db.drop_table("dropped")
        self.tables["cleared"].clear()
        del self.tables["dropped"]
        with db.transaction():
            self._write_some(db, None, writes // 2)
            self._write_and_roll_back(db)
            self._write_some(db, "other", writes // 8)
            self._write_some(db, "cleared", 2)
        self._write_and_roll_back(db)
        self._write_some(db, None, writes // 4)

    def _write_and_roll_back(self, db):
        before = dict(self.tables[None])
        with contextlib.suppress(_RollBack), db.transaction():
            self._write_some(db, None, 3)
            raise _RollBack
        self.tables[None] = before

    def _write_some(self, db, name, count):
        table, model = table_of(db, name), self.tables[name]
        for _ in range(count):
            if model and self._random.random() < 0.12:
                key = self._random.choice(list(model))
                del table[key], model[key]
                continue
            key, value = self._random.choice(self._keys), self._new_value()
            expires = self._random.choices([None, FAR_AHEAD, LONG_AGO], [16, 3, 1])[0]
            table.put(key, value, expires=expires)
            self.ever_written[key].append(value)
            model[key] = value
            if expires == LONG_AGO:
                del model[key]

    def _new_key(self):
        number = self._random.randrange(1000)
        text = f"{self._random.choice(_STEMS)}{number}"
        others = [text.encode(), number, -(number**9), (text, number)]
        return self._random.choice([text] * 5 + others)

    def _new_value(self):
        number = self._random.randrange(1 << 30)
        if self._random.random() < 0.04:
            return self._random.randbytes(2100)  # Long enough to have a checksum of its own.
        moment = datetime.datetime(2020, 1, 1, tzinfo=datetime.timezone.utc)
        return self._random.choice(
            [
                number,
                f"text {number}",
                self._random.randbytes(8 + number % 60),
                bytes(40) + b"%d" % number,
                {"id": number, "tags": ["a", 1.5, None]},
                (Decimal(number), moment, {1 << 70}),
            ]
        )
