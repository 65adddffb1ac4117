"""What users pass to `open` for types of their own."""

from __future__ import annotations

from collections.abc import Callable

from dststore.codec import libraries
from dststore.codec.catalog import Catalog
from dststore.codec.catalog import Foreign as Foreign  # Pickles name it here too.
from dststore.codec.extensions import Extensions, by_fields, known_parts
from dststore.codec.limits import Refusal
from dststore.codec.values import Values, joined
from dststore.hints import Any, TypeVar

T = TypeVar("T")
OnTypeChange = Callable[[type, type], object]

_MSGPACKS_OWN = (type(None), bool, int, float, str, bytes, list, dict)


class Codec:
    """Lets a store hold types of your own. Pass it to `dststore.open` as `codec`.

    Reading a type that is not registered is an error, or with `keep_unknown` gives a `Foreign`,
    which can be stored again. With `pickle`, any other type is pickled, and pickles are read:
    use it only on files that you trust, or give a `secret`. Pickles are then signed with it, and
    reading any other pickle raises `SignatureError`.
    """

    __module__ = "dststore"  # Its name in a pickle.

    def __init__(
        self, *, keep_unknown: bool = False, pickle: bool = False, secret: str | bytes | None = None
    ) -> None:
        self._catalog = Catalog(keep_unknown, pickle)
        if pickle:
            graphs = libraries.load("dststore.codec.graphs")
            self._catalog.signer = None if secret is None else graphs.Signer(secret)
        elif secret is not None:
            raise ValueError("a secret signs pickles and nothing else, so it needs pickle=True")
        self._registrations: list[tuple[Any, ...]] = []
        self._know([], None)

    def _know(self, annotated: list[type], on_type_change: OnTypeChange | None) -> None:
        self._annotated, self._on_type_change = annotated, on_type_change
        self._values = Values(Extensions(self, annotated, on_type_change))

    def __getstate__(self) -> dict[str, Any]:
        """The calls that made it, so that a pickle names nothing private."""
        options = {"keep_unknown": self._catalog.keep_unknown, "pickle": self.pickle}
        if self._catalog.signer is not None:
            options["secret"] = self._catalog.signer.secret
        knowing = self._annotated, self._on_type_change
        return {"options": options, "types": self._registrations, "knowing": knowing}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_encoders" in state:
            state = _calls_that_made(state)
        Codec.__init__(self, **state["options"])
        for kind, encode, decode, name in state["types"]:
            Codec.register(self, kind, encode, decode, name=name)
        if "knowing" in state:
            self._know(*state["knowing"])

    @property
    def pickle(self) -> bool:
        """Whether it writes and reads pickles."""
        return self._catalog.can_pickle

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
        catalog = self._catalog
        for other, (taken, *_) in catalog.encoders.items():
            if taken == name and other is not kind:
                raise ValueError(f"the name {name!r} is taken by {other!r}; pass another as name=")
        record = classes.record_of(kind) if is_by_fields else None
        catalog.encoders[kind] = (name, encode, is_by_fields, record)
        catalog.records[name] = record
        catalog.decoders[name] = decode
        self._registrations.append(registration)
        if kind in (tuple, set, frozenset) or kind.__module__ == "datetime":
            catalog.overridden.append(kind)
        for inner in classes.classes_inside(kind) if is_by_fields else ():
            self._imply(inner, f"{name}/{inner.__qualname__}")
        return kind

    def _imply(self, kind: type, name: str) -> None:
        classes = libraries.load("dststore.codec.classes")
        catalog = self._catalog
        if all(taken != name or other is kind for other, (taken, *_) in catalog.implied.items()):
            encode, catalog.decoders[name] = classes.converters_for(kind)
            catalog.records[name] = classes.record_of(kind)
            catalog.implied.setdefault(kind, (name, encode, True, catalog.records[name]))

    def knowing(self, annotation: object, *, on_type_change: OnTypeChange | None = None) -> Codec:
        """A codec that also keeps the classes that `annotation` names. The two share `register`.

        It calls `on_type_change(kind, base)` when it stores a value as an instance of its base.
        """
        named = libraries.load("dststore.codec.classes").classes_in([annotation])
        derived = object.__new__(type(self))
        vars(derived).update(vars(self))
        derived._know([*self._annotated, *named], on_type_change or self._on_type_change)
        return derived

    def dumps(self, value: object) -> bytes:
        """The bytes that a store with this codec keeps for the value."""
        return joined(self._values.encode(value))

    def loads(self, data: bytes | bytearray | memoryview) -> Any:
        """The value that `dumps` made these bytes of."""
        return self._values.decode_bytes(data if type(data) is bytes else bytes(memoryview(data)))

    # How a value is taken apart. Memoize's stored keys are made of these answers.

    def registered_parts(self, value: object) -> tuple[type, list[Any]] | None:
        """The registered class that covers the value, and its name and state as one of those."""
        base, encoder = self._catalog.registered_base(value)
        if base is None or encoder is None:
            return None
        return base, [encoder[0].encode("utf-8", "surrogatepass"), encoder[1](value)]

    @staticmethod
    def builtin_parts(value: object) -> tuple[type, list[Any]] | None:
        """The type that covers the value in every codec, and its parts as one of those."""
        if isinstance(value, Foreign):
            return type(value), [value.name.encode("utf-8", "surrogatepass"), value.state]
        try:
            base, (code, name, parts, _) = known_parts(value)
        except Refusal:
            return None
        return base, [parts] if code is None else [name, *parts]

    @staticmethod
    def field_names(kind: type) -> list[str]:
        """Those of a dataclass, named tuple, attrs class or pydantic model. Others have none."""
        names: list[str] = libraries.load("dststore.codec.classes").field_names(kind)
        return names


def checked_codec(codec: object) -> Codec:
    if not isinstance(codec, Codec):
        raise TypeError(f"codec must be a dststore.Codec, not {type(codec).__name__}")
    return codec


def values_of(codec: Codec) -> Values:
    return checked_codec(codec)._values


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
        self._catalog.is_opaque = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._catalog.is_opaque = True
