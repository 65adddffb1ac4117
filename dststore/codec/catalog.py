"""The types that a codec has been told of, and what stands in for an unknown one."""

from __future__ import annotations

from collections.abc import Callable

from dststore.hints import Any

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


class Types:
    """How to store some classes, and by their names, how to build them again."""

    def __init__(self) -> None:
        self.encoders: dict[type, Encoder] = {}
        self.decoders: dict[str, Callable[[Any], object]] = {}
        self.records: dict[str, Any] = {}


class Catalog(Types):
    """A codec's options and registered types. `Codec` fills it, and `Extensions` reads it."""

    def __init__(self, keep_unknown: bool = False, can_pickle: bool = False) -> None:
        super().__init__()
        self.keep_unknown = keep_unknown
        self.can_pickle = can_pickle
        self.signer: Any = None  # A `Signer`, if the codec has a secret.
        self.is_opaque = False  # Whether even the types that every codec knows stay `Foreign`.
        self.implied: dict[type, Encoder] = {}  # By the fields of a registered class.
        self.overridden: list[type] = []  # Types for which packing has a short cut.

    def registered_base(self, value: Any) -> tuple[type | None, Encoder | None]:
        is_container = isinstance(value, (tuple, set, frozenset))
        for base in type(value).__mro__:
            encoder = self.encoders.get(base)
            if encoder is not None and not (is_container and base is object):
                return base, encoder
        return None, None
