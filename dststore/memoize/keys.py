"""The name of a memoized function, and the digest of each of its calls."""

from __future__ import annotations

import functools
import inspect
import os
import sys
import types
from collections.abc import Collection, Iterator
from hashlib import sha256
from typing import Any

from dststore.memoize import bytecode
from dststore.memoize.contents import Contents
from dststore.memoize.digests import UnknownContent
from dststore.memoize.parameters import Parameters, layers_of
from dststore.memoize.plain import PLAIN, combined, is_constant, of_tree
from dststore.memoize.state import MAIN, is_importable
from dststore.memoize.variables import Look, closure_of, defaults_of


class CallKeys:
    """Gives two calls the same digest only if the function can see no difference between them."""

    def __init__(
        self,
        function: Any,
        name: str,
        contents: Contents,
        *,
        ignored: Collection[str],
        has_closure: bool,
        version: object,
        track_code: bool,
    ) -> None:
        self._name = name
        self._contents = contents
        self._ignored = frozenset(ignored)
        self._layers = layers_of(function)
        self._parameters = Parameters(self._layers)
        functions = [layer for layer in self._layers if type(layer) is types.FunctionType]
        self.code = combined("code", [bytecode.digest_of(each.__code__) for each in functions])
        self._names = frozenset().union(*(bytecode.names_in(each.__code__) for each in functions))
        closure = [v for each in functions if not _is_dispatcher(each) for v in closure_of(each)]
        held = list(_held_by(self._layers))
        self.variables = {*(variable.name for variable in closure), *(name for name, _ in held)}
        signatures = self._parameters.signatures()
        self.parameters = {name for signature in signatures for name in signature.parameters}
        self._refuse_to_ignore_others(signatures[-1])
        self._closure = [each for each in closure if has_closure and each.name not in ignored]
        self._held = [pair for pair in held if has_closure and pair[0] not in ignored]
        self._rest = self._parameters.of_kind(inspect.Parameter.VAR_POSITIONAL)
        self._keywords = self._parameters.of_kind(inspect.Parameter.VAR_KEYWORD)
        self._places_inside = self._parameters.places_inside() if ignored else ([], False)

        # A wrapper has the name of what it wraps, so only its code tells it from another.
        wrappers = [each for each in functions if has_closure and each is not self._layers[-1]]
        self._fixed = [bytecode.digest_of(each.__code__) for each in wrappers]
        if version is not None:
            self._fixed.append(combined("version", [self._version_digest(version)]))
        if track_code:
            self._fixed.append(self.code)

    def digest(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[bytes, Look | None]:
        """With it comes the look at the variables, if any was needed."""
        look, parts, ignored = None, [b"call\0"], self._ignored
        values = self._parameters.bind(args, kwargs)
        for name, value in zip(self._parameters.names, values):  # noqa: B905 (a keyword is slow)
            if name in ignored:
                continue
            digest = None
            if type(value) in PLAIN or self._is_as_given(name, value):
                digest = of_tree(value) or self._contents.quick_digest(value)
            if digest is None:
                look = look or self._new_look()
                digest = self._argument(look, name, value)
            parts.append(digest)
        for variable in self._closure:
            digest = variable.known_digest()
            if digest is None:
                look = look or self._new_look()
                digest = look.variable(variable)
            parts.append(digest)
        if self._parameters.inner or self._held:
            look = look or self._new_look()
            parts += self._inside_wrappers(look)
        if look is not None and len(look.hasher.names) > len(self._names):
            self._names = look.hasher.names  # What was hashed first may have attributes so named.
            return self.digest(args, kwargs)
        return sha256(b"".join(parts + self._fixed)).digest(), look

    def look_again(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Look:
        """At the variables alone, after the function has run."""
        look = self._new_look()
        values = self._parameters.bind(args, kwargs)
        for name, value in zip(self._parameters.names, values, strict=False):
            if name not in self._ignored and self._parameters.is_default(name, value):
                look.default(self._parameters.function, name, value)
        for variable in self._closure:
            look.variable(variable)
        self._inside_wrappers(look)
        return look

    def _is_as_given(self, name: str, value: object) -> bool:
        """Whether nothing in an argument is to be ignored, or to be watched as a variable."""
        if name in (self._rest, self._keywords):
            return not self._ignored
        return not self._parameters.is_default(name, value) or is_constant(value)

    def _new_look(self) -> Look:
        return Look(self._contents, self._layers, self._names)

    def _argument(self, look: Look, name: str, value: Any) -> bytes:
        if name == self._keywords:
            value = {key: item for key, item in value.items() if key not in self._ignored}
        elif name == self._rest and self._ignored:
            places = enumerate(value)
            return combined("tuple", [self._inner_argument(look, *place) for place in places])
        elif name != self._rest and self._parameters.is_default(name, value):
            return look.default(self._parameters.function, name, value)
        return self._strictly(look, name, value)

    def _strictly(self, look: Look, name: str, value: object) -> bytes:
        count = len(look.hasher.unknown)
        try:
            digest = look.hasher.of(value, False)
        except UnknownContent as error:
            raise TypeError(
                f"the argument {name!r} of {self._name} cannot be part of a key, as {error}; "
                f"if it does not change the result, pass ignore=[{name!r}] to memoize"
            ) from None
        if len(look.hasher.unknown) > count:  # In an attribute beside its fields.
            look.unknown[name] = look.hasher.unknown[count]
        return digest

    def _inner_argument(self, look: Look, place: int, value: object) -> bytes:
        """One of a wrapper's `*args`, which can be left out only if we know where it goes."""
        names, is_certain = self._places_inside
        if place >= len(names) or names[place] not in self._ignored:
            return self._strictly(look, str(self._rest), value)
        if is_certain:
            return combined("left out", [])
        count = len(look.hasher.unknown)
        digest = look.hasher.of(value, True)
        if len(look.hasher.unknown) > count:
            look.unknown[names[place]] = look.hasher.unknown[count]
        return digest

    def _inside_wrappers(self, look: Look) -> list[bytes]:
        functions = [each for each in self._parameters.inner if type(each) is types.FunctionType]
        return [
            combined(name, [look.default(function, name, value)])
            for function in functions
            for name, value in defaults_of(function)
            if name not in self._ignored
        ] + [look.default(None, name, value) for name, value in self._held]

    def _version_digest(self, version: object) -> bytes:
        try:
            return self._new_look().hasher.of(version, False)
        except UnknownContent:
            kind = type(version).__name__
            raise TypeError(
                f"version is a str, bytes, int or a tuple of these, not {kind}"
            ) from None

    def _refuse_to_ignore_others(self, innermost: inspect.Signature) -> None:
        unknown = self._ignored - self.parameters - self.variables
        if unknown and not any(p.kind is p.VAR_KEYWORD for p in innermost.parameters.values()):
            raise ValueError(
                f"ignore= names {min(unknown)!r}, which is no parameter of {self._name} and no "
                "variable of its closure"
            )


def _held_by(layers: list[Any]) -> Iterator[tuple[str, object]]:
    """What the layers that are not functions bring to a call, unless the name says it all."""
    for layer in layers:
        if isinstance(layer, functools.partial):
            yield "partial", (layer.args, layer.keywords)
        elif isinstance(layer, (types.MethodType, types.BuiltinMethodType)):
            if layer is not layers[0]:
                yield (
                    "self",
                    layer if isinstance(layer, types.BuiltinMethodType) else layer.__self__,
                )
        elif _is_dispatcher(layer):
            yield "registry", layer.registry
        elif not isinstance(layer, types.FunctionType):
            module, name = getattr(layer, "__module__", None), getattr(layer, "__qualname__", None)
            is_named = isinstance(layer, type) or is_importable(layer, module, name)
            if len(layers) > 1 or not is_named:
                yield type(layer).__name__, layer


def _is_dispatcher(layer: Any) -> bool:
    """`functools.singledispatch` has caches in its closure, and shows what matters."""
    is_from_functools = getattr(layer, "__globals__", None) is vars(functools)
    return is_from_functools and hasattr(layer, "registry")


def name_of(function: Any, folder: str) -> str:
    """`folder` is the store's. A script is known by its path from there."""
    owner: Any = getattr(function, "__self__", None)
    is_bound = owner is not None and not inspect.ismodule(owner)
    if not hasattr(function, "__qualname__") or (is_bound and not inspect.isclass(owner)):
        raise TypeError(f"{function!r} has no name of its own; give one, as memoize(name=...)")
    module = getattr(function, "__module__", None)
    if module in MAIN:
        module = _script_of(inspect.unwrap(function), module, folder)
    name = f"{module}.{function.__qualname__}"
    if is_bound:
        name += f" of {owner.__qualname__}"
    if function.__name__ == "<lambda>":
        name += bytecode.name_of(inspect.unwrap(function).__code__)
    return name


def _script_of(function: Any, module: str, folder: str) -> str:
    """With no file, as in a notebook, only its code tells a function from its namesakes."""
    names = getattr(function, "__globals__", None) or vars(sys.modules[module])
    script = names.get("__file__")
    if isinstance(script, str) and os.path.isfile(script):
        try:
            return os.path.relpath(os.path.realpath(script), folder).replace(os.sep, "/")
        except ValueError:  # It is on another drive.
            return os.path.realpath(script)
    code = getattr(function, "__code__", None)
    return "__main__:" + (bytecode.name_of(code) if code else "")
