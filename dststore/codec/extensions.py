"""The types beyond msgpack's own: Python's other containers, and those that a user registers."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

from dststore.codec import libraries
from dststore.codec.values import MAX_VALUE_BYTES, CodecError, Tag, too_large

T = TypeVar("T")

_BIG_INT = 0
_CONTAINERS: dict[int, type] = {1: tuple, 2: set, 3: frozenset}
_REGISTERED = 16
_CONTAINER_TAGS = {code: Tag(kind) for code, kind in _CONTAINERS.items()}


def _as_bytes(value: Any) -> bytes:
    view = memoryview(value)
    if view.nbytes > MAX_VALUE_BYTES:
        raise too_large()
    return view.tobytes()


# How an instance of a subclass becomes one of its base.
_BASES: tuple[tuple[type | tuple[type, ...], Callable[[Any], object]], ...] = (
    (str, str.__str__),
    (int, int.__index__),
    (float, float.__float__),
    ((bytes, bytearray, memoryview), _as_bytes),
    (dict, lambda value: dict(value.items())),
    (list, list),
)


class Foreign:
    """A stored value of a registered type, as read by a codec that does not know that type."""

    __slots__ = ("name", "state")

    def __init__(self, name: str, state: Any) -> None:
        self.name = name
        self.state = state

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Foreign) and (self.name, self.state) == (other.name, other.state)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"Foreign({self.name!r}, {self.state!r})"


class Codec:
    """Lets a store hold types of your own. Pass it to `dststore.open` as `codec`.

    Reading a type that is not registered is an error, or with `keep_unknown` gives a `Foreign`,
    which can be stored again.
    """

    __module__ = "dststore"  # Its name in a pickle.

    def __init__(self, *, keep_unknown: bool = False) -> None:
        self._keep_unknown = keep_unknown
        self._registrations: list[tuple[Any, ...]] = []
        self._encoders: dict[type, tuple[str, Callable[[Any], object]]] = {}
        self._decoders: dict[str, Callable[[Any], object]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """The calls that made it, so that a pickle names nothing private."""
        return {"options": {"keep_unknown": self._keep_unknown}, "types": self._registrations}

    def __setstate__(self, state: dict[str, Any]) -> None:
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

        A dataclass needs neither function, so this also serves as its decorator. The file records
        `name`, by default the class's own.
        """
        registration = (kind, encode, decode, name)
        if not isinstance(kind, type):
            raise TypeError(f"register takes a class, not {type(kind).__name__}")
        if kind in (type(None), bool, int, float, str, bytes, list, dict):
            raise ValueError(f"{kind.__name__} is one of msgpack's own types, which are fixed")
        if encode is None and decode is None and hasattr(kind, "__dataclass_fields__"):
            encode, decode = partial(_dataclass_fields, kind), partial(_build_dataclass, kind)
        if encode is None or decode is None:
            raise TypeError(f"registering {kind.__name__} takes both encode and decode")
        name = kind.__name__ if name is None else name
        if not isinstance(name, str):
            raise TypeError(f"name is a str, not {type(name).__name__}")
        for other, (taken, _) in self._encoders.items():
            if taken == name and other is not kind:
                raise ValueError(f"the name {name!r} is taken by {other!r}; pass another as name=")
        self._encoders[kind] = (name, encode)
        self._decoders[name] = decode
        self._registrations.append(registration)
        return kind


class Extensions:
    """What `Values` asks about every type that msgpack lacks."""

    def __init__(self, codec: Codec | None) -> None:
        if codec is not None and not isinstance(codec, Codec):
            raise TypeError(f"codec must be a dststore.Codec, not {type(codec).__name__}")
        self._codec = codec or Codec()

    def take_apart(self, value: Any) -> tuple[int | None, bytes, Any, bool]:
        """An extension's code and payload, the items after it, and whether they count as nested.

        With no code, the third part is a plain value to store instead.
        """
        encoders = self._codec._encoders
        if type(value) in encoders:
            return _registered(*encoders[type(value)], value)
        for code, kind in _CONTAINERS.items():
            if isinstance(value, kind):
                return code, b"", value, True
        if isinstance(value, Foreign):
            return _registered(value.name, lambda foreign: foreign.state, value)
        for kind in type(value).__mro__:
            if kind in encoders:
                return _registered(*encoders[kind], value)
        for base, convert in _BASES:
            if isinstance(value, base):
                return None, b"", convert(value), False
        for code, standard in _standard_types().items():
            if isinstance(value, standard.kind):
                return code, b"", standard.take_apart(value), False
        name = f"{type(value).__module__}.{type(value).__qualname__}".removeprefix("builtins.")
        raise TypeError(
            f"cannot store a value of type {name}; "
            "convert it, or register the type with a dststore.Codec"
        )

    def read_extension(self, code: int, payload: bytes) -> object:
        if code in _CONTAINER_TAGS:
            return _CONTAINER_TAGS[code]
        if code == _BIG_INT:
            return int.from_bytes(payload, "big", signed=True)
        if code == _REGISTERED:
            return Tag(partial(self._build_registered, payload.decode("utf-8", "surrogatepass")))
        return Tag(_standard_types()[code].build)

    def _build_registered(self, name: str, parts: list[Any]) -> object:
        (state,) = parts
        decode = self._codec._decoders.get(name)
        if decode is None:
            if self._codec._keep_unknown:
                return Foreign(name, state)
            raise CodecError(f"a value of type {name!r}; open it with a codec that registers that")
        try:
            return decode(state)
        except Exception as error:
            raise CodecError(f"a {name!r} that the codec failed to decode: {error!r}") from error


def _standard_types() -> Any:
    return libraries.load("dststore.codec.standard").STANDARD


def _registered(
    name: str, encode: Callable[[Any], object], value: object
) -> tuple[int, bytes, Iterable[object], bool]:
    return _REGISTERED, name.encode("utf-8", "surrogatepass"), [encode(value)], True


def _dataclass_fields(kind: Any, instance: Any) -> dict[str, object]:
    dataclasses = libraries.load("dataclasses")
    return {field.name: getattr(instance, field.name) for field in dataclasses.fields(kind)}


def _build_dataclass(kind: Any, state: dict[str, object]) -> Any:
    dataclasses = libraries.load("dataclasses")
    later = {field.name for field in dataclasses.fields(kind) if not field.init}
    instance = kind(**{name: item for name, item in state.items() if name not in later})
    for name in later & state.keys():
        object.__setattr__(instance, name, state[name])
    return instance
