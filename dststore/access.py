"""The way from a handle to its table: through a connection, now or at a snapshot's moment."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from dststore.codec.keys import encode_key
from dststore.codec.values import Values
from dststore.engine.cursor import Cursor, Records, decode_value
from dststore.engine.keyspace import Keyspace, clock
from dststore.engine.view import View
from dststore.errors import ClosedError, ReadOnlyError
from dststore.index.query import Query, after_prefix
from dststore.primitives import breathe
from dststore.sharing.connection import Connection
from dststore.sharing.steps import Delete, Increment, Reset, new_put
from dststore.sharing.turns import Block
from dststore.storage.log import Record

_KEYS_AT_A_TIME = 32


class Moment:
    """What a snapshot and its tables see: one view, at one time."""

    def __init__(self, view: View, now: int) -> None:
        self.view: View | None = view
        self.now = now


class Access:
    def __init__(
        self,
        connection: Connection,
        values: Values,
        name: bytes,
        index_code: int,
        moment: Moment | None,
        block: Block | None,
    ) -> None:
        self.connection = connection
        self.path = connection.path
        self.values = values
        self.name = name
        self.index_code = index_code  # For writing to a table that has since been dropped.
        self.moment = moment
        self.block = block
        self.now = 0 if moment is None else moment.now

    def of_table(self, name: bytes, index_code: int) -> Access:
        return Access(self.connection, self.values, name, index_code, self.moment, self.block)

    def bound_to(self, block: Block) -> Access:
        return Access(self.connection, self.values, self.name, self.index_code, None, block)

    def frozen(self) -> Access:
        moment = Moment(self.view(), self.now or clock())
        return Access(self.connection, self.values, self.name, self.index_code, moment, None)

    def __reduce__(self) -> tuple[object, ...]:
        if self.moment is not None:
            raise TypeError("a snapshot cannot be pickled; pickle its store")
        if self.block is not None:
            raise TypeError("a transaction cannot be pickled; pickle its store")
        return Access, (self.connection, self.values, self.name, self.index_code, None, None)

    # Reading

    def view(self) -> View:
        moment = self.moment
        if moment is None:
            return self.connection.view(self.block)
        self.connection.refuse_if_closed()
        view = moment.view
        if view is None:
            raise ClosedError(f"this snapshot of {self.path} is closed; take another")
        return view

    def keyspace(self) -> Keyspace | None:
        return self.view().keyspace(self.name)

    def find(self, key: bytes) -> Record | None:
        if self.moment is None:
            return self.connection.find(self.block, self.name, key)
        return self.view().find(self.name, key, self.now)

    def get(self, key: bytes, default: Any) -> Any:
        record = self.find(key)
        return default if record is None else decode_value(self.values, record)

    def with_expiry(self, key: bytes, default: Any) -> tuple[Any, int]:
        record = self.find(key)
        return (
            (default, 0) if record is None else (decode_value(self.values, record), record.expiry)
        )

    def get_many(self, keys: list[bytes], default: Any) -> list[Any]:
        keyspace = self.keyspace()
        if keyspace is None:
            return [default] * len(keys)
        now = self.now or (clock() if keyspace.deadlines.root else 0)
        found = []
        for start in range(0, len(keys), _KEYS_AT_A_TIME):
            batch = keys[start : start + _KEYS_AT_A_TIME]
            keyspace.tree.warm_many(batch)
            for key in batch:
                found.append(self._get_from(keyspace, key, default, now))
        return found

    def _get_from(self, keyspace: Keyspace, key: bytes, default: Any, now: int) -> Any:
        record = keyspace.find(key, now)
        return default if record is None else decode_value(self.values, record)

    def scan(
        self, start: Any, stop: Any, prefix: Any, reverse: bool, with_values: bool
    ) -> Iterator[Any]:
        low = b"" if start is None else encode_key(start)
        high = None if stop is None else encode_key(stop)
        if prefix is not None:
            if not isinstance(prefix, (str, bytes, tuple)):
                raise TypeError(f"a prefix is a str, bytes or tuple, not {type(prefix).__name__}")
            first = encode_key(prefix)
            last = after_prefix(first)
            low = max(low, first)
            high = last if high is None or last is None else min(high, last)
        query = Query(low, high) if low or high is not None else None
        return self.iterate(query, True, reverse, True, with_values)

    def iterate(
        self, query: Query | None, in_order: bool, reverse: bool, with_keys: bool, with_values: bool
    ) -> Iterator[Any]:
        keyspace = self.view().keyspace(self.name)
        if keyspace is None:
            return iter(())
        records = Records(keyspace, self.now, query, in_order, reverse)
        return Cursor(records, with_keys, self.values if with_values else None)

    # Writing

    def writer(self) -> Connection:
        if self.moment is not None:
            raise ReadOnlyError(
                f"a snapshot of {self.path} cannot change; write to the store itself"
            )
        return self.connection

    def put(self, key: bytes, value: Any, expiry: int, replace: bool) -> bool:
        """Returns whether the value was stored, which without `replace` takes an absent key."""
        step = new_put(self.name, self.index_code, key, self.values.encode(value), expiry, replace)
        self.writer().write(self.block, step)
        return step.is_stored

    def put_all(self, pairs: Iterable[Any]) -> None:
        for step, (key, value) in enumerate(pairs, 1):
            breathe(step)
            self.put(encode_key(key), value, 0, True)

    def delete(self, key: bytes) -> bool:
        step = Delete(self.name, key)
        self.writer().write(self.block, step)
        return step.was_there

    def incr(self, key: Any, by: int) -> int:
        step = Increment(self.name, self.index_code, encode_key(key), by, self.values)
        self.writer().write(self.block, step)
        if step.other is not None:
            kind = type(decode_value(self.values, step.other)).__name__
            raise TypeError(f"cannot add to {key!r}, whose value is a {kind}")
        return step.count

    def reset(self, name: bytes, index_code: int) -> None:
        """Empty or create a table, or with code 0, drop it."""
        self.writer().write(self.block, Reset(name, index_code))

    def refuse_if_ended(self) -> None:
        self.connection.is_in_transaction(self.block)
