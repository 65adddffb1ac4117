"""What users pass to `open` for types of their own, and what stands in for an unknown one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from dststore.codec import libraries

T = TypeVar("T")

_MSGPACKS_OWN = (type(None), bool, int, float, str, bytes, list, dict)

# A type's name and function, whether that goes by fields, unaware of what a subclass adds, and the
# `Record` that then stores an instance whole, if it has one.
Encoder = tuple[str, Callable[[Any], object], bool, Any]


class Foreign:
    """A stored value of a registered type, as read by a codec that does not know that type."""

    __module__ = "dststore"  # Its name in a pickle.
    __slots__ = ("name", "state")

    def __init__(self, name: str, state: Any) -> None:
        self.name = name
        self.state = state

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Foreign) and (self.name, self.state) == (other.name, other.state)

    def __hash__(self) -> int:
        try:
            return hash((self.name, self.state))
        except TypeError:
            return hash(self.name)

    def __repr__(self) -> str:
        return f"Foreign({self.name!r}, {self.state!r})"


class Codec:
    """Lets a store hold types of your own. Pass it to `dststore.open` as `codec`.

    Reading a type that is not registered is an error, or with `keep_unknown` gives a `Foreign`,
    which can be stored again. With `pickle`, any other type is pickled, and pickles are read:
    use it only on files that you trust.
    """

    __module__ = "dststore"  # Its name in a pickle.

    def __init__(self, *, keep_unknown: bool = False, pickle: bool = False) -> None:
        self._keep_unknown = keep_unknown
        self._pickle = pickle
        if pickle:
            libraries.load("dststore.codec.graphs")
        self._registrations: list[tuple[Any, ...]] = []
        self._encoders: dict[type, Encoder] = {}
        self._implied: dict[type, Encoder] = {}  # By the fields of a registered class.
        self._overridden: list[type] = []  # Types for which packing has a short cut.
        self._decoders: dict[str, Callable[[Any], object]] = {}
        self._records: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        """The calls that made it, so that a pickle names nothing private."""
        options = {"keep_unknown": self._keep_unknown, "pickle": self._pickle}
        return {"options": options, "types": self._registrations}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_encoders" in state:
            state = _calls_that_made(state)
        Codec.__init__(self, **state["options"])
        for kind, encode, decode, name in state["types"]:
            Codec.register(self, kind, encode, decode, name=name)

    def register(
        self,
        kind: type[T],
        encode: Callable[[T], Any] | None = None,
        decode: Callable[[Any], T] | None = None,
        *,
        name: str | None = None,
    ) -> type[T]:
        """Store instances of `kind` as `encode(instance)`, and read them back with `decode`.

        A dataclass, enum, named tuple, attrs class or pydantic model needs neither function, so
        this also serves as its decorator. The file records `name`, by default the class's own.
        """
        registration = (kind, encode, decode, name)
        if not isinstance(kind, type):
            raise TypeError(f"register takes a class, not {type(kind).__name__}")
        if kind in _MSGPACKS_OWN:
            raise ValueError(f"{kind.__name__} is one of msgpack's own types, which are fixed")
        classes = libraries.load("dststore.codec.classes")
        is_by_fields = encode is None and decode is None
        if is_by_fields:
            encode, decode = classes.converters_for(kind) or (None, None)
        if encode is None or decode is None:
            raise TypeError(f"registering {kind.__name__} takes both encode and decode")
        name = kind.__name__ if name is None else name
        if not isinstance(name, str):
            raise TypeError(f"name is a str, not {type(name).__name__}")
        for other, (taken, *_) in self._encoders.items():
            if taken == name and other is not kind:
                raise ValueError(f"the name {name!r} is taken by {other!r}; pass another as name=")
        record = classes.record_of(kind) if is_by_fields else None
        self._encoders[kind] = (name, encode, is_by_fields, record)
        self._records[name] = record
        self._decoders[name] = decode
        self._registrations.append(registration)
        if kind in (tuple, set, frozenset) or kind.__module__ == "datetime":
            self._overridden.append(kind)
        for inner in classes.classes_inside(kind) if is_by_fields else ():
            self._imply(inner, f"{name}/{inner.__qualname__}")
        return kind

    def _imply(self, kind: type, name: str) -> None:
        classes = libraries.load("dststore.codec.classes")
        if all(taken != name or other is kind for other, (taken, *_) in self._implied.items()):
            encode, self._decoders[name] = classes.converters_for(kind)
            self._records[name] = classes.record_of(kind)
            self._implied.setdefault(kind, (name, encode, True, self._records[name]))


def by_fields() -> None:
    """Stands for a dataclass's own converters in a codec that dststore 1.0.0 pickled."""


def _calls_that_made(attributes: dict[str, Any]) -> dict[str, Any]:
    types: list[tuple[Any, ...]] = []
    for kind, (name, encode) in attributes["_encoders"].items():
        is_by_fields = getattr(encode, "func", None) is by_fields
        converters = (None, None) if is_by_fields else (encode, attributes["_decoders"][name])
        types.append((kind, *converters, name))
    return {"options": {"keep_unknown": attributes["_keep_unknown"]}, "types": types}


class OpaqueCodec(Codec):
    """Reads every named type as a `Foreign`, to carry values without building them."""

    def __init__(self) -> None:
        super().__init__(keep_unknown=True)
