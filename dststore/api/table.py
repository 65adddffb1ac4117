"""A mapping in a store, and a snapshot of one."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import (
    Callable,
    Collection,
    ItemsView,
    Iterable,
    Iterator,
    Mapping,
    MutableMapping,
    ValuesView,
)
from typing import TYPE_CHECKING, Any, cast, overload

from dststore.api.expiry import expiry_of
from dststore.api.handle import MISSING, Handle
from dststore.api.transaction import Bound, Edit, Transaction
from dststore.codec.keys import MAX_KEY_BYTES, Key, encode_bound, encode_key
from dststore.engine.keyspace import BEFORE_ANY_EXPIRY, clock
from dststore.engine.view import decode_name, encode_name
from dststore.errors import CorruptError
from dststore.index.kinds import DEFAULT_INDEX_CODE, INDEXES, index_code
from dststore.index.query import Query, after_prefix
from dststore.system.descriptor import StrPath, real_path
from dststore.upkeep.progress import Progress, part_of

if TYPE_CHECKING:
    from datetime import timedelta

    from _typeshed import SupportsKeysAndGetItem
    from typing_extensions import ParamSpec, TypeVar

    from dststore.memoize.protocols import Memoized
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

HIDDEN = ".dststore/"  # How the names of dststore's own tables begin.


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
        def expiry(self, key: K) -> float | None: ...
        def touch(self, key: K, ttl: Seconds | None = None) -> bool: ...
        def add(self, key: K, value: V, *, ttl: Seconds | None = None) -> bool: ...
        def put(
            self, key: K, value: V, *, ttl: Seconds | None = None, expires: float | None = None
        ) -> None: ...

    @property
    def name(self) -> str | None:
        """The table's name, or `None` for the unnamed table that the store itself is."""
        return decode_name(self._name)

    @property
    def path(self) -> str:
        """The store's file: absolute, with symlinks resolved."""
        return self._connection.path

    @property
    def index(self) -> str:
        """The name of the table's index."""
        return INDEXES[(self._view().index_code(self._name) or self._index_code) - 1]

    @property
    def size_limit(self) -> int | None:
        """The live bytes within which this handle's writes keep the table, if any."""
        return None if self._limit is None else self._limit.size

    def __repr__(self) -> str:
        name = f" table {self.name!r}" if self._name else ""
        state = " (closed)" if self._connection.is_closed else ""
        return f"<dststore.{type(self).__name__} {self.path!r}{name}{state}>"

    def __reduce__(self) -> tuple[Any, ...]:
        self._connection.refuse_if_closed()
        if self._moment is not None:
            raise TypeError("a snapshot cannot be pickled; pickle its store")
        if self._block is not None:
            raise TypeError("a transaction cannot be pickled; pickle its store")
        if self.name is None:
            return operator.getitem, ([self._origin], 0)
        options = {"index": INDEXES[self._index_code - 1], "size_limit": self.size_limit}
        return operator.methodcaller("table", self.name, create=False, **options), (self._origin,)

    def __copy__(self) -> Table[K, V]:
        return cast(
            "Table[K, V]", self._named(type(self), self._name, self._index_code, self.size_limit)
        )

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
            pair = self._pop_any()
        if pair is None:
            raise KeyError("popitem(): the table is empty")
        return pair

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
            self._put_all(_pairs(other))
            self._put_all(more.items())

    def clear(self) -> None:
        with self.transaction():
            view = self._view()
            if view.count(self._name, BEFORE_ANY_EXPIRY):
                self._reset(self._name, view.index_code(self._name))

    # Changes that read first

    def incr(self, key: K, by: int = 1, *, ttl: Seconds | None = None) -> int:
        """Add to a counter that starts at 0, and return its new value.

        A counter that this creates expires after `ttl`. One that exists keeps its expiry.
        """
        if not hasattr(by, "__index__"):
            raise TypeError(
                f"incr adds whole numbers, and `by` is a {type(by).__name__}; count in a smaller "
                "unit, or read and write the value inside `with db.transaction()`"
            )
        return self._incr(key, operator.index(by), ttl)

    def edit(self, key: K, default: V = MISSING) -> Transaction[V]:
        """Change a list or dict in place, in one transaction. An expiry is kept.

        An absent key starts as a copy of `default`, or without that, is a `KeyError`.
        """
        return Edit(self, key, default)

    @overload
    def memoize(
        self,
        ttl: Seconds | None = None,
        *,
        name: str | None = None,
        ignore: Collection[str] = (),
        version: Key | None = None,
        track_code: bool = False,
    ) -> Callable[[Callable[P, T]], Memoized[P, T]]: ...
    @overload
    def memoize(
        self,
        ttl: Callable[P, T],
        *,
        name: str | None = None,
        ignore: Collection[str] = (),
        version: Key | None = None,
        track_code: bool = False,
    ) -> Memoized[P, T]: ...
    def memoize(
        self,
        ttl: Any = None,
        *,
        name: str | None = None,
        ignore: Collection[str] = (),
        version: Key | None = None,
        track_code: bool = False,
    ) -> Any:
        """Keep a function's results in this table, under its module and name or else `name`.

        The parameters and variables named in `ignore` are no part of a call's key. `version` is,
        and with `track_code`, so is the function's code.
        """
        from dststore.memoize import decorator

        function, ttl = (ttl, None) if callable(ttl) else (None, ttl)
        expiry_of(ttl, None)  # Refuse a bad ttl now, not after the first slow call.
        decorate = decorator(self, ttl, name, ignore, version, track_code)
        return decorate if function is None else decorate(function)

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
        return self._iterate(_between(start, stop, prefix), True, reverse, True, True)

    def scan_keys(
        self,
        start: Key | None = None,
        stop: Key | None = None,
        *,
        prefix: str | bytes | tuple[Any, ...] | None = None,
        reverse: bool = False,
    ) -> Iterator[K]:
        """As `scan`, keys only."""
        return self._iterate(_between(start, stop, prefix), True, reverse, True, False)

    def longest_prefix(self, text: str | bytes | tuple[Any, ...]) -> K | None:
        """The longest stored key that `text` starts with."""
        if not isinstance(text, (str, bytes, tuple)):
            raise TypeError(
                f"longest_prefix takes a str, bytes or tuple, not {type(text).__name__}"
            )
        key: K | None = self._longest_prefix(encode_bound(text[:MAX_KEY_BYTES])[:MAX_KEY_BYTES])
        return key

    def match(self, pattern: str) -> Iterator[str]:
        r"""`str` keys that fit, in key order. `?` is one character, `*` any run, `\` escapes."""
        from dststore.index.pattern import Pattern

        return self._iterate(Pattern(_encode_text(pattern)), True, False, True, False)

    def near(
        self, text: str, distance: int = 1, *, swaps: bool = False, nearest_first: bool = False
    ) -> Iterator[str]:
        """`str` keys within an edit distance of `text`, in key order or else `nearest_first`.

        With `swaps`, exchanging two neighbouring characters is one edit.
        """
        from dststore.index.near import Near

        if operator.index(distance) < 0:
            raise ValueError(f"distance must be 0 or more, not {distance}")
        query = Near(_encode_text(text), min(distance, MAX_KEY_BYTES), swaps)
        keys: Iterator[str] = self._iterate(query, True, False, True, False)
        if not nearest_first:
            return keys
        found = list(keys)
        found.sort(key=lambda key: query.distance_to(encode_key(key)))
        return iter(found)

    # The whole store

    def transaction(self) -> Transaction[Table[K, V]]:
        """Make calls on all tables commit together, or not at all. May be nested.

        Use it in `with` or `async with`. It takes in this context's calls, and from any thread or
        task, those on the table that `as` receives.
        """
        return Bound(self, Table)

    def snapshot(self) -> Snapshot[K, V]:
        """A read-only view of the store as it is now. It holds up no writer."""
        return cast("Snapshot[K, V]", self._frozen(Snapshot, self._now or clock()))

    def table(
        self,
        name: str,
        *,
        index: str | None = None,
        size_limit: int | None = None,
        create: bool = True,
    ) -> Table[Any, Any]:
        """A named mapping in the same file. If missing it is created, or if it cannot be, empty.

        With `size_limit`, writes through the handle evict old keys to stay within so many bytes.
        Without `create`, a missing table is left to the first write, which gives it `index`.
        """
        size_limit = checked_size_limit(size_limit)
        encoded = encode_name(name)
        code = DEFAULT_INDEX_CODE if index is None else index_code(index)
        found = self._view().index_code(encoded)
        if create and not found and self._moment is None and self._connection.writable:
            with self.transaction():
                found = self._view().index_code(encoded)
                if not found:
                    self._reset(encoded, code)
        if create and found:
            refuse_other_index(f"table {name!r} of {self.path}", found, index)
        return cast("Table[Any, Any]", self._named(Table, encoded, found or code, size_limit))

    def tables(self, *, hidden: bool = False) -> list[str]:
        """The names of the tables, in order. Those that dststore keeps for itself are `hidden`."""
        names = filter(None, map(decode_name, self._view().names()))
        return [name for name in names if hidden or not name.startswith(HIDDEN)]

    def drop_table(self, name: str) -> None:
        """Remove a table with all its keys. A missing one is a `KeyError`."""
        encoded = encode_name(name)
        with self.transaction():
            if not self._view().index_code(encoded):
                raise KeyError(name)
            self._reset(encoded, 0)

    def sync(self) -> None:
        """Make every commit so far survive power loss."""
        self._connection.refuse_if_ended(self._block)
        self._connection.sync(self._block)

    def compact(self, *, index: str | None = None, progress: Progress = None) -> None:
        """Rewrite the file without garbage, while others write. `index` converts this table."""
        needs_layout = index in _ORDERED and self.index not in _ORDERED
        self._refuse_if_frozen()
        conversions = {} if index is None else {self._name: index_code(index)}
        passes = [conversions, {}] if needs_layout else [conversions]  # The second is in key order.
        for done, changes in enumerate(passes):
            self._connection.compact(self._block, changes, part_of(progress, done, len(passes)))

    def backup(self, path: StrPath, *, progress: Progress = None) -> None:
        """Write a compact copy of the store to `path`, replacing a store there but nothing else."""
        self._connection.refuse_if_ended(self._block)
        view = self._connection.latest() if self._moment is None else self._view()
        self._connection.backup(view, self._now, real_path(path), progress)

    def check(self, *, progress: Progress = None) -> list[str]:
        """Verify every checksum and invariant of the last commit. Empty when the store is sound."""
        from dststore.upkeep.check import check

        self._connection.refuse_if_ended(self._block)
        try:
            return check(self._connection.latest(), progress)
        except CorruptError as error:
            return [str(error)]

    def stats(self) -> Stats:
        """Figures on this table and the file. Visits every node of the table."""
        from dststore.upkeep.shape import stats

        return stats(self._view(), self._name, self._index_code, self._now, self._connection.size())

    def outline(self, levels: int = 4) -> Branch | None:
        """The top of the table's tree, or `None` if it is empty."""
        from dststore.upkeep.shape import outline

        return outline(self._view(), self._name, levels)


