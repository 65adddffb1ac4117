"""What a function sees beside its arguments: its closure and its defaults, at each call.

A variable counts by its content. What the function itself does to one is discounted, so a log or
a counter keeps the digest that it had before the first call, until something else changes it.
"""

from __future__ import annotations

import sys
import threading
import types
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from dststore.memoize import bytecode
from dststore.memoize.bytecode import Use
from dststore.memoize.contents import Contents
from dststore.memoize.digests import Hasher, is_tool, uncached
from dststore.memoize.identity import first_note_on, note_on
from dststore.memoize.plain import PLAIN, at_once, combined, is_constant

# The types whose `append`, `+=` and so on are known to tell nothing of their content.
_LOGS = {list, dict, set, deque, Counter, OrderedDict, defaultdict, bytearray, *PLAIN}
_UNBOUND: Any = object()


class _Digest(NamedTuple):
    value: bytes
    unknown: type | None  # Of an object in it that counts by its identity.


class _OwnChanges:
    """The history of one variable that memoized functions change."""

    def __init__(self, before: _Digest) -> None:
        self.before = before  # Their first change, since anything else last changed it.
        self.after = b""  # Their last.
        self.authors: set[types.CodeType] = set()
        self.running: set[int] = set()


class _Seen(NamedTuple):
    name: str  # Of the outermost variable that leads to it.
    holder: object  # Its cell if the function assigns to it, or else its value.
    code: types.CodeType
    now: bytes
    counted: _Digest
    is_own: bool  # Whether a change during a call is surely the function's.


class Variable:
    """One variable of a function's closure. It remembers the digest of a value that is fixed."""

    def __init__(self, function: types.FunctionType, name: str, cell: types.CellType) -> None:
        self.name = name
        self.cell = cell
        self.code = function.__code__
        self.is_write_only = bytecode.uses_in(self.code)[name] is Use.WRITES
        self.fixed: tuple[object, bytes] = (self, b"")

    def value(self) -> Any:
        try:
            return self.cell.cell_contents
        except ValueError:
            return _UNBOUND

    def known_digest(self) -> bytes | None:
        """Empty if it is left out, and `None` if it has to be looked at."""
        value, (last, digest) = self.value(), self.fixed
        if value is last:
            return digest
        return b"" if self.is_write_only and type(value) in _LOGS else None


def closure_of(function: types.FunctionType) -> list[Variable]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return [Variable(function, name, cell) for name, cell in cells if name != "__class__"]


def defaults_of(function: types.FunctionType) -> Iterator[tuple[str, Any]]:
    code = function.__code__
    names = reversed(code.co_varnames[: code.co_argcount])
    yield from zip(names, reversed(function.__defaults__ or ()), strict=False)
    yield from (function.__kwdefaults__ or {}).items()


class Look:
    """One look at the variables of one call. `layers` are the function and its wrappers."""

    def __init__(self, contents: Contents, layers: list[Any], names: frozenset[str]) -> None:
        self.hasher = Hasher(contents, self._inside)
        self.hasher.names = names
        self.seen: dict[tuple[int, int], _Seen] = {}
        self.unknown: dict[str, type] = {}  # By the names of the variables that hold them.
        self._layers = layers
        self._outermost: str | None = None

    def variable(self, variable: Variable) -> bytes:
        """Empty if it is left out."""
        if (digest := variable.known_digest()) is not None:
            return digest
        name, code, value = variable.name, variable.code, variable.value()
        is_assigned = bytecode.assigns_to(code, name)
        if not is_assigned and self._is_left_out(value):
            variable.fixed = value, b""
            return b""
        is_changed = bytecode.uses_in(code)[name] is not Use.READS
        holder = variable.cell if is_assigned else value
        digest = combined(name, [self._counted(name, value, holder, code, is_changed)])
        if not is_assigned and is_constant(value):
            variable.fixed = value, digest
        return digest

    def default(self, function: Any, name: str, value: object) -> bytes:
        if type(value) is object:  # A sentinel, which has nothing but its name.
            for label, other in list(getattr(function, "__globals__", {}).items()):
                if other is value:
                    return combined(f"global {label}", [])
        return self._counted(name, value, value, getattr(function, "__code__", None), False)

    def _is_left_out(self, value: object) -> bool:
        is_recursion = any(uncached(value) is layer for layer in self._layers)
        return is_recursion or value is _UNBOUND or is_tool(value)

    def _inside(self, function: types.FunctionType) -> list[bytes]:
        defaults = [self.default(function, *default) for default in defaults_of(function)]
        return [*map(self.variable, closure_of(function)), *defaults]

    def _counted(self, name: str, value: Any, holder: object, code: Any, is_own: bool) -> bytes:
        outer, self._outermost = self._outermost, self._outermost or name
        try:
            now = self._digest(value)
        finally:
            name, self._outermost = self._outermost, outer
        changes = note_on(holder, "changes")
        is_own = is_own or now.unknown is not None
        is_own = is_own or (changes is not None and code in changes.authors)
        counted = now
        if changes and is_own and (changes.running or changes.after == now.value):
            counted = changes.before
        if holder is not value or not is_constant(value):
            self.seen[id(holder), id(code)] = _Seen(name, holder, code, now.value, counted, is_own)
        if counted.unknown is not None and outer is None:
            self.unknown[name] = counted.unknown
        return counted.value

    def _digest(self, value: Any) -> _Digest:
        hasher, kind = self.hasher, type(value)
        if value is _UNBOUND:
            return _Digest(b"", None)
        if kind in (list, dict, set) and len(value) > 32 and (digest := at_once(value)):
            return _Digest(digest, None)
        count = len(hasher.unknown)
        try:
            digest = hasher.of(value, True)
        except (ValueError, RecursionError):  # It is too deep.
            digest = combined("identity", [hasher.identity_of(value)])
        return _Digest(digest, hasher.unknown[count] if len(hasher.unknown) > count else None)

    # A run of the function

    def begin_run(self) -> None:
        for seen in self.seen.values():
            if seen.is_own:
                changes = first_note_on(seen.holder, "changes", _OwnChanges(seen.counted))
                changes.running.add(id(self))
                changes.before = seen.counted

    def end_run(self, later: Look, is_task: bool) -> list[str]:
        """Returns the variables that have changed, and perhaps not by the function's doing."""
        doubtful = []
        for place, seen in self.seen.items():
            after = later.seen[place].now if place in later.seen else b""
            if after == seen.now and not seen.is_own:
                continue
            if not seen.is_own and (is_task or not _is_alone()):
                doubtful.append(seen.name)
                continue
            changes = first_note_on(seen.holder, "changes", _OwnChanges(seen.counted))
            changes.before, changes.after = seen.counted, after
            changes.authors.add(seen.code)
            changes.running.discard(id(self))
        return doubtful


def _is_alone() -> bool:
    return threading.active_count() == 1 and "gevent.monkey" not in sys.modules
