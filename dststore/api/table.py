"""A mapping in a store, put together from its parts, and a snapshot of one."""

from __future__ import annotations

import operator
from collections.abc import Callable

from dststore.api.dictionary import K, V
from dststore.api.expiry import expiry_of
from dststore.api.key_queries import KeyQueries
from dststore.api.limits import Limits, checked_size_limit
from dststore.api.maintenance import Maintenance, checked_compress
from dststore.api.transaction import Transaction
from dststore.api.value_queries import ValueQueries
from dststore.codec.keys import Key, encode_key
from dststore.codec.libraries import Late, load
from dststore.codec.registry import Codec
from dststore.engine.keyspace import clock
from dststore.engine.view import decode_name, encode_name, is_internal
from dststore.errors import Error
from dststore.hints import TYPE_CHECKING, Any, cast
from dststore.index.kinds import DEFAULT_INDEX_CODE, INDEXES, index_code

if TYPE_CHECKING:
    from datetime import timedelta

    from dststore.api.watcher import Watcher
    from dststore.memoize import memoize as _memoize
    from dststore.queue import Queue
    from dststore.sharing import single_flight
else:
    single_flight = Late("dststore.sharing.single_flight")

HIDDEN = ".dststore/"  # How the names of dststore's own tables begin.


class Table(KeyQueries[K, V], ValueQueries[K, V], Limits, Maintenance):
    """A persistent mapping. Each call is atomic across threads and processes.

    Get one from `dststore.open` or `Table.table`.
    """

    @property
    def name(self) -> str | None:
        """The table's name, or `None` for the unnamed table that the store itself is."""
        return decode_name(self._name)

    @property
    def path(self) -> str:
        """The store's file: absolute, with symlinks resolved."""
        return self._connection.path

    @property
    def codec(self) -> Codec:
        """What this handle turns values into bytes with."""
        return self._codec

    @property
    def read_only(self) -> bool:
        """Whether this is a snapshot, or of a store that was opened with flag "r"."""
        return self._moment is not None or not self._connection.writable

    @property
    def in_transaction(self) -> bool:
        """Whether a call on this handle, from here, belongs to a transaction."""
        return self._moment is None and self._connection.is_in_transaction(self._block)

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
        if self._codec is not self._origin.codec:
            as_opened = self.with_codec(self._origin.codec)
            return operator.methodcaller("with_codec", self._codec), (as_opened,)
        if self.name is None:
            return operator.getitem, ([self._origin], 0)
        options = {"index": INDEXES[self._index_code - 1], "size_limit": self.size_limit}
        return operator.methodcaller("table", self.name, create=False, **options), (self._origin,)

    def __copy__(self) -> Table[K, V]:
        return cast(
            "Table[K, V]", self._named(type(self), self._name, self._index_code, self.size_limit)
        )

    def with_codec(self, codec: Codec) -> Table[K, Any]:
        """Another handle on this table, which reads and writes its values with `codec`."""
        return cast("Table[K, Any]", self._with_codec(Table, codec))

    def claim(self, key: Key, *, until: Callable[[], object] | None = None) -> single_flight.Claim:
        """Wait until nobody else works on `key`, or `until()` is true. It holds up no writer.

        Use it in `with` or `async with`. `as` receives whether the work is still to be done.
        """
        if self.in_transaction:
            raise Error(
                "a claim cannot wait inside a transaction, whose end its holder may be waiting "
                "for; claim the key first"
            )
        subject = b"%d:%b%b" % (len(self._name), self._name, encode_key(key))
        return single_flight.Claim(self.path, subject, until)

    def watch(
        self, *, prefix: str | bytes | tuple[Any, ...] | None = None, timeout: float | None = None
    ) -> Watcher[K, V]:
        """The changes that anyone commits from now on, or on a snapshot, from its moment.

        Iteration waits for the next one, and ends after `timeout` seconds without any.
        """
        watcher: Watcher[K, V] = load("dststore.api.watcher").Watcher(self, prefix, timeout)
        return watcher

    if TYPE_CHECKING:
        memoize = _memoize
    else:

        def memoize(self, ttl=None, *, name=None, ignore=(), version=None, track_code=False):
            """Keep a function's results in this table, under its module and name or else `name`.

            The parameters and variables named in `ignore` are no part of a call's key. `version`
            is, and with `track_code`, so is the function's code.
            """
            from dststore.memoize import memoize

            expiry_of(None if callable(ttl) else ttl, None)  # Now, not after the first slow call.
            return memoize(
                self, ttl, name=name, ignore=ignore, version=version, track_code=track_code
            )

    # The whole store

    def transaction(self) -> Transaction[Table[K, V]]:
        """Make calls on all tables commit together, or not at all. May be nested.

        Use it in `with` or `async with`. It takes in this context's calls, and from any thread or
        task, those on the table that `as` receives.
        """
        return Transaction(self, Table)

    def snapshot(self) -> Snapshot[K, V]:
        """A read-only view of the store as it is now. It holds up no writer."""
        return cast("Snapshot[K, V]", self._frozen(Snapshot, self._now or clock()))

    def table(
        self,
        name: str,
        *,
        index: str | None = None,
        size_limit: int | None = None,
        compress: bool | None = None,
        create: bool = True,
    ) -> Table[Any, Any]:
        """A named mapping in the same file. If missing it is created, or if it cannot be, empty.

        With `size_limit`, writes through the handle evict old keys to stay within so many bytes.
        `compress` turns the compression of new values on or off, for every handle.
        Without `create`, a missing table is left to the first write, which gives it `index`.
        """
        size_limit = checked_size_limit(size_limit)
        compress = checked_compress(compress)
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
        table: Table[Any, Any] = self._named(Table, encoded, found or code, size_limit)
        table._choose_compress(compress)
        return table

    def queue(self, name: str, *, lease: float | timedelta = 60, attempts: int = 5) -> Queue:
        """A named queue of jobs in the same file.

        A claim holds a job for `lease` seconds, and a job fails after so many `attempts`.
        """
        from dststore.queue import Queue

        return Queue(self, name, lease, attempts)

    def tables(self, *, hidden: bool = False) -> list[str]:
        """The names of the tables, in order. Those that dststore keeps for itself are `hidden`."""
        own = [name for name in self._view().names() if not is_internal(name)]
        names = filter(None, map(decode_name, own))
        return [name for name in names if hidden or not name.startswith(HIDDEN)]

    def drop_table(self, name: str) -> None:
        """Remove a table with all its keys. A missing one is a `KeyError`."""
        encoded = encode_name(name)
        with self.transaction():
            if not self._view().index_code(encoded):
                raise KeyError(name)
            self._reset(encoded, 0)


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


def refuse_other_index(what: str, code: int, wanted: str | None) -> None:
    if wanted is not None and wanted != INDEXES[code - 1]:
        raise ValueError(
            f"{what} has the index {INDEXES[code - 1]!r}, not {wanted!r}; "
            f"convert it with compact(index={wanted!r})"
        )
