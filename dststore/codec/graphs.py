"""Pickles in which a registered type is stored as its codec says, under its registered name,
and their signatures.

The three functions below only lend their names to a pickle. They are part of the format.
"""

from __future__ import annotations

import io
import operator
import pickle
from collections.abc import Callable
from types import FunctionType
from typing import TYPE_CHECKING, Any

from dststore.codec import libraries, named
from dststore.codec.catalog import Foreign
from dststore.codec.limits import CodecError, Refusal, Untrusted
from dststore.codec.records.likeness import leads_to
from dststore.codec.registry import Codec

if TYPE_CHECKING:
    from dststore.codec.extensions import Extensions

_FAILURES = (pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError)
_SIGNATURE_BYTES = 32
_NEVER_STORED = "it holds the secret of a dststore.Codec, which is never stored"


def converted(name: str, state: Any) -> Any:
    raise pickle.UnpicklingError("only a dststore.Codec can read this")


def blank(name: str) -> Any:
    raise pickle.UnpicklingError("only a dststore.Codec can read this")


def fill(instance: Any, state: Any) -> None:
    raise pickle.UnpicklingError("only a dststore.Codec can read this")


def dump(value: Any, codec: Extensions, *, is_whole: bool) -> tuple[str, bytes, list[Any]]:
    """The name to store the pickle under, its bytes, and for a part, the objects in it.

    In a whole value, a subclass that pickle refuses is stored as its base, as it is elsewhere.
    """
    failure = None
    for allows_bases in (False, True) if is_whole else (False,):
        pickler = _Pickler(file := io.BytesIO(), codec, allows_bases)
        try:
            pickler.dump(value)
        except _FAILURES as error:
            failure = failure or error
            continue
        parts = [] if is_whole else [part for _, part in pickler.memo.copy().values()]
        return named.GRAPH if pickler.needs_codec else named.PICKLE, file.getvalue(), parts
    remedy = "convert it, or register converters for it with the dststore.Codec"
    raise Refusal(value, f"pickle refuses it too ({failure})", remedy) from failure


def can_dump(value: Any, codec: Extensions) -> bool:
    """The registered types in it are taken on trust."""
    try:
        _Probe(codec).dump(value)
    except _FAILURES:
        return False
    return True


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, codec: Extensions, allows_bases: bool) -> None:
        super().__init__(file, 5)
        self._codec = codec
        self._allows_bases = allows_bases
        self._arguments: dict[str, tuple[str]] = {}  # The same tuple is pickled once.
        self.needs_codec = False

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, (type, FunctionType)):
            return NotImplemented
        if isinstance(value, Codec) and value._catalog.signer is not None:
            raise pickle.PicklingError(_NEVER_STORED)
        recipe = self._by_codec(value)
        if recipe is None and self._allows_bases and not can_dump(value, self._codec):
            try:
                return operator.getitem, ([self._codec.as_plain(value)], 0)
            except Refusal:
                return NotImplemented
        self.needs_codec |= recipe is not None
        return recipe or NotImplemented

    def _by_codec(self, value: Any) -> Any:
        encoder = self._codec.encoder_for(value)
        if encoder is None:
            return (converted, (value.name, value.state)) if isinstance(value, Foreign) else None
        name, encode, _, record = encoder
        if record is None:
            state = encode(value)
            # A converter needs its whole state at once, which in a cycle it cannot be given.
            return None if leads_to(state, value) else (converted, (name, state))
        if not record.layout.is_whole:
            return None
        if record.layout.is_fixed:
            return converted, (name, record.state_of(value, self._codec, {}))
        state = record.state_of(value, self._codec, {}, True)
        return blank, self._arguments.setdefault(name, (name,)), state, None, None, fill


class _Probe(pickle.Pickler):
    def __init__(self, codec: Extensions) -> None:
        super().__init__(self, 5)
        self._codec = codec

    def write(self, data: object) -> None:
        pass

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, (type, FunctionType)) or self._codec.encoder_for(value) is None:
            return NotImplemented
        return int, ()


def load(data: bytes, codec: Extensions) -> Any:
    unpickler = _Unpickler(data, codec)
    value = unpickler.load()
    for record, instance, state in unpickler.filled:
        record.restore(instance, state)
    return value


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, codec: Extensions) -> None:
        super().__init__(io.BytesIO(data))
        records: dict[type, Any] = {}
        filled: list[tuple[Any, Any, Any]] = []
        self.filled = filled

        def make_blank(name: str) -> Any:
            if (record := codec.record_named(name)) is None:
                raise CodecError(
                    f"a shared value of type {name!r}; open it with a codec that registers that "
                    "class by its fields"
                )
            records[record.layout.kind] = record
            return record.layout.blank({})

        def fill_blank(instance: Any, state: Any) -> None:
            records[type(instance)].prefill(instance, state)
            filled.append((records[type(instance)], instance, state))

        self._steps: dict[str, Callable[..., Any]] = {
            "converted": codec.build_named,
            "blank": make_blank,
            "fill": fill_blank,
        }

    def find_class(self, module: str, name: str) -> Any:
        if module == "dststore.codec.graphs":
            return self._steps[name]
        return super().find_class(module, name)


class Signer:
    """Owns a secret. A signed pickle is followed by its kind and its signature, which pickle
    ignores, so that reading one takes no copy.
    """

    __slots__ = ("_hmac", "_keyed", "secret")

    def __init__(self, secret: str | bytes) -> None:
        if not isinstance(secret, (str, bytes)):
            raise TypeError(f"secret is a str or bytes, not {type(secret).__name__}")
        if not secret:
            raise ValueError("the secret is empty, so anyone could sign with it")
        self.secret = secret.encode("utf-8", "surrogatepass") if isinstance(secret, str) else secret
        self._hmac = libraries.load("hmac")
        # The name sets these signatures apart from others that are made with the same secret.
        self._keyed = self._hmac.new(self.secret, named.SIGNED.encode(), "sha256")

    def __reduce__(self) -> tuple[Any, ...]:
        raise pickle.PicklingError(_NEVER_STORED)

    def sign(self, name: str, data: bytes) -> bytes:
        kind = b"g" if name == named.GRAPH else b"p"
        signature = self._keyed.copy()
        signature.update(data)
        signature.update(kind)
        return b"".join((data, kind, signature.digest()))

    def verify(self, name: str, data: object) -> str:
        """The name that the pickle would have without its signature."""
        if name != named.SIGNED or type(data) is not bytes:
            raise Untrusted("a pickle that is not signed, so it was not run")
        signature = self._keyed.copy()
        signature.update(memoryview(data)[:-_SIGNATURE_BYTES])
        if not self._hmac.compare_digest(signature.digest(), data[-_SIGNATURE_BYTES:]):
            raise Untrusted(
                "a pickle that was altered or signed with another secret, so it was not run"
            )
        return named.GRAPH if data.endswith(b"g", 0, -_SIGNATURE_BYTES) else named.PICKLE
