"""Chooses how a type that msgpack lacks is stored, and builds it again."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from dststore.codec import libraries
from dststore.codec.catalog import Catalog, Encoder, Foreign, Types
from dststore.codec.limits import (
    ABSENT,
    MAX_VALUE_BYTES,
    PICKLE_IT,
    CodecError,
    Refusal,
    too_large,
    type_name,
)
from dststore.codec.lowering import Whole
from dststore.hints import TYPE_CHECKING, Any
from dststore.primitives.packing import Tag

# An extension's code and payload, the items after it, and whether they count as nested. With no
# code, the third part is a plain value to store instead.
Parts = tuple[int | None, bytes, Any, bool]

_BIG_INT = 0
_CONTAINERS: dict[int, type] = {1: tuple, 2: set, 3: frozenset}
_NAMED = 16
_SCALARS = frozenset({type(None), bool, int, float, str, bytes})
_CONTAINER_TAGS = {code: Tag(kind) for code, kind in _CONTAINERS.items()}


def _as_bytes(value: Any) -> bytes:
    view = memoryview(value)
    if view.nbytes > MAX_VALUE_BYTES:
        raise too_large()
    return view.tobytes()


def _as_dict(value: Any) -> dict[Any, Any]:
    """A dict of several values to a key keeps them all, but shows one."""
    shown = dict(value.items())
    if type(value).items is not dict.items:
        for key, item in dict.items(value):
            if type(item) is list and len(item) > 1 and not isinstance(shown.get(key, []), list):
                problem = f"as a plain dict it would lose values of its key {key!r:.60}"
                raise Refusal(value, problem, f"convert it, or {PICKLE_IT}")
    return shown


# How an instance of a subclass becomes one of its base.
_BASES: dict[type, Callable[[Any], object]] = {
    str: str.__str__,
    int: int.__index__,
    float: float.__float__,
    **dict.fromkeys((bytes, bytearray, memoryview), _as_bytes),
    dict: _as_dict,
    list: list,
}


class Extensions:
    """What `Values` asks about every type that msgpack lacks.

    `codec` is a `Codec` or `None`. Beside its types this keeps the `annotated` classes, and it
    tells `on_type_change` of a value that is stored as its base.
    """

    def __init__(
        self,
        codec: Any,
        annotated: Sequence[type] = (),
        on_type_change: Callable[[type, type], object] | None = None,
    ) -> None:
        self._catalog: Catalog = Catalog() if codec is None else codec._catalog
        self.overridden = self._catalog.overridden
        self.can_pickle = self._catalog.can_pickle
        self._known_tags: dict[str, Tag] = {}
        self._annotated = _types_by_full_name(annotated)
        self._on_type_change = on_type_change

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only a handle that dststore 1.0.0 pickled holds one of these, for its `Codec`."""
        Extensions.__init__(self, None)
        self.source = state["_codec"]

    # Writing

    def take_apart(self, value: Any, whole: Whole) -> Parts:
        """Raises a `Refusal` rather than drop a field or a digit. `whole` is what it is part of."""
        if value is ABSENT:
            raise TypeError("ABSENT stands for no value, so it cannot be stored; delete the key")
        encoder = self.encoder_for(value)
        if encoder is None and isinstance(value, Foreign):
            return _named(value.name, value.state)
        if encoder is not None and encoder[3] is None:
            return _named(encoder[0], encoder[1](value))
        if encoder is not None and (encoder[3].layout.is_whole or not self.can_pickle):
            return _named(encoder[0], encoder[3].state_of(value, self, whole.links))
        try:
            base, parts = self._base_parts(value, whole.links)
            if self.can_pickle and not _comes_back_the_same(value, base):
                with suppress(Refusal):
                    return self._pickled_part(value, whole)
            return self._as_base(value, base, parts)
        except Refusal:
            if not self.can_pickle:
                raise
        return self._pickled_part(value, whole)

    def encoder_for(self, value: Any) -> Encoder | None:
        """That of its own class, or the user's functions for a base."""
        encoder = self._catalog.encoders.get(type(value)) or self._catalog.implied.get(type(value))
        encoder = encoder or self._annotated.encoders.get(type(value))
        if encoder is not None or isinstance(value, Foreign):
            return encoder
        _, encoder = self._catalog.registered_base(value)
        return None if encoder is None or encoder[2] else encoder

    def _base_parts(self, value: Any, links: Any) -> tuple[type, Parts]:
        base, encoder = self._catalog.registered_base(value)
        if base is None or encoder is None:
            return known_parts(value)
        name, encode, _, record = encoder
        return base, _named(name, record.state_of(value, self, links) if record else encode(value))

    def as_plain(self, value: Any) -> Any:
        """What a subclass that is not pickled is stored as."""
        base, parts = self._base_parts(value, {})
        code, name, items, _ = self._as_base(value, base, parts)
        if code is None:
            return items
        if code == _NAMED:
            return Foreign(name.decode("utf-8", "surrogatepass"), items[0])
        return base(items) if code in _CONTAINERS else _standard_types()[code].build(items)

    def keeps_type(self, value: Any) -> bool:
        """Whether the value comes back with its type, whatever becomes of its parts."""
        return self.can_pickle or self.encoder_for(value) is not None or _is_built_in(value)

    def keeps_attribute(self, value: Any, owner: Any) -> bool:
        """Whether what `owner` holds beside its fields would come back exactly as it is."""
        if type(value) in _SCALARS:
            return True
        if self.can_pickle:
            return bool(_graphs().can_dump(value, self))
        if libraries.load("dststore.codec.records.likeness").leads_to(value, owner):
            return False
        seen, pending = {}, [value]
        while pending:
            if type(part := pending.pop()) in _SCALARS or id(part) in seen:
                continue
            seen[id(part)] = part
            if (encoder := self.encoder_for(part)) is not None:
                pending += [encoder[1](part)] if encoder[3] else []
            elif type(part) in (dict, list, tuple, set, frozenset):
                pending += [*part, *part.values()] if type(part) is dict else part
            elif not _is_built_in(part):
                return False
        return True

    def _as_base(self, value: Any, base: type, parts: Parts) -> Parts:
        _refuse_lost_attributes(value, base)
        kind = bytes if base in (bytearray, memoryview) else base
        if type(value) is not kind and self._on_type_change is not None:
            self._on_type_change(type(value), kind)
        return parts

    def _pickled_part(self, value: object, whole: Whole) -> Parts:
        name, data, objects = _graphs().dump(value, self, is_whole=False)
        whole.note_pickle(value, objects)
        return _named(*self._signed(name, data))

    def pickled(self, value: object) -> Foreign:
        """The whole value as one pickle."""
        name, data, _ = _graphs().dump(value, self, is_whole=True)
        return Foreign(*self._signed(name, data))

    def _signed(self, name: str, data: bytes) -> tuple[str, bytes]:
        signer = self._catalog.signer
        return (name, data) if signer is None else (_known().SIGNED, signer.sign(name, data))

    # Reading

    def read_extension(self, code: int, payload: bytes) -> object:
        if code in _CONTAINER_TAGS:
            return _CONTAINER_TAGS[code]
        if code == _BIG_INT:
            return int.from_bytes(payload, "big", signed=True)
        if code == _NAMED:
            return self._named_tag(payload.decode("utf-8", "surrogatepass"))
        return Tag(_standard_types()[code].build)

    def build_named(self, name: str, state: Any) -> Any:
        return self._named_tag(name).build([state])

    def record_named(self, name: str) -> Any:
        return self._catalog.records.get(name) or self._annotated.records.get(name)

    def _named_tag(self, name: str) -> Tag:
        if decode := self._catalog.decoders.get(name) or self._annotated.decoders.get(name):
            return Tag(partial(_decode, name, decode))
        if name in self._known_tags:
            return self._known_tags[name]
        known = _known()
        if name in (known.PICKLE, known.GRAPH, known.SIGNED):
            if name == known.SIGNED and self._catalog.signer is None:
                remedy = "open the store with codec=dststore.Codec(pickle=True, secret=...)"
                return self._unknown(name, f"a signed pickle; {remedy}")
            if self.can_pickle:
                return Tag(partial(_decode, "pickle", partial(self._unpickle, name)))
            return self._unknown(name, f"a pickled value; if you trust the file, {PICKLE_IT}")
        if name not in known.BUILDERS or self._catalog.is_opaque:
            return self._unknown(
                name, f"a value of type {name!r}; open it with a codec that registers that"
            )
        if name in known.NEED_NUMPY and not libraries.can_load("numpy"):
            return self._unknown(name, "a value of NumPy's; install numpy to read it")
        tag = Tag(partial(_build_known, known.BUILDERS[name]), name == known.ARRAY)
        return self._known_tags.setdefault(name, tag)

    def _unpickle(self, name: str, data: Any) -> Any:
        """The only place where stored bytes are unpickled."""
        if self._catalog.signer is not None:
            name = self._catalog.signer.verify(name, data)
        if name == _known().GRAPH:
            return _graphs().load(data, self)
        return libraries.load("pickle").loads(data)

    def builds_arrays(self) -> bool:
        return not self._catalog.is_opaque and libraries.can_load("numpy")

    def _unknown(self, name: str, complaint: str) -> Tag:
        def build(parts: list[Any]) -> Foreign:
            (state,) = parts
            if not self._catalog.keep_unknown:
                raise CodecError(complaint)
            return Foreign(name, state)

        return Tag(build)


