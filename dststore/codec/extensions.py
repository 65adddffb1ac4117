"""Chooses how a type that msgpack lacks is stored, and builds it again."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from dststore.codec import libraries
from dststore.codec.limits import (
    MAX_VALUE_BYTES,
    PICKLE_IT,
    CodecError,
    Refusal,
    too_large,
    type_name,
)
from dststore.codec.registry import Codec, Encoder, Foreign, OpaqueCodec
from dststore.primitives.packing import Tag

# An extension's code and payload, the items after it, and whether they count as nested. With no
# code, the third part is a plain value to store instead.
Parts = tuple[int | None, bytes, Any, bool]

_BIG_INT = 0
_CONTAINERS: dict[int, type] = {1: tuple, 2: set, 3: frozenset}
_NAMED = 16
_CONTAINER_TAGS = {code: Tag(kind) for code, kind in _CONTAINERS.items()}


def _as_bytes(value: Any) -> bytes:
    view = memoryview(value)
    if view.nbytes > MAX_VALUE_BYTES:
        raise too_large()
    return view.tobytes()


# How an instance of a subclass becomes one of its base.
_BASES: dict[type, Callable[[Any], object]] = {
    str: str.__str__,
    int: int.__index__,
    float: float.__float__,
    **dict.fromkeys((bytes, bytearray, memoryview), _as_bytes),
    dict: lambda value: dict(value.items()),
    list: list,
}


class Extensions:
    """What `Values` asks about every type that msgpack lacks."""

    def __init__(self, codec: Codec | None) -> None:
        if codec is not None and not isinstance(codec, Codec):
            raise TypeError(f"codec must be a dststore.Codec, not {type(codec).__name__}")
        self._codec = codec or Codec()
        self.overridden = self._codec._overridden
        self.can_pickle = self._codec._pickle
        self._known_tags: dict[str, Tag] = {}
        self._more_encoders: dict[type, Encoder] = {}
        self._more_decoders: dict[str, Callable[[Any], object]] = {}
        self._on_change_of_type: Callable[[type, type], None] | None = None

    def knowing(self, kinds: list[type], on_change: Callable[[type, type], None]) -> Extensions:
        """A copy that also keeps these types, and reports a value that is stored as its base."""
        classes = libraries.load("dststore.codec.classes")
        copy = Extensions(self._codec)
        copy._on_change_of_type = on_change
        for kind in kinds:
            converters = classes.converters_for(kind) or classes.collection_converters(kind)
            name = type_name(kind).replace("__mp_main__.", "__main__.")
            if converters is not None and name not in copy._more_decoders:
                copy._more_encoders[kind] = (name, converters[0], True)
                copy._more_decoders[name] = converters[1]
        return copy

    # Writing

    def take_apart(self, value: Any) -> Parts:
        """Raises a `Refusal` rather than drop a field or a digit."""
        encoder = self._codec._encoders.get(type(value)) or self._codec._implied.get(type(value))
        encoder = encoder or self._more_encoders.get(type(value))
        if encoder is not None:
            return _named(encoder[0], encoder[1](value))
        if isinstance(value, Foreign):
            return _named(value.name, value.state)
        base, encoder = self._registered_base(value)
        if encoder is not None and not encoder[2]:
            return _named(encoder[0], encoder[1](value))
        try:
            if base is None or encoder is None:
                base, parts = _known_parts(value)
            else:
                parts = _named(encoder[0], encoder[1](value))
            if self.can_pickle and not _comes_back_the_same(value, base):
                return self._pickled_if_possible(value) or self._as_base(value, base, parts)
            return self._as_base(value, base, parts)
        except Refusal:
            if not self.can_pickle:
                raise
        return self.pickled(value)

    def _as_base(self, value: Any, base: type, parts: Parts) -> Parts:
        _refuse_lost_attributes(value, base)
        kind = bytes if base in (bytearray, memoryview) else base
        if type(value) is not kind and self._on_change_of_type is not None:
            self._on_change_of_type(type(value), kind)
        return parts

    def _registered_base(self, value: Any) -> tuple[type | None, Encoder | None]:
        is_container = isinstance(value, (tuple, set, frozenset))
        for base in type(value).__mro__:
            encoder = self._codec._encoders.get(base)
            if encoder is not None and not (is_container and base is object):
                return base, encoder
        return None, None

    def pickled(self, value: object) -> Parts:
        pickle = libraries.load("pickle")
        try:
            return _named(_known().PICKLE, pickle.dumps(value, 5))
        except (
            pickle.PicklingError,
            TypeError,
            AttributeError,
            ValueError,
            RecursionError,
        ) as error:
            remedy = "convert it, or register converters for it with the dststore.Codec"
            raise Refusal(value, f"pickle refuses it too ({error})", remedy) from error

    def _pickled_if_possible(self, value: object) -> Parts | None:
        try:
            return self.pickled(value)
        except Refusal:
            return None

    # Hashing, for which a value's attributes are looked at apart

    def converted(self, value: Any) -> tuple[type, list[Any]] | None:
        """The registered class that covers the value, and its name and state as one of those."""
        base, encoder = self._registered_base(value)
        if base is None or encoder is None:
            return None
        _, name, state, _ = _named(encoder[0], encoder[1](value))
        return base, [name, *state]

    def content(self, value: Any) -> tuple[type, list[Any]]:
        """The built-in type that covers the value, or else its own, and what it is made of."""
        try:
            if isinstance(value, Foreign):
                base, (code, name, parts, _) = type(value), self.take_apart(value)
            else:
                base, (code, name, parts, _) = _known_parts(value)
            return base, [parts] if code is None else [name, *parts]
        except Refusal:
            pickled = self._pickled_if_possible(value) if self.can_pickle else None
        if pickled is None or callable(value):  # A function is pickled as just its name.
            raise TypeError(f"the content of a {type_name(type(value))} is not known")
        return type(value), pickled[2]

    # Reading

    def read_extension(self, code: int, payload: bytes) -> object:
        if code in _CONTAINER_TAGS:
            return _CONTAINER_TAGS[code]
        if code == _BIG_INT:
            return int.from_bytes(payload, "big", signed=True)
        if code == _NAMED:
            return self._named_tag(payload.decode("utf-8", "surrogatepass"))
        return Tag(_standard_types()[code].build)

    def _named_tag(self, name: str) -> Tag:
        if decode := self._codec._decoders.get(name) or self._more_decoders.get(name):
            return Tag(partial(_decode, name, decode))
        if name in self._known_tags:
            return self._known_tags[name]
        known = _known()
        if name == known.PICKLE:
            if self.can_pickle:
                return Tag(partial(_decode, "pickle", libraries.load("pickle").loads))
            return self._unknown(name, f"a pickled value; if you trust the file, {PICKLE_IT}")
        if name not in known.BUILDERS or isinstance(self._codec, OpaqueCodec):
            return self._unknown(
                name, f"a value of type {name!r}; open it with a codec that registers that"
            )
        if name in known.NEED_NUMPY and not libraries.can_load("numpy"):
            return self._unknown(name, "a value of NumPy's; install numpy to read it")
        tag = Tag(partial(_build_known, known.BUILDERS[name]), name == known.ARRAY)
        return self._known_tags.setdefault(name, tag)

    def _unknown(self, name: str, complaint: str) -> Tag:
        def build(parts: list[Any]) -> Foreign:
            (state,) = parts
            if not self._codec._keep_unknown:
                raise CodecError(complaint)
            return Foreign(name, state)

        return Tag(build)


def _decode(name: str, decode: Callable[[Any], object], parts: list[Any]) -> object:
    (state,) = parts
    try:
        return decode(state)
    except Exception as error:
        raise CodecError(f"a {name!r} that the codec failed to decode: {error!r}") from error


def _build_known(build: Callable[[Any], object], parts: list[Any]) -> object:
    (state,) = parts
    try:
        return build(state)
    except ImportError as error:
        raise CodecError(f"a value that cannot be read here: {error}") from error


def _known_parts(value: Any) -> tuple[type, Parts]:
    """The type that the value would come back as, and its parts as one of those."""
    for code, kind in _CONTAINERS.items():
        if isinstance(value, kind):
            return kind, (code, b"", value, True)
    if (found := _known().take_apart(value)) is not None:
        kind, name, state_of = found
        return kind, (_NAMED, name.encode(), [state_of(value)], False)
    for kind, convert in _BASES.items():
        if isinstance(value, kind):
            return kind, (None, b"", convert(value), False)
    for code, standard in _standard_types().items():
        if isinstance(value, standard.kind):
            libraries.load("dststore.codec.standard").refuse_lost_digits(value)
            return standard.kind, (code, b"", standard.take_apart(value), False)
    raise Refusal(value, "", _remedy_for(type(value)))


def _comes_back_the_same(value: Any, base: type) -> bool:
    zone = getattr(value, "tzinfo", None)
    has_usual_zone = zone is None or type(zone).__name__ in ("timezone", "ZoneInfo")
    return type(value) is base and base is not bytearray and has_usual_zone


def _refuse_lost_attributes(value: Any, base: type) -> None:
    kind = type(value)
    if kind is base or kind is getattr(sys.modules.get("numpy"), "memmap", None):
        return
    if lost := libraries.load("dststore.codec.classes").added_attributes(value, base):
        problem = f"as a plain {type_name(base)} it would lose its {', '.join(lost[:5])}"
        raise Refusal(value, problem, _remedy_for(kind))


def _remedy_for(kind: type) -> str:
    if libraries.load("dststore.codec.classes").converters_for(kind) is not None:
        return f"call register({kind.__name__}) on the store's dststore.Codec"
    return f"convert it, or {PICKLE_IT}"


def _named(name: str, state: object) -> Parts:
    return _NAMED, name.encode("utf-8", "surrogatepass"), [state], True


def _known() -> Any:
    return libraries.load("dststore.codec.named")


def _standard_types() -> Any:
    return libraries.load("dststore.codec.standard").STANDARD
