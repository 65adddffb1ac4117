"""A table as a dict, with expiry and the changes that read first."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import ItemsView, Iterable, Iterator, Mapping, MutableMapping, ValuesView
from functools import partial

from dststore.api.handle import INERT, MISSING, Handle
from dststore.api.transaction import Edit, Transaction
from dststore.codec.keys import Key
from dststore.codec.libraries import load
from dststore.engine.keyspace import BEFORE_ANY_EXPIRY
from dststore.engine.view import COMPRESSION
from dststore.hints import TYPE_CHECKING, Any, overload

if TYPE_CHECKING:
    from datetime import timedelta

    from _typeshed import SupportsKeysAndGetItem
    from typing_extensions import TypeVar

    K = TypeVar("K", bound=Key, default=Any)
    V = TypeVar("V", default=Any)
    T = TypeVar("T")
    Seconds = float | timedelta
else:
    from dststore.hints import TypeVar

    K = TypeVar("K")
    V = TypeVar("V")

_FEWEST_TO_LOOK_AHEAD = 256


class Dictionary(Handle, MutableMapping[K, V]):
    """The rest of the mapping interface. Overriding a call of `Handle` would slow it down."""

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
        def view(self, key: K) -> Any: ...
        def update_if(
            self,
            expected: Mapping[K, V],
            changes: Mapping[K, V],
            *,
            vacant: tuple[Key | None, Key | None] | None = None,
            within: float | None = None,
        ) -> bool: ...
        def expiry(self, key: K) -> float | None: ...
        def touch(self, key: K, ttl: Seconds | None = None) -> bool: ...
        def add(self, key: K, value: V, *, ttl: Seconds | None = None) -> bool: ...
        def put(
            self, key: K, value: V, *, ttl: Seconds | None = None, expires: float | None = None
        ) -> None: ...

    def items(self) -> ItemsView[K, V]:
        return _Items(self)

    def values(self) -> ValuesView[V]:
        return _Values(self)

    @overload
    def pop(self, key: K) -> V: ...
    @overload
    def pop(self, key: K, default: V | T) -> V | T: ...
    def pop(self, key: K, default: Any = MISSING) -> Any:
        with self._transaction():
            value = self.get(key, MISSING)
            if value is not MISSING:
                with contextlib.suppress(KeyError):  # It may have expired this instant.
                    del self[key]
                return value
        if default is MISSING:
            raise KeyError(key)
        return default

    def popitem(self) -> tuple[K, V]:
        with self._transaction():
            pair = self._pop_any()
        if pair is None:
            raise KeyError("popitem(): the table is empty")
        return pair

    @overload
    def setdefault(self: Dictionary[K, T | None], key: K, default: None = None) -> T | None: ...
    @overload
    def setdefault(self, key: K, default: V) -> V: ...
    def setdefault(self, key: K, default: Any = None) -> Any:
        with self._transaction():
            value = self.get(key, MISSING)
            if value is MISSING:
                value = self[key] = default
        return value

    def update(
        self, other: SupportsKeysAndGetItem[K, V] | Iterable[tuple[K, V]] = (), /, **more: V
    ) -> None:
        """Store all the items, or on an error, none."""
        with self._transaction():
            pairs = _pairs(other)
            self._look_ahead(pairs)
            self._put_all(pairs)
            self._put_all(more.items())

    def _look_ahead(self, pairs: Any) -> None:
        """A compressed table can train on a large load, if reading that runs no code."""
        is_large = type(pairs) in INERT and len(pairs) >= _FEWEST_TO_LOOK_AHEAD
        # A sample is packed without the codec, so it must not hold what that would keep out.
        if (
            is_large
            and not self._values.codec.overridden
            and self._view().is_compressed(self._name)
        ):
            self._alter(partial(load(COMPRESSION).train_ahead, self._name, pairs))

    def clear(self) -> None:
        with self._transaction():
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

    def _transaction(self) -> Transaction[Handle]:
        return Transaction(self, Handle)


class _Items(ItemsView[K, V]):
    _mapping: Dictionary[K, V]

    def __iter__(self) -> Iterator[tuple[K, V]]:
        return self._mapping._iterate(None, False, False, True, True)


class _Values(ValuesView[V]):
    _mapping: Dictionary[Any, V]

    def __iter__(self) -> Iterator[V]:
        return self._mapping._iterate(None, False, False, False, True)

    def __contains__(self, value: object) -> bool:
        return any(stored == value for stored in self)


def _pairs(source: Any) -> Any:
    if isinstance(source, Mapping):
        return source.items()
    if hasattr(source, "keys"):
        return ((key, source[key]) for key in source.keys())  # noqa: SIM118
    return source
