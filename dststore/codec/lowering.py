"""Turns a value into msgpack's own types, and holds it to the limits on the way."""

from __future__ import annotations

from dststore.codec.identity import can_change, has_identity
from dststore.codec.keys import MAX_NESTING
from dststore.codec.limits import MAX_VALUE_BYTES, Entangled, Refusal, TooDeep, too_large
from dststore.hints import Any
from dststore.primitives.packing import LONG_PIECE, Buffer, extension

_LEAST_INT = -(1 << 63)
_INT_LIMIT = 1 << 64
_WORTH_REMEMBERING = 256
_MOST_PICKLES = 8  # Each names its classes anew.
_MOST_REPEATED = 16 << 10
_SCALARS = frozenset({str, bytes, int, float, bool, type(None), Buffer})


def may_repeat(value: Any, seen: set[int]) -> bool:
    """Whether a value that `pack_plain` took holds some container or long string twice."""
    kind = type(value)
    if kind is str or kind is bytes:
        if len(value) < _WORTH_REMEMBERING:
            return False
    elif not (kind is dict or kind is list or kind is tuple or kind is set or kind is frozenset):
        return False
    count = len(seen)
    seen.add(id(value))
    if len(seen) == count:
        return True
    if kind is str or kind is bytes:
        return False
    for item in value.values() if kind is dict else value:  # noqa: SIM110
        if may_repeat(item, seen):
            return True
    return False


class Whole:
    """What the parts of one value have to know of each other."""

    def __init__(self) -> None:
        self.links: dict[Any, Any] = {}  # For `Record`.
        self._met: dict[int, Any] = {}
        self._pickles = self._repeated = 0

    def meet(self, part: Any) -> None:
        """Only where there is pickle to fall back on, like the two below."""
        if id(part) not in self._met:
            self._met[id(part)] = part
        elif type(part) is str or type(part) is bytes:
            self.repeat(len(part))
        elif has_identity(part):
            raise Entangled

    def repeat(self, size: int) -> None:
        self._repeated += size
        if self._repeated > _MOST_REPEATED:
            raise Entangled

    def note_pickle(self, part: Any, objects: list[Any]) -> None:
        self._pickles += 1
        if self._pickles > _MOST_PICKLES:
            raise Entangled
        for inner in objects:
            if inner is not part:
                self.meet(inner)


class Lowering:
    """For one value. `codec` is an `Extensions`, for the types that msgpack lacks.

    A large part that occurs again is counted again but lowered once, so that a small value whose
    lists are shared is refused without being spelt out.
    """

    def __init__(self, codec: Any) -> None:
        self._codec = codec
        self._can_pickle = codec.can_pickle
        self._whole = Whole()
        self._size = 0  # At the least.
        self._deepest = 0
        self._lowered: dict[int, tuple[Any, Any, int, int]] = {}

    def lower(self, value: Any, nesting: int) -> Any:
        """Takes two frames for each level, so that the deepest value fits Python's own limit."""
        if type(value) in _SCALARS:
            return self._lower_scalar(value)
        if self._can_pickle:
            self._whole.meet(value)
        if self._lowered and id(value) in self._lowered:
            return self._recall(value, nesting)
        size, deepest, self._deepest = self._size, self._deepest, nesting
        code, name, parts, nests = None, b"", value, False
        if type(value) is not dict and type(value) is not list:
            code, name, parts, nests = self._codec.take_apart(value, self._whole)
        self._count(1)
        if code is not None:
            self._count(3 + len(name))
            try:
                inner = self._descend(nesting + 1) if nests else 0
                lowered = self._lower_items([extension(code, name)], parts, inner)
            except Refusal as refusal:
                refusal.leave(value, has_state=bool(name))
                raise
            self._deepest = self._deepest if nests else nesting
        elif type(parts) is dict:
            lowered = self._lower_dict(parts, self._descend(nesting + 1))
        elif type(parts) is list:
            lowered = self._lower_items([], parts, self._descend(nesting + 1))
        else:
            self._size -= 1
            lowered = self._lower_scalar(parts)
        if self._size - size >= _WORTH_REMEMBERING:
            self._lowered[id(value)] = (value, lowered, self._size - size, self._deepest - nesting)
        self._deepest = max(self._deepest, deepest)
        return lowered

    def _lower_scalar(self, value: Any) -> Any:
        kind = type(value)
        if kind is int:
            return self._lower_int(value)
        if self._can_pickle and (kind is str or kind is bytes) and len(value) >= _WORTH_REMEMBERING:
            self._whole.meet(value)
        if kind is bytes or kind is Buffer:
            length = len(value if kind is bytes else value.data)
            self._count(2 + length)
            return Buffer(value) if kind is bytes and length >= _LONG_PIECE else value
        self._count(1 + len(value) if kind is str else 9 if kind is float else 1)
        return value

    def _count(self, size: int) -> None:
        self._size += size
        if self._size > _LARGEST:
            raise too_large()

    def _lower_int(self, number: int) -> Any:
        bits = number.bit_length()
        self._count(
            1 if bits < 8 else 2 if bits <= 8 else 3 if bits <= 16 else 1 + max(bits // 8, 4)
        )
        if bits < 64 or _LEAST_INT <= number < _INT_LIMIT:
            return number
        return extension(0, number.to_bytes(bits // 8 + 1, "big", signed=True))

    def _recall(self, value: Any, nesting: int) -> Any:
        _, lowered, size, height = self._lowered[id(value)]
        if self._can_pickle:
            self._whole.repeat(size)
            if can_change(value):  # A tuple, say, with a list in it.
                raise Entangled
        self._count(size)
        self._descend(nesting + height)
        return lowered

    def _descend(self, nesting: int) -> int:
        if nesting > _MAX_NESTING:
            raise TooDeep(
                f"a value may nest {MAX_NESTING} deep; this one is deeper, or holds itself"
            )
        self._deepest = max(self._deepest, nesting)
        return nesting

    def _lower_items(self, array: list[Any], items: Any, nesting: int) -> list[Any]:
        first = len(array)
        try:
            for item in items:
                array.append(self.lower(item, nesting))
        except Refusal as refusal:
            refusal.steps.append(len(array) - first)
            raise
        return array

    def _lower_dict(self, items: dict[Any, Any], nesting: int) -> Any:
        lowered = {}
        for key, item in items.items():
            plain_key = None
            try:
                plain_key = [self.lower(key, nesting)]
                name = _Hashable(plain_key[0]) if type(plain_key[0]) is list else plain_key[0]
                lowered[name] = self.lower(item, nesting)
            except Refusal as refusal:
                refusal.leave_dict(key, is_in_key=plain_key is None)
                raise
        return lowered


class _Hashable(list[Any]):
    """An array that can be a dict's key until it is packed."""

    __hash__ = object.__hash__  # type: ignore[assignment]
    __eq__ = object.__eq__


_LARGEST = MAX_VALUE_BYTES + 5
_MAX_NESTING = MAX_NESTING
_LONG_PIECE = LONG_PIECE
