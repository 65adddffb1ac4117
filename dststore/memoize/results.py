"""One function's results in a table, under keys of the form ("memoize", name, digest)."""

from __future__ import annotations

import contextlib
import enum
import functools
import inspect
import math
import sys
import typing
from collections.abc import Callable
from time import time_ns
from typing import Any

from dststore import Codec, Error, Table
from dststore.memoize.ledger import PYTHON, Edition, Ledger, Maker


class Missing:
    """Stands for no result. As a class, it stays itself when a function is sent to a worker."""


class Results:
    """Finds, stores and forgets results by the digests of their calls."""

    def __init__(self, table: Table[Any, Any], name: str, function: Callable[..., Any]) -> None:
        self.changed_type: tuple[type, type] | None = None  # A result's, and what it is stored as.
        self._plain_table = table
        self._name = name
        self._function = function
        self._ledger = Ledger(table, name)

    @functools.cached_property
    def _annotation(self) -> Any:
        """Read at the first call, when the names in it have been defined."""
        try:
            return _return_annotation(inspect.unwrap(self._function))
        except Exception:  # An annotation can be any expression.
            return None

    @functools.cached_property
    def _table(self) -> Table[Any, Any]:
        plain = self._plain_table
        codec = plain.codec.knowing(self._annotation, on_type_change=self._note_change_of_type)
        return plain.with_codec(codec)

    def _note_change_of_type(self, kind: type, base: type) -> None:
        self.changed_type = (kind, base)

    def find(self, call: bytes, ttl: float) -> tuple[Any, Maker | None]:
        """A result that is no older than `ttl`, or `Missing`, and what made it if that is known."""
        for edition in self._ledger.editions():
            key = ("memoize", self._name, edition.digest(call))
            try:
                result = self._table.get(key, Missing)
            except Error as error:
                if type(error) is not Error:
                    raise
                continue  # Its class has changed, or is no longer known.
            if result is not Missing and (ttl == math.inf or self._age(key, edition, ttl) < ttl):
                if type(result) is not self._annotation and isinstance(self._annotation, type):
                    result = _restored(self._annotation, result)
                return result, edition.maker
        return Missing, None

    def _age(self, key: Any, edition: Edition, ttl: float) -> float:
        try:
            expiry = self._table.expiry(key)
        except KeyError:
            return math.inf
        left = math.inf if expiry is None else expiry - time_ns() // 1000 / 1e6
        lifetime = ttl if edition.maker is None else edition.maker.ttl
        return lifetime - left if left <= lifetime + 0.001 < math.inf else math.inf

    def forgettings(self, call: bytes) -> list[int]:
        return self._ledger.forgettings(call)

    def transaction(self) -> Any:
        return self._table.transaction()

    def store(self, call: bytes, result: object, maker: Maker, forgettings: list[int]) -> None:
        """Inside `transaction`. It does nothing if the call was forgotten while it ran."""
        if self._ledger.forgettings(call) == forgettings:
            own = self._ledger.edition_of(maker)
            self._delete(call, but=own)
            self._table.put(("memoize", self._name, own.digest(call)), result, ttl=maker.ttl)

    def forget(self, call: bytes) -> bool:
        with self.transaction():
            self._ledger.note_forgetting(call)
            return self._delete(call)

    def clear(self) -> None:
        with self.transaction():
            self._ledger.note_clearing()
            for key in self._table.scan_keys(prefix=("memoize", self._name)):
                with contextlib.suppress(KeyError):
                    del self._table[key]

    def _delete(self, call: bytes, but: Edition | None = None) -> bool:
        was_there = False
        for edition in self._ledger.editions():
            if edition != but:
                with contextlib.suppress(KeyError):
                    del self._table["memoize", self._name, edition.digest(call)]
                    was_there = True
        return was_there


def is_other_code(maker: Maker | None, code: bytes) -> bool:
    return maker is not None and maker.code != code and maker.python == PYTHON


def _restored(kind: Any, value: Any) -> Any:
    """An enum member or a named tuple that was stored as a plain value."""
    if type(value) in (int, float, str, bytes, tuple) and issubclass(kind, type(value)):
        if issubclass(kind, enum.Enum):
            return kind(value)
        if type(value) is tuple and len(value) == len(Codec.field_names(kind)) > 0:
            return kind._make(value)
    return value


def _return_annotation(function: Any) -> Any:
    if sys.version_info >= (3, 14):  # The annotation of a parameter may name something unknown.
        import annotationlib

        hints = annotationlib.get_annotations(function, format=annotationlib.Format.FORWARDREF)
    else:
        hints = function.__annotations__
    holder = type("Holder", (), {"__annotations__": {"result": hints.get("return")}})
    try:
        local = inspect.getclosurevars(function).nonlocals
    except (TypeError, ValueError):
        local = {}
    return typing.get_type_hints(holder, getattr(function, "__globals__", {}), local)["result"]