def by_fields() -> None:
    """Stands for a dataclass's own converters in a codec that dststore 1.0.0 pickled."""


_dataclass_fields = _build_dataclass = by_fields  # As such a codec names them.


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Such a pickle also looks for the class `Codec` here."""
        if name != "Codec":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return sys.modules["dststore"].Codec


def _types_by_full_name(kinds: Sequence[type]) -> Types:
    types = Types()
    for kind in kinds:
        classes = libraries.load("dststore.codec.classes")
        converters = classes.converters_for(kind) or classes.collection_converters(kind)
        name = type_name(kind).replace("__mp_main__.", "__main__.")
        if converters is not None and name not in types.decoders:
            types.records[name] = record = classes.record_of(kind)
            types.encoders[kind] = (name, converters[0], True, record)
            types.decoders[name] = converters[1]
    return types


def _decode(name: str, decode: Callable[[Any], object], parts: list[Any]) -> object:
    (state,) = parts
    try:
        return decode(state)
    except CodecError:
        raise
    except Exception as error:
        raise CodecError(f"a {name!r} that the codec failed to decode: {error!r}") from error


def _build_known(build: Callable[[Any], object], parts: list[Any]) -> object:
    (state,) = parts
    try:
        return build(state)
    except ImportError as error:
        raise CodecError(f"a value that cannot be read here: {error}") from error


def known_parts(value: Any) -> tuple[type, Parts]:
    """The type that the value would come back as, and its parts as one of those."""
    for code, kind in _CONTAINERS.items():
        if type(value) is kind or isinstance(value, kind) and type(value) not in _known().STRUCTS:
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


def _is_built_in(value: Any) -> bool:
    try:
        return isinstance(value, Foreign) or _comes_back_the_same(value, known_parts(value)[0])
    except Refusal:
        return False


def _comes_back_the_same(value: Any, base: type) -> bool:
    zone = getattr(value, "tzinfo", None)
    has_usual_zone = zone is None or type(zone).__name__ in ("timezone", "ZoneInfo")
    return type(value) is base and base not in (bytearray, memoryview) and has_usual_zone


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


def _graphs() -> Any:
    return libraries.load("dststore.codec.graphs")


def _standard_types() -> Any:
    return libraries.load("dststore.codec.standard").STANDARD