class Snapshot(Table[K, V]):
    """A table as it was at one moment. Its own `table` gives the others at that moment."""

    def close(self) -> None:
        """Let go of the moment, and with it any file that compaction has since replaced."""
        if self._moment is not None:
            self._moment.view = None

    def __enter__(self) -> Snapshot[K, V]:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class _Items(ItemsView[K, V]):
    _mapping: Table[K, V]

    def __iter__(self) -> Iterator[tuple[K, V]]:
        return self._mapping._iterate(None, False, False, True, True)


class _Values(ValuesView[V]):
    _mapping: Table[Any, V]

    def __iter__(self) -> Iterator[V]:
        return self._mapping._iterate(None, False, False, False, True)

    def __contains__(self, value: object) -> bool:
        return any(stored == value for stored in self)


_ORDERED = ("tst", "sorted")


def checked_size_limit(size_limit: Any) -> int | None:
    if size_limit is None:
        return None
    if isinstance(size_limit, float) and size_limit.is_integer():  # As in 1e9.
        size_limit = int(size_limit)
    if isinstance(size_limit, bool) or not hasattr(size_limit, "__index__"):
        raise TypeError(f"size_limit is a whole number of bytes, not {size_limit!r}")
    if size_limit <= 0:
        raise ValueError(f"size_limit must be more than 0 bytes, or None, not {size_limit}")
    return operator.index(size_limit)


def refuse_other_index(what: str, code: int, wanted: str | None) -> None:
    if wanted is not None and wanted != INDEXES[code - 1]:
        raise ValueError(
            f"{what} has the index {INDEXES[code - 1]!r}, not {wanted!r}; "
            f"convert it with compact(index={wanted!r})"
        )


def _between(start: Any, stop: Any, prefix: Any) -> Query | None:
    low = b"" if start is None else encode_key(start)
    high = None if stop is None else encode_key(stop)
    if prefix is not None:
        if not isinstance(prefix, (str, bytes, tuple)):
            raise TypeError(f"a prefix is a str, bytes or tuple, not {type(prefix).__name__}")
        first = encode_key(prefix)
        last = after_prefix(first)
        low = max(low, first)
        high = last if high is None or last is None else min(high, last)
    return Query(low, high) if low or high is not None else None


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
