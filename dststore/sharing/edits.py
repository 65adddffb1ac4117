"""The steps that change a table."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from time import monotonic

from dststore.codec.keys import encode_key
from dststore.codec.limits import ABSENT, name_key_in
from dststore.codec.values import Packed, Values, is_int, joined
from dststore.engine.cursor import decode_value, plain_value
from dststore.engine.eviction import Hits
from dststore.engine.keyspace import clock
from dststore.engine.view import View
from dststore.hints import Any
from dststore.index.query import Query
from dststore.sharing.connection import Connection
from dststore.sharing.steps import Edit, Step
from dststore.sharing.turns import Block, Turns
from dststore.sharing.writer import Writer
from dststore.storage.log import Record, length_of
from dststore.system.space import FOR_CLEARING, FOR_DELETES


class Put(Edit):
    """`is_stored` says whether the value went in, which without `replace` takes an absent key."""

    name: bytes
    index_code: int  # For a table that has been dropped.
    key: bytes
    value: Packed
    expiry: int  # If it is negative, `~expiry` microseconds from when this runs.
    replace: bool
    limit: int  # Of the handle, or 0.
    hits: Hits | None  # Of the table, through any handle of this connection.
    is_stored: bool

    def length(self) -> int:
        return length_of(self.value)

    def run(self, writer: Writer, turns: Turns) -> None:
        if self.limit:
            writer.note_limit(self.name, self.limit)
        self.is_stored = writer.live().put(
            self.name,
            self.index_code,
            self.key,
            self.value,
            self.expiry if self.expiry >= 0 else clock() + ~self.expiry,
            self.replace,
            self.limit,
            self.hits,
            self.replace and turns.innermost is not None,
        )
        if self.hits is not None and self.is_stored:
            self.hits.note_rewrite(self.key)


def new_put(name: bytes, index_code: int, limit: int, hits: Hits | None) -> Put:
    """Compiled, this is several times as fast as an `__init__` with arguments."""
    step: Put = Put.__new__(Put)
    step.prepare()
    step.name, step.index_code, step.limit, step.hits = name, index_code, limit, hits
    return step


class PutMany(Step):
    """Runs `put` with each of the keys and values in `items`, where they alternate."""

    def __init__(self, put: Put, items: list[Any]) -> None:
        self.prepare()
        self._put = put
        self._items = items

    def run(self, writer: Writer, turns: Turns) -> None:
        put = self._put
        for place in range(0, len(self._items), 2):
            put.key, put.value = self._items[place], self._items[place + 1]
            put.run(writer, turns)


class Delete(Edit):
    def __init__(self, name: bytes, key: bytes) -> None:
        self.prepare()
        self._name = name
        self._key = key
        self.was_there = False

    def run(self, writer: Writer, turns: Turns) -> None:
        writer.draw_on_reserve(FOR_DELETES)
        self.was_there = writer.live().delete(self._name, self._key)


class Increment(Edit):
    """Leaves the sum in `count`, or in `other` the record of a value that is no `int`."""

    def __init__(self, put: Put, by: int, values: Values) -> None:
        """`put` says where, and gives the expiry of a new counter."""
        self.prepare()
        self._put = put
        self._values = values
        self._by = self.count = by
        self._first_expiry = self._put.expiry
        self.other: Record | None = None

    def run(self, writer: Writer, turns: Turns) -> None:
        put = self._put
        self.count, self.other, put.expiry = self._by, None, self._first_expiry
        record = writer.live().find(put.name, put.key, 0)
        if record is not None:
            if not is_int(record.log.memory.byte(record.value_at)):
                self.other = record  # Decoding it could run the user's code, under the latch.
                return
            self.count += decode_value(self._values, record)
            put.expiry = record.expiry
        put.value = self._values.encode(self.count)
        put.run(writer, turns)


class Touch(Edit):
    """Runs `put` with the value that its key has, if any."""

    def __init__(self, put: Put) -> None:
        self.prepare()
        self._put = put

    def run(self, writer: Writer, turns: Turns) -> None:
        self._put.is_stored = False
        record = writer.live().find(self._put.name, self._put.key, 0)
        if record is not None:
            self._put.value = plain_value(record)
            self._put.run(writer, turns)


class Reset(Step):
    """Empties or creates a table, or with index code 0, drops it."""

    def __init__(self, name: bytes, index_code: int) -> None:
        self.prepare()
        self._name = name
        self._index_code = index_code

    def run(self, writer: Writer, turns: Turns) -> None:
        writer.draw_on_reserve(FOR_CLEARING)
        writer.live().reset(self._name, self._index_code)


class Alter(Step):
    """Calls a function with the writer's view, and keeps its `result`."""

    def __init__(self, function: Callable[[View], Any]) -> None:
        self.prepare()
        self._function = function
        self.result: Any = None

    def run(self, writer: Writer, turns: Turns) -> None:
        writer.may_need_upgrade = True
        self.result = self._function(writer.live())


