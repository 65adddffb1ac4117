"""A mapping in a store, and a snapshot of one."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import (
    Callable,
    ItemsView,
    Iterable,
    Iterator,
    Mapping,
    MutableMapping,
    ValuesView,
)
from typing import TYPE_CHECKING, Any, overload

from dststore.codec.keys import MAX_KEY_BYTES, Key, decode_key, encode_bound, encode_key
from dststore.engine.cursor import decode_value
from dststore.engine.keyspace import has_expired
from dststore.engine.view import decode_name, encode_name
from dststore.errors import CorruptError, corrupt
from dststore.handle import Handle
from dststore.index.kinds import DEFAULT_INDEX_CODE, INDEXES, index_code
from dststore.storage.descriptor import StrPath, real_path
from dststore.transaction import MISSING, Bound, Edit, Transaction

if TYPE_CHECKING:
    from datetime import timedelta

    from _typeshed import SupportsKeysAndGetItem
    from typing_extensions import ParamSpec, TypeVar

    from dststore.upkeep.shape import Branch, Stats

    K = TypeVar("K", bound=Key, default=Any)
    V = TypeVar("V", default=Any)
    T = TypeVar("T")
    P = ParamSpec("P")
    Seconds = float | timedelta
else:
    from typing import TypeVar

    K = TypeVar("K")
    V = TypeVar("V")


class Table(Handle, MutableMapping[K, V]):
    """A persistent mapping. Each call is atomic across threads and processes.

    Get one from `dststore.open` or `Table.table`.
    """

    if TYPE_CHECKING:  # The types of the calls that `Handle` makes fast.

        def __getitem__(self, key: K) -> V: ...
        def __setitem__(self, key: K, value: V) -> None: ...
        def __delitem__(self, key: K) -> None: ...
        def __iter__(self) -> Iterator[K]: ...
        @overload
        def get(self, key: K, default: None = None) -> V | None: ...
        @overload
        def get(self, key: K, default: V | T) -> V | T: ...
        def get(self, key: K, default: Any = None) -> Any: ...
        @overload
        def get_many(self, keys: Iterable[K], default: None = None) -> list[V | None]: ...
        @overload
        def get_many(self, keys: Iterable[K], default: V | T) -> list[V | T]: ...
        def get_many(self, keys: Iterable[K], default: Any = None) -> list[Any]: ...
        def add(self, key: K, value: V, *, ttl: Seconds | None = None) -> bool: ...
        def put(
            self, key: K, value: V, *, ttl: Seconds | None = None, expires: float | None = None
        ) -> None: ...

    @property
    def name(self) -> str | None:
        """The table's name, or `None` for the unnamed table that the store itself is."""
        return decode_name(self._access.name)

    @property
    def path(self) -> str:
        """The store's file: absolute, with symlinks resolved."""
        return self._access.path

    @property
    def index(self) -> str:
        """The name of the table's tree."""
        keyspace = self._access.keyspace()
        return INDEXES[(self._access.index_code if keyspace is None else keyspace.index_code) - 1]

    def __repr__(self) -> str:
        name = f" table {self.name!r}" if self._access.name else ""
        state = " (closed)" if self._access.connection.is_closed else ""
        return f"<dststore.{type(self).__name__} {self.path!r}{name}{state}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._access,)

    # The rest of the mapping interface

    def items(self) -> ItemsView[K, V]:
        return _Items(self)

    def values(self) -> ValuesView[V]:
        return _Values(self)

    def __reversed__(self) -> Iterator[K]:
        return self.scan_keys(reverse=True)

    @overload
    def pop(self, key: K) -> V: ...
    @overload
    def pop(self, key: K, default: V | T) -> V | T: ...
    def pop(self, key: K, default: Any = MISSING) -> Any:
        with self.transaction():
            value = self.get(key, MISSING)
            if value is not MISSING:
                with contextlib.suppress(KeyError):  # It may have expired this instant.
                    del self[key]
                return value
        if default is MISSING:
            raise KeyError(key)
        return default

    def popitem(self) -> tuple[K, V]:
        with self.transaction():
            while (keyspace := self._access.keyspace()) is not None and (
                entry := keyspace.tree.any_entry()
            ):
                log = keyspace.log
                record = log.read(entry)
                key: K = decode_key(log.memory, record.key_at, record.key_length)
                value = (
                    MISSING if has_expired(record, 0) else decode_value(self._access.values, record)
                )
                count = keyspace.tree.count
                with contextlib.suppress(KeyError):
                    del self[key]
                    return key, value
                after = self._access.keyspace()
                if after is not None and after.tree.count == count:
                    raise corrupt(self.path, "its index holds a key that a search does not find")
        raise KeyError("popitem(): the table is empty")

    @overload
    def setdefault(self: Table[K, T | None], key: K, default: None = None) -> T | None: ...
    @overload
    def setdefault(self, key: K, default: V) -> V: ...
    def setdefault(self, key: K, default: Any = None) -> Any:
        with self.transaction():
            value = self.get(key, MISSING)
            if value is MISSING:
                value = self[key] = default
        return value

    def update(
        self, other: SupportsKeysAndGetItem[K, V] | Iterable[tuple[K, V]] = (), /, **more: V
    ) -> None:
        """Store all the items, or on an error, none."""
        with self.transaction():
            self._access.put_all(_pairs(other))
            self._access.put_all(more.items())

    def clear(self) -> None:
        with self.transaction():
            keyspace = self._access.keyspace()
            if keyspace is not None and keyspace.tree.count:
                self._access.reset(self._access.name, keyspace.index_code)

    # Changes that read first

    def incr(self, key: K, by: int = 1) -> int:
        """Add to a counter that starts at 0, and return its new value. An expiry is kept."""
        return self._access.incr(key, operator.index(by))

    def edit(self, key: K, default: V = MISSING) -> Transaction[V]:
        """Change a list or dict in place, in one transaction. An expiry is kept.

        An absent key starts as a copy of `default`, or without that, is a `KeyError`.
        """
        return Edit(self._access, key, default)

    def expiry(self, key: K) -> float | None:
        """The Unix time at which the key expires, or `None` if it never does."""
        record = self._access.find(encode_key(key))
        if record is None:
            raise KeyError(key)
        return record.expiry / 1e6 if record.expiry else None

    @overload
    def memoize(
        self, ttl: Seconds | None = None, *, name: str | None = None
    ) -> Callable[[Callable[P, T]], Callable[P, T]]: ...
    @overload
    def memoize(self, ttl: Callable[P, T]) -> Callable[P, T]: ...
    def memoize(self, ttl: Any = None, *, name: str | None = None) -> Any:
        """Keep a function's results in this table, under its module and name or else `name`."""
        from dststore.memoize import memoizer

        return memoizer(self, None, name)(ttl) if callable(ttl) else memoizer(self, ttl, name)

    # Queries

    def scan(
        self,
        start: Key | None = None,
        stop: Key | None = None,
        *,
        prefix: str | bytes | tuple[Any, ...] | None = None,
        reverse: bool = False,
    ) -> Iterator[tuple[K, V]]:
        """Pairs in key order, for `start <= key < stop` and keys that begin with `prefix`."""
        return self._access.scan(start, stop, prefix, reverse, True)

    def scan_keys(
        self,
        start: Key | None = None,
        stop: Key | None = None,
        *,
        prefix: str | bytes | tuple[Any, ...] | None = None,
        reverse: bool = False,
    ) -> Iterator[K]:
        """As `scan`, keys only."""
        return self._access.scan(start, stop, prefix, reverse, False)

    def longest_prefix(self, text: str | bytes | tuple[Any, ...]) -> K | None:
        """The longest stored key that `text` starts with."""
        if not isinstance(text, (str, bytes, tuple)):
            raise TypeError(
                f"longest_prefix takes a str, bytes or tuple, not {type(text).__name__}"
            )
        encoded = encode_bound(text[:MAX_KEY_BYTES])[:MAX_KEY_BYTES]
        keyspace = self._access.keyspace()
        if keyspace is not None:
            for length in reversed(keyspace.tree.prefix_lengths(encoded)):
                record = keyspace.find(encoded[:length], self._access.now)
                if record is not None:
                    key: K = decode_key(keyspace.log.memory, record.key_at, length)
                    return key
        return None

    def match(self, pattern: str) -> Iterator[str]:
        r"""`str` keys that fit, in key order. `?` is one character, `*` any run, `\` escapes."""
        from dststore.index.pattern import Pattern

        return self._access.iterate(Pattern(_encode_text(pattern)), True, False, True, False)

    def near(self, text: str, distance: int = 1) -> Iterator[str]:
        """`str` keys within a Levenshtein distance of `text`, in key order."""
        from dststore.index.near import Near

        if operator.index(distance) < 0:
            raise ValueError(f"distance must be 0 or more, not {distance}")
        query = Near(_encode_text(text), min(distance, MAX_KEY_BYTES))
        return self._access.iterate(query, True, False, True, False)

    # The whole store

    def transaction(self) -> Transaction[Table[K, V]]:
        """Make calls on all tables commit together, or not at all. May be nested.

        Use it in `with` or `async with`. It takes in this context's calls, and from any thread or
        task, those on the table that `as` receives.
        """
        return Bound(self._access, Table)

    def snapshot(self) -> Snapshot[K, V]:
        """A read-only view of the store as it is now. It holds up no writer."""
        return Snapshot(self._access.frozen())

    def table(self, name: str, *, index: str | None = None) -> Table[Any, Any]:
        """A named mapping in the same file. If missing it is created, or if it cannot be, empty."""
        encoded = encode_name(name)
        code = DEFAULT_INDEX_CODE if index is None else index_code(index)
        keyspace = self._access.view().keyspace(encoded)
        if keyspace is None and self._access.moment is None and self._access.connection.writable:
            with self.transaction():
                keyspace = self._access.view().keyspace(encoded)
                if keyspace is None:
                    self._access.reset(encoded, code)
        if keyspace is not None:
            code = keyspace.index_code
            refuse_other_index(f"table {name!r} of {self.path}", code, index)
        return Table(self._access.of_table(encoded, code))

    def tables(self) -> list[str]:
        """The names of the tables, in order."""
        return [name for name in map(decode_name, self._access.view().names()) if name is not None]

    def drop_table(self, name: str) -> None:
        """Remove a table with all its keys. A missing one is a `KeyError`."""
        encoded = encode_name(name)
        with self.transaction():
            if self._access.view().keyspace(encoded) is None:
                raise KeyError(name)
            self._access.reset(encoded, 0)

    def sync(self) -> None:
        """Make every commit so far survive power loss."""
        self._access.refuse_if_ended()
        self._access.connection.sync(self._access.block)

    def compact(self, *, index: str | None = None) -> None:
        """Rewrite the file without garbage. `index` gives this table another tree."""
        was_ordered = self.index in _ORDERED
        self._access.writer().compact(
            self._access.block, {} if index is None else {self._access.name: index_code(index)}
        )
        if index in _ORDERED and not was_ordered:
            self._access.writer().compact(None, {})  # Now the records can be laid out in order.

    def backup(self, path: StrPath) -> None:
        """Write a compact copy of the store to `path`, replacing a store there but nothing else."""
        access = self._access
        access.refuse_if_ended()
        view = access.connection.latest() if access.moment is None else access.view()
        access.connection.backup(view, access.now, real_path(path))

    def check(self) -> list[str]:
        """Verify every checksum and invariant of the last commit. Empty when the store is sound."""
        from dststore.upkeep.check import check

        self._access.refuse_if_ended()
        try:
            return check(self._access.connection.latest())
        except CorruptError as error:
            return [str(error)]

    def stats(self) -> Stats:
        """Figures on this table and the file. Visits every node of the table."""
        from dststore.upkeep.shape import stats

        access = self._access
        view = access.view()
        file_bytes = access.connection.size()
        return stats(view, access.name, access.index_code, access.now, file_bytes)

    def outline(self, levels: int = 4) -> Branch | None:
        """The top of the table's tree, or `None` if it is empty."""
        from dststore.upkeep.shape import outline

        keyspace = self._access.view().keyspace(self._access.name)
        return None if keyspace is None else outline(keyspace.tree, levels)


