"""From the way in which a call was spelled to the arguments that the function receives."""

from __future__ import annotations

import functools
import inspect
import sys
import types
from collections.abc import Callable
from typing import Any

from dststore.memoize import bytecode
from dststore.memoize.bytecode import Forwarding
from dststore.memoize.digests import uncached
from dststore.memoize.variables import closure_of

_MOST_LAYERS = 100
_LAZILY: dict[str, Any] = {}
if sys.version_info >= (3, 14):
    import annotationlib

    _LAZILY = {"annotation_format": annotationlib.Format.FORWARDREF}


def layers_of(function: Any) -> list[Any]:
    """The function, and each one that it wraps or binds arguments to, outermost first."""
    layers: list[Any] = []
    while function is not None and len(layers) < _MOST_LAYERS:
        layers.append(function := uncached(function))
        if isinstance(function, functools.partial):
            function = function.func
        elif isinstance(function, types.MethodType):
            function = function.__func__
        else:
            function = (
                None if isinstance(function, type) else getattr(function, "__wrapped__", None)
            )
    return layers


def _is_binding(layer: object) -> bool:
    return isinstance(layer, (functools.partial, types.MethodType))


def _is_seen_through(layer: object) -> bool:
    return _is_binding(layer) or _forwarding(layer) is Forwarding.EVERYTHING


def _forwarding(wrapper: Any) -> Forwarding:
    if type(wrapper) is types.FunctionType and hasattr(wrapper, "__wrapped__"):
        for variable in closure_of(wrapper):
            if variable.value() is wrapper.__wrapped__:
                return bytecode.forwarding(wrapper.__code__, variable.name)
    return Forwarding.UNKNOWN


class Parameters:
    """Those of the outermost layer that does more than pass its arguments on.

    The signature of a function inside a wrapper proves nothing, as the wrapper may supply some of
    its arguments or change them.
    """

    def __init__(self, layers: list[Any]) -> None:
        depth = next(depth for depth, layer in enumerate(layers) if not _is_seen_through(layer))
        self.function, *self.inner = layers[depth:]
        self._bound_places = 0
        called = _bare(self.function)
        for layer in filter(_is_binding, reversed(layers[:depth])):
            is_method = isinstance(layer, types.MethodType)
            args, keywords = ([None], {}) if is_method else (layer.args, layer.keywords)
            called = functools.partial(called, *args, **keywords)
            self._bound_places += len(args)
        self.signature = _signature_of(called)
        self.names = list(self.signature.parameters)
        self._binder = _new_binder(self.signature)
        self._is_function = type(called) is types.FunctionType

    def bind(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[Any, ...]:
        """A value for each of `names`."""
        binder, function = self._binder, self.function
        if self._is_function and (
            binder.__defaults__ is not function.__defaults__
            or binder.__kwdefaults__ is not function.__kwdefaults__
        ):
            binder.__defaults__ = function.__defaults__
            binder.__kwdefaults__ = function.__kwdefaults__
        try:
            values: tuple[Any, ...] = binder(*args, **kwargs)
        except TypeError as error:
            name = getattr(function, "__qualname__", "the function")
            raise TypeError(str(error).replace("<lambda>", name, 1)) from None
        return values

    def is_default(self, name: str, value: object) -> bool:
        for default in self._binder.__defaults__ or ():
            if default is value:
                return True
        keywords = self._binder.__kwdefaults__
        return bool(keywords) and name in keywords and keywords[name] is value

    def of_kind(self, kind: object) -> str | None:
        return next((p.name for p in self.signature.parameters.values() if p.kind is kind), None)

    def signatures(self) -> list[inspect.Signature]:
        """Its own, and those of the functions inside."""
        return [self.signature, *(Parameters(self.inner).signatures() if self.inner else ())]

    def places_inside(self) -> tuple[list[str], bool]:
        """The parameters that `*args` seems to stand for, and whether that is certain."""
        if not self.inner:
            return [], True
        inside = Parameters(self.inner)
        further, is_certain = inside.places_inside()
        names = [*inside.positional(), *further][self._bound_places + len(self.positional()) :]
        return names, is_certain and _forwarding(self.function) >= Forwarding.POSITIONS

    def positional(self) -> list[str]:
        parameters = self.signature.parameters.values()
        return [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]


def _bare(function: Any) -> Any:
    """Without annotations, and without a `__signature__`, which a wrapper may have copied."""
    if type(function) is not types.FunctionType:
        return function
    code, closure = function.__code__, function.__closure__
    bare = types.FunctionType(code, {}, None, function.__defaults__, closure)
    bare.__kwdefaults__ = function.__kwdefaults__
    return bare


def _signature_of(function: Any) -> inspect.Signature:
    try:
        return inspect.signature(function, follow_wrapped=False, **_LAZILY)
    except ValueError:  # Some builtins have none.
        return inspect.signature(lambda *args, **kwargs: None)


def _new_binder(signature: inspect.Signature) -> Any:
    """A function with that signature, so that Python itself binds the arguments."""
    parameters = signature.parameters.values()
    bare = [inspect.Parameter(each.name, each.kind) for each in parameters]
    returned = "".join(f"{each.name}," for each in bare)
    binder = _maker(f"lambda {str(inspect.Signature(bare))[1:-1]}: ({returned})")()
    given = [each for each in parameters if each.default is not each.empty]
    binder.__defaults__ = tuple(each.default for each in given if each.kind < each.KEYWORD_ONLY)
    binder.__kwdefaults__ = {p.name: p.default for p in given if p.kind is p.KEYWORD_ONLY}
    return binder


@functools.lru_cache(256)
def _maker(source: str) -> Callable[[], Any]:
    """The source holds only names that `inspect.Parameter` has found to be identifiers."""
    maker: Callable[[], Any] = eval(f"lambda: {source}", {})
    return maker
