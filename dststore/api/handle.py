# cython: nonecheck=True
"""The core of a table: the calls that have to be fast, and those that touch encoded data."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from time import monotonic

from dststore.api.expiry import expiry_of
from dststore.codec.keys import decode_key, encode_key
from dststore.codec.libraries import Late
from dststore.codec.limits import name_key_in
from dststore.codec.registry import Codec, values_of
from dststore.codec.values import Packed
from dststore.engine.cursor import Cursor, decode_value
from dststore.engine.eviction import Hits
from dststore.engine.view import View
from dststore.errors import ClosedError, Error, ReadOnlyError
from dststore.hints import Any
from dststore.index.query import Query, between
from dststore.primitives.process import breathe
from dststore.sharing.connection import Connection
from dststore.sharing.edits import (
    Alter,
    Delete,
    Increment,
    Put,
    PutMany,
    Reset,
    Touch,
    new_put,
    write_if,
)
from dststore.sharing.scope import Scope
from dststore.sharing.turns import Block
from dststore.storage.log import Record, length_of

MISSING: Any = object()

_MISSING = MISSING
_limits: Any = Late("dststore.api.limits")  # It imports this module.
_KEYS_AT_A_TIME = 32
_LARGE = 32 << 10
_NEVER = float("inf")
INERT: tuple[type, ...] = (list, tuple, type({}.items()))

_viewing = Late("dststore.api.viewing")


class Moment:
    """What a snapshot and its tables see: one view, at one time."""

    def __init__(self, view: View, now: int) -> None:
        self.view: View | None = view
        self.now = now


class Handle:
    """Owns the choice of a table and the encoding of its keys and values. `Table` adds the rest.

    It sends changes to its `Connection` as steps, and reads the `View` that it is given there. A
    snapshot's handle has a `_moment` instead, and a transaction's is bound to a `_block`.
    """

    def __init__(self, origin: Any, connection: Connection, codec: Codec, index: int) -> None:
        """The unnamed table. `origin` stands for the call of `open` in a pickle."""
        self._origin = origin
        self._connection = connection
        self._codec, self._values = codec, values_of(codec)
        self._name = b""
        self._index_code = index  # For writing to a table that has since been dropped.
        self._moment: Moment | None = None
        self._block: Block | None = None
        self._now = 0
        self._limit = 0
        self._hits: Hits | None = None  # Only if the table has a limit, here or in the file.

    def _copy_as(self, kind: Any) -> Any:
        copy: Handle = Handle.__new__(kind)
        copy._origin, copy._connection = self._origin, self._connection
        copy._codec, copy._values = self._codec, self._values
        copy._name, copy._index_code = self._name, self._index_code
        copy._limit, copy._hits = self._limit, self._hits
        copy._moment, copy._block, copy._now = self._moment, self._block, self._now
        return copy

    def _named(self, kind: Any, name: bytes, index_code: int, size_limit: int | None) -> Any:
        copy: Handle = self._copy_as(kind)
        copy._name, copy._index_code, copy._limit = name, index_code, size_limit or 0
        copy._heed_limits()
        return copy

    def _heed_limits(self) -> None:
        try:
            is_limited = self._limit or self._view().stored_limit(self._name)
        except Error:  # Hits are only hints, and a damaged store must still open.
            is_limited = 0
        self._hits = self._connection.hits_of(self._name) if is_limited else None

    def _with_codec(self, kind: Any, codec: Codec) -> Any:
        copy: Handle = self._copy_as(kind)
        copy._codec, copy._values = codec, values_of(codec)
        return copy

    def _bound_to(self, kind: Any, block: Block) -> Any:
        copy: Handle = self._copy_as(kind)
        copy._block = block
        return copy

    def _frozen(self, kind: Any, now: int) -> Any:
        copy: Handle = self._copy_as(kind)
        copy._moment, copy._block, copy._now = Moment(self._view(), now), None, now
        return copy

    # Reading

    def __getitem__(self, key: Any) -> Any:
        record = self._fetch(encode_key(key))
        if record is None:
            raise KeyError(key)
        return decode_value(self._values, record)

    def get(self, key: Any, default: Any = None) -> Any:
        """The key's value, or `default`."""
        record = self._fetch(encode_key(key))
        return default if record is None else decode_value(self._values, record)

    def view(self, key: Any) -> Any:
        """As `[]`, but `bytes` and arrays are not copied: they are read-only views of the file."""
        record = self._fetch(encode_key(key))
        if record is None:
            raise KeyError(key)
        try:
            return _viewing.view_of(self._values, record)
        finally:
            self._connection.refuse_if_closed()  # Its descriptor may have been another file's.

    def get_many(self, keys: Iterable[Any], default: Any = None) -> list[Any]:
        """The values of `keys`, in the order asked, all from one moment."""
        if isinstance(keys, (str, bytes)):
            raise TypeError("get_many takes a collection of keys, not one str or bytes")
        return self._get_many([encode_key(key) for key in keys], default)

    def _get_many(self, keys: list[bytes], default: Any) -> list[Any]:
        view, hits = self._view(), self._hits
        now = view.instant(self._name, self._now)
        values = []
        for start in range(0, len(keys), _KEYS_AT_A_TIME):
            batch = keys[start : start + _KEYS_AT_A_TIME]
            view.warm_many(self._name, batch)
            for key in batch:
                record = view.find(self._name, key, now)
                if hits is not None and record is not None:
                    self._note_hit(hits, hits.expect(key), key, record)
                values.append(default if record is None else decode_value(self._values, record))
        return values

    def __contains__(self, key: object) -> bool:
        return self._find(encode_key(key)) is not None

    def expiry(self, key: Any) -> float | None:
        """The Unix time at which the key expires, or `None` if it never does."""
        record = self._find(encode_key(key))
        if record is None:
            raise KeyError(key)
        return record.expiry / 1e6 if record.expiry else None

    def __len__(self) -> int:
        return self._view().count(self._name, self._now)

    def __iter__(self) -> Iterator[Any]:
        return self._iterate(None, False, False, True, False)

    def _view(self) -> View:
        moment = self._moment
        if moment is None:
            return self._connection.view(self._block)
        self._connection.refuse_if_closed()
        view = moment.view
        if view is None:
            raise ClosedError(f"this snapshot of {self._connection.path} is closed; take another")
        return view

    def _find(self, key: bytes) -> Record | None:
        if self._moment is None:
            return self._connection.find(self._block, self._name, key)
        return self._view().find(self._name, key, self._now)

    def _fetch(self, key: bytes) -> Record | None:
        """As `_find`, for a read that spares the key from eviction."""
        hits = self._hits
        if hits is None:
            return self._find(key)
        code = hits.expect(key)
        record = self._find(key)
        if record is not None:
            self._note_hit(hits, code, key, record)
        return record

    def _note_hit(self, hits: Hits, code: int, key: bytes, record: Record) -> None:
        """A snapshot may have read an earlier value."""
        latest = record if self._moment is None else self._connection.find(None, self._name, key)
        if latest is not None and latest.at == record.at and latest.log is record.log:
            hits.note(code, record)

    def _with_expiry(self, key: Any) -> tuple[Any, int]:
        """The value, or `MISSING`, and its expiry."""
        record = self._find(encode_key(key))
        if record is None:
            return _MISSING, 0
        return decode_value(self._values, record), record.expiry

    def _iterate(
        self, query: Query | None, in_order: bool, reverse: bool, with_keys: bool, with_values: bool
    ) -> Iterator[Any]:
        records = self._view().records(self._name, self._now, query, in_order, reverse)
        if records is None:
            return iter(())
        return Cursor(records, with_keys, self._values if with_values else None)

    def _longest_prefix(self, encoded: bytes) -> Any:
        record = self._view().longest_prefix(self._name, encoded, self._now)
        return None if record is None else _key_of(record)

    # Writing

    def __setitem__(self, key: Any, value: Any) -> None:
        self._put(key, value, 0, True)

    def put(self, key: Any, value: Any, *, ttl: Any = None, expires: Any = None) -> None:
        """Store a value. It is gone after `ttl` seconds, or at the Unix time `expires`."""
        self._put(key, value, expiry_of(ttl, expires), True)

    def add(self, key: Any, value: Any, *, ttl: Any = None) -> bool:
        """Store a value only if the key is absent, and return whether it was."""
        return self._put(key, value, expiry_of(ttl, None), False)

    def __delitem__(self, key: Any) -> None:
        if not self._delete(encode_key(key)):
            raise KeyError(key)

    def _refuse_if_frozen(self) -> None:
        self._writer()

    def _writer(self) -> Connection:
        if self._moment is not None:
            raise ReadOnlyError(
                f"a snapshot of {self._connection.path} cannot change; write to the store itself"
            )
        return self._connection

    def _put(self, key: Any, value: Any, expiry: int, replace: bool) -> bool:
        """Returns whether the value was stored, which without `replace` takes an absent key."""
        step = self._new_put(encode_key(key), self._values.encode(value), expiry, replace)
        if self._hits is not None and length_of(step.value) >= _LARGE:
            with _limits.room_for(self, length_of(step.value)):
                self._writer().write(self._block, step)
        else:
            self._writer().write(self._block, step)
        return step.is_stored

    def _new_put(self, key: bytes, value: Packed, expiry: int, replace: bool) -> Put:
        hits = self._connection.hits_if_any(self._name)
        put = new_put(self._name, self._index_code, self._limit, hits)
        put.key, put.value, put.expiry, put.replace = key, value, expiry, replace
        return put

    def touch(self, key: Any, ttl: Any = None) -> bool:
        """Give a key a new expiry, or with `None`, no expiry. Returns whether it is there."""
        put = self._new_put(encode_key(key), b"", expiry_of(ttl, None), True)
        self._writer().write(self._block, Touch(put))
        return put.is_stored

    def update_if(
        self, expected: Any, changes: Any, *, vacant: Any = None, within: Any = None
    ) -> bool:
        """Make all the `changes` if each key has its `expected` value, and return whether it did.

        Among the values, `ABSENT` stands for a key that is not there. No key may lie in `vacant`,
        a start and a stop as for `scan`, and the turn must come `within` so many seconds.
        """
        if within is not None and not within >= 0:
            raise ValueError(f"within is a number of seconds, 0 or more, not {within!r}")
        if vacant is not None and (type(vacant) is not tuple or len(vacant) != 2):
            raise TypeError(f"vacant is a tuple of a start and a stop, not {vacant!r:.60}")
        keys = None if vacant is None else between(vacant[0], vacant[1], None) or Query(b"", None)
        put = self._new_put(b"", b"", 0, True)
        deadline = _NEVER if within is None else monotonic() + within
        return write_if(
            self._writer(), self._block, put, self._values, expected, changes, keys, deadline
        )

    def _put_until(self, key: Any, value: Any, expiry: int) -> None:
        self._put(key, value, expiry, True)

    def _put_all(self, pairs: Iterable[Any]) -> None:
        """Inside a transaction. A source that runs code may read what it has given so far."""
        is_inert = type(pairs) in INERT and self._hits is None
        items: list[Any] = []
        for count, (key, value) in enumerate(pairs, 1):
            breathe(count)
            encoded = encode_key(key)
            try:
                packed = self._values.encode(value)
                if not is_inert:
                    self._writer().write(self._block, self._new_put(encoded, packed, 0, True))
                    continue
            except (TypeError, ValueError) as error:
                name_key_in(error, key)
                raise
            items.append(encoded)
            items.append(packed)
            # A long value is only a view of its source, which the next converter might reuse.
            if count % _KEYS_AT_A_TIME == 0 or type(packed) is not bytes:
                self._put_many(items)
        self._put_many(items)

    def _put_many(self, items: list[Any]) -> None:
        if items:
            self._writer().write(self._block, PutMany(self._new_put(b"", b"", 0, True), items))
            items.clear()

    def _delete(self, key: bytes) -> bool:
        step = Delete(self._name, key)
        self._writer().write(self._block, step)
        return step.was_there

    def _incr(self, key: Any, by: int, ttl: Any) -> int:
        put = self._new_put(encode_key(key), b"0", expiry_of(ttl, None), True)
        step = Increment(put, by, self._values)
        self._writer().write(self._block, step)
        if step.other is not None:
            kind = type(decode_value(self._values, step.other)).__name__
            raise TypeError(f"cannot add to {key!r}, whose value is a {kind}")
        return step.count

    def _pop_any(self) -> tuple[Any, Any] | None:
        """Inside a transaction, remove some pair, and the expired keys that are met first."""
        while (record := self._view().any_record(self._name)) is not None:
            key = record.log.key(record)
            pair = None if self._find(key) is None else self._pair_of(record)
            if self._delete(key):
                return pair
        return None

    def _pair_of(self, record: Record) -> tuple[Any, Any]:
        return _key_of(record), decode_value(self._values, record)

    def _discard(self, key: Any) -> bool:
        return self._delete(encode_key(key))

    def _alter(self, function: Callable[[View], Any]) -> Any:
        """Call a function with the writer's view, as one write."""
        step = Alter(function)
        self._writer().write(self._block, step)
        return step.result

    def _reset(self, name: bytes, index_code: int) -> None:
        """Empty or create a table, or with code 0, drop it."""
        self._writer().write(self._block, Reset(name, index_code))


class Binding(Scope):
    """A scope that yields the table as a `kind` that is bound to the transaction."""

    def __init__(self, table: Handle, kind: Any) -> None:
        self._table, self._kind = table, kind
        self._prepare(self._table._writer(), self._table._block)

    def _after_begin(self, block: Block) -> Any:
        return self._table._bound_to(self._kind, block)


def _key_of(record: Record) -> Any:
    return decode_key(record.log.memory, record.key_at, record.key_length)
