"""`Index` and `Deque`. They hold data and not copies of it, so they evict and skip nothing."""

from __future__ import annotations

import collections
import contextlib
import itertools
import math
import operator
import os
import sys
from collections.abc import Callable, Container, Iterable, Iterator, MutableMapping, Sequence
from typing import TYPE_CHECKING, Any

from dststore.diskcache.constants import ENOVAL
from dststore.diskcache.core import Cache
from dststore.diskcache.entries import Entry
from dststore.diskcache.memo import Decorator, memoizer

if TYPE_CHECKING:
    from typing_extensions import Self


class _Persistent:
    def _adopt(self, cache: Cache) -> None:
        if not isinstance(cache, Cache):
            raise TypeError(f"fromcache takes a Cache, not {type(cache).__name__}")
        cache.reset("eviction_policy", "none")
        cache.entries.keep_order(True)
        self._cache, self._entries = cache, cache.entries

    @property
    def cache(self) -> Cache:
        return self._cache

    @property
    def directory(self) -> str:
        return self._cache.directory

    def __len__(self) -> int:
        return len(self._cache)

    def clear(self) -> None:
        self._cache.clear(retry=True)

    def transact(self) -> contextlib.AbstractContextManager[None]:
        """Make the calls in the block one commit. Other writers wait, and readers do not."""
        return self._cache.transact(retry=True)

    def _push(self, value: Any, prefix: str | None, side: str) -> Any:
        return self._cache.push(value, prefix, side, retry=True)

    def _end(self, prefix: str | None, side: str, takes: bool) -> tuple[Any, Any] | None:
        with self._entries.home.transaction(True):
            for slot in self._entries.queued(prefix, side):
                if (entry := self._entries.find(slot)) is not None:
                    value = self._entries.value(entry)
                    if takes:
                        self._entries.discard(slot)
                    return slot, value
        return None


class Index(_Persistent, MutableMapping[Any, Any]):
    """A mapping in order of insertion. A first argument that is a path names its directory."""

    def __init__(self, /, *args: Any, **kwargs: Any) -> None:
        directory: Any = None
        if args and (args[0] is None or isinstance(args[0], (str, bytes, os.PathLike))):
            directory, args = args[0], args[1:]
        self._adopt(Cache(directory, eviction_policy="none"))
        self.update(*args, **kwargs)

    @classmethod
    def fromcache(cls, cache: Cache, /, *args: Any, **kwargs: Any) -> Self:
        """An index of this cache's entries. The cache stops evicting."""
        index = cls.__new__(cls)
        cls._adopt(index, cache)
        index.update(*args, **kwargs)
        return index

    def __getstate__(self) -> tuple[Cache]:
        return (self._cache,)

    def __setstate__(self, state: tuple[Cache]) -> None:
        self._adopt(*state)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.directory!r})"

    def __getitem__(self, key: Any) -> Any:
        entry = self._entries.find(self._entries.packer.slot(key))
        if entry is None:
            raise KeyError(key)
        return self._entries.value(entry)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._cache[key] = value

    def __delitem__(self, key: Any) -> None:
        del self._cache[key]

    def __iter__(self) -> Iterator[Any]:
        return itertools.starmap(self._entries.key, self._entries.in_order(False))

    def __reversed__(self) -> Iterator[Any]:
        return itertools.starmap(self._entries.key, self._entries.in_order(True))

    def __eq__(self, other: Any) -> bool:
        """Order counts beside an `Index` or an `OrderedDict`."""
        if not hasattr(other, "items"):
            return NotImplemented
        if len(self) != len(other):
            return False
        if isinstance(other, (Index, collections.OrderedDict)):
            return all(map(operator.eq, self.items(), other.items()))
        return all(value == other.get(key, ENOVAL) for key, value in self.items())

    def setdefault(self, key: Any, default: Any = None) -> Any:
        with contextlib.suppress(KeyError):
            return self[key]
        with self.transact():
            if key not in self:
                self[key] = default
            return self[key]

    def pop(self, key: Any, default: Any = ENOVAL) -> Any:
        with self.transact():
            return super().pop(key) if default is ENOVAL else super().pop(key, default)

    def peekitem(self, last: bool = True) -> tuple[Any, Any]:
        """The last or the first key, and its value."""
        for slot, entry in self._entries.in_order(last, 1):
            return self._entries.key(slot, entry), self._entries.value(entry)
        raise KeyError("dictionary is empty")

    def popitem(self, last: bool = True) -> tuple[Any, Any]:
        with self.transact():
            for slot, entry in self._entries.in_order(last, 1):
                self._entries.discard(slot)
                return self._entries.key(slot, entry), self._entries.value(entry)
        raise KeyError("dictionary is empty")

    def push(self, value: Any, prefix: str | None = None, side: str = "back") -> Any:
        """Add to a side of the queue of this prefix, and return the key that the value got."""
        return self._push(value, prefix, side)

    def pull(
        self, prefix: str | None = None, default: Any = (None, None), side: str = "front"
    ) -> Any:
        """Remove and return the key and value at a side of the queue, or give `default`."""
        return self._end(prefix, side, True) or default

    def memoize(
        self, name: str | None = None, typed: bool = False, ignore: Container[int | str] = ()
    ) -> Decorator:
        """A decorator that keeps a function's results here. `__cache_key__` gives a call's key."""
        return memoizer(self.get, self.__setitem__, name, typed, ignore)