# Changes on a condition


_ABSENT = ABSENT


class UpdateIf(Edit):
    """Makes all the `changes` if the table is as `expected`, and otherwise none.

    In both lists keys alternate with packed values, where `None` stands for an absent key.
    """

    put: Put
    expected: list[Any]
    changes: list[Any]
    deadline: float  # In the seconds of `monotonic`.
    vacant: Query | None  # The keys of which there must be none.
    is_refused: bool  # By one of those two.
    failed_at: int  # The place in `expected` of a key that is otherwise, or -1.
    found: Record | None  # What that key has.

    def length(self) -> int:
        return sum(map(len, filter(None, self.changes)))

    def seconds_left(self) -> float:
        left = self.deadline - monotonic()
        if left <= 0:
            self.failed_at, self.is_refused = -1, True
        return max(left, 0)

    def run(self, writer: Writer, turns: Turns) -> None:
        self.failed_at, self.is_refused = -1, False
        self.skips_compaction = self.was_held_up and not self.seconds_left()
        if self.skips_compaction:
            return
        for place in range(0, len(self.expected), 2):
            record = writer.live().find(self.put.name, self.expected[place], 0)
            if (None if record is None else plain_value(record)) != self.expected[place + 1]:
                self.failed_at, self.found = place, record
                return
        if self.vacant is not None and writer.live().has_any(self.put.name, self.vacant):
            self.is_refused = True
            return
        if turns.innermost is None:
            self._apply(writer, turns)
            return
        horizon, digest = writer.savepoint()
        try:
            self._apply(writer, turns)
        except Exception as error:
            if hasattr(error, "changed_nothing"):  # A refusal, which the transaction outlives.
                writer.roll_back(horizon, digest)
            raise

    def _apply(self, writer: Writer, turns: Turns) -> None:
        put = self.put
        for place in range(0, len(self.changes), 2):
            put.key, put.value = self.changes[place], self.changes[place + 1]
            if self.changes[place + 1] is None:
                writer.draw_on_reserve(FOR_DELETES)
                writer.live().delete(put.name, put.key)
            else:
                put.run(writer, turns)


def write_if(
    connection: Connection,
    bound: Block | None,
    put: Put,
    values: Values,
    expected: Mapping[Any, Any],
    changes: Mapping[Any, Any],
    vacant: Query | None,
    deadline: float,
) -> bool:
    """Only bytes are compared under the latch, since decoding and `==` can run the user's code."""
    conditions, packed = _packed(values, expected), _packed(values, changes)
    is_repeated = False
    while True:
        step: UpdateIf = UpdateIf.__new__(UpdateIf)
        step.prepare()
        step.put, step.expected, step.changes = put, conditions, packed
        step.vacant, step.deadline, step.was_held_up = vacant, deadline, is_repeated
        connection.write(bound, step)
        place = step.failed_at
        if place < 0:
            return not step.is_refused
        wanted = list(expected.values())[place // 2]
        if step.found is None or wanted is _ABSENT:
            return False
        if not _is_same(values, decode_value(values, step.found), wanted):
            return False
        conditions[place + 1], is_repeated = plain_value(step.found), True


def _packed(values: Values, entries: Mapping[Any, Any]) -> list[Any]:
    if type(entries) is not dict and not isinstance(entries, Mapping):
        raise TypeError(f"update_if takes two mappings, not {type(entries).__name__}")
    items: list[Any] = []
    for key, value in entries.items():
        items.append(encode_key(key))
        try:
            items.append(None if value is _ABSENT else joined(values.encode(value)))
        except (TypeError, ValueError) as error:
            name_key_in(error, key)
            raise
    return items


def _is_same(values: Values, stored: Any, wanted: Any) -> bool:
    """What `get` gave must match, even if it is unequal to itself, as NaN is."""
    if joined(values.encode(stored)) == joined(values.encode(wanted)):
        return True
    try:
        answer = stored == wanted
        return not getattr(answer, "ndim", 0) and bool(answer)
    except ValueError:  # Arrays give no one answer, and these are not the same.
        return False