class Snapshot(Table[K, V]):
    """A table as it was at one moment. Its own `table` gives the others at that moment."""

    def close(self) -> None:
        """Let go of the moment, and with it any file that compaction has since replaced."""
        if self._access.moment is not None:
            self._access.moment.view = None

    def __enter__(self) -> Snapshot[K, V]:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class _Items(ItemsView[K, V]):
    _mapping: Table[K, V]

    def __iter__(self) -> Iterator[tuple[K, V]]:
        return self._mapping._access.iterate(None, False, False, True, True)


class _Values(ValuesView[V]):
    _mapping: Table[Any, V]

    def __iter__(self) -> Iterator[V]:
        return self._mapping._access.iterate(None, False, False, False, True)

    def __contains__(self, value: object) -> bool:
        return any(stored == value for stored in self)


_ORDERED = ("tst", "sorted")


def refuse_other_index(what: str, code: int, wanted: str | None) -> None:
    if wanted is not None and wanted != INDEXES[code - 1]:
        raise ValueError(
            f"{what} has the index {INDEXES[code - 1]!r}, not {wanted!r}; "
            f"convert it with compact(index={wanted!r})"
        )


def _pairs(source: Any) -> Any:
    if isinstance(source, Mapping):
        return source.items()
    if hasattr(source, "keys"):
        return ((key, source[key]) for key in source.keys())  # noqa: SIM118
    return source


def _encode_text(text: object) -> bytes:
    if not isinstance(text, str):
        raise TypeError(f"expected a str, not {type(text).__name__}")
    return encode_key(text)