def _comparison(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def compare(self: Deque, other: Any) -> Any:
        if not isinstance(other, Sequence):
            return NotImplemented
        if test in (operator.eq, operator.ne) and len(self) != len(other):
            return test is operator.ne
        for mine, theirs in zip(self, other, strict=False):
            if mine != theirs:
                return test(mine, theirs)
        return test(len(self), len(other))

    return compare


class Deque(_Persistent, Sequence[Any]):
    """A double-ended queue. Once it has `maxlen` items, each new one pushes one off the far end."""

    def __init__(
        self,
        iterable: Iterable[Any] = (),
        directory: str | os.PathLike[str] | None = None,
        maxlen: float | None = None,
    ) -> None:
        self.__setstate__((Cache(directory, eviction_policy="none"), maxlen))
        self.extend(iterable)

    @classmethod
    def fromcache(
        cls, cache: Cache, iterable: Iterable[Any] = (), maxlen: float | None = None
    ) -> Self:
        """A deque of this cache's entries. The cache stops evicting."""
        deque = cls.__new__(cls)
        deque.__setstate__((cache, maxlen))
        deque.extend(iterable)
        return deque

    def __getstate__(self) -> tuple[Cache, float]:
        return self._cache, self._maxlen

    def __setstate__(self, state: tuple[Cache, float | None]) -> None:
        self._adopt(state[0])
        self._maxlen: float = math.inf if state[1] is None else state[1]

    def copy(self) -> Self:
        """Another handle on the same directory."""
        return self.fromcache(self._cache, maxlen=self._maxlen)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(directory={self.directory!r})"

    @property
    def maxlen(self) -> float:
        return self._maxlen

    @maxlen.setter
    def maxlen(self, value: float | None) -> None:
        self._maxlen = math.inf if value is None else value
        with self.transact():
            while len(self) > self._maxlen:
                self.popleft()

    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)

    # The ends

    def append(self, value: Any) -> None:
        self._add(value, "back", "front")

    def appendleft(self, value: Any) -> None:
        self._add(value, "front", "back")

    def _add(self, value: Any, side: str, far_side: str) -> None:
        with self.transact():
            self._push(value, None, side)
            if len(self) > self._maxlen:
                self._end(None, far_side, True)

    def extend(self, iterable: Iterable[Any]) -> None:
        for value in iterable:
            self.append(value)

    def extendleft(self, iterable: Iterable[Any]) -> None:
        for value in iterable:
            self.appendleft(value)

    def __iadd__(self, iterable: Iterable[Any]) -> Self:
        self.extend(iterable)
        return self

    def peek(self) -> Any:
        return self._value_at("back", "peek")

    def peekleft(self) -> Any:
        return self._value_at("front", "peek")

    def pop(self) -> Any:
        return self._value_at("back", "pop")

    def popleft(self) -> Any:
        return self._value_at("front", "pop")

    def _value_at(self, side: str, action: str) -> Any:
        pair = self._end(None, side, action == "pop")
        if pair is None:
            raise IndexError(f"{action} from an empty deque")
        return pair[1]

    def rotate(self, steps: int = 1) -> None:
        """Move so many items from the back to the front, or if negative, the other way."""
        if not isinstance(steps, int):
            raise TypeError(f"integer argument expected, got {type(steps).__name__}")
        source, target = ("back", "front") if steps > 0 else ("front", "back")
        with self.transact():
            for _ in range(abs(steps) % (len(self) or 1)):
                self._push(self._value_at(source, "pop"), None, target)

    # Anywhere

    def __iter__(self) -> Iterator[Any]:
        return (self._entries.value(entry) for _, entry in self._entries.by_slot())

    def __reversed__(self) -> Iterator[Any]:
        return (self._entries.value(entry) for _, entry in self._entries.by_slot(True))

    def _at(self, index: int) -> tuple[Any, Entry]:
        steps = index if operator.index(index) >= 0 else ~index
        for pair in itertools.islice(
            self._entries.by_slot(index < 0), min(steps, sys.maxsize), None
        ):
            return pair
        raise IndexError("deque index out of range")

    def __getitem__(self, index: Any) -> Any:
        return self._entries.value(self._at(index)[1])

    def __setitem__(self, index: int, value: Any) -> None:
        entry = self._entries.unkeyed(value)
        with self.transact():
            self._entries.put(self._at(index)[0], entry, None)

    def __delitem__(self, index: int) -> None:
        with self.transact():
            self._entries.discard(self._at(index)[0])

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        start, stop, _ = slice(start, stop).indices(len(self))
        for position, item in enumerate(itertools.islice(self, start, stop), start):
            if item == value:
                return position
        raise ValueError(f"{value!r} is not in deque")

    def remove(self, value: Any) -> None:
        """Remove the first item that is equal to this."""
        with self.transact():
            for slot, entry in self._entries.by_slot():
                if self._entries.value(entry) == value:
                    self._entries.discard(slot)
                    return
        raise ValueError("deque.remove(value): value not in deque")

    def reverse(self) -> None:
        with self.transact():
            values = reversed(self)
            self.clear()
            self.extend(values)
