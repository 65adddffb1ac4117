"""The types that every codec knows by name. One that does not reads them as unregistered."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from dststore.codec import libraries

ARRAY = "dststore.ndarray"
PICKLE = "dststore.pickle"
GRAPH = "dststore.graph"
SIGNED = "dststore.signed"
_SCALAR = "dststore.numpy"
NEED_NUMPY = (ARRAY, _SCALAR)
_PATHS = ("PosixPath", "WindowsPath", "PureWindowsPath", "PurePosixPath")
STRUCTS = (time.struct_time, os.stat_result)  # Tuples that have more fields than items.


def take_apart(value: Any) -> tuple[type, str, Callable[[Any], object]] | None:
    """The known type that the value is an instance of, its name, and what makes its state.

    A value's module has been imported already, so none is imported here.
    """
    if numpy := sys.modules.get("numpy"):
        if isinstance(value, numpy.ndarray):
            return numpy.ndarray, ARRAY, _arrays().array_state
        if isinstance(value, numpy.generic):
            return value.dtype.type, _SCALAR, _arrays().scalar_state
    if type(value) in STRUCTS:
        return type(value), f"dststore.{type(value).__name__}", lambda item: item.__reduce__()[1]
    if isinstance(value, complex):
        return complex, "dststore.complex", lambda number: (number.real, number.imag)
    if (fractions := sys.modules.get("fractions")) and isinstance(value, fractions.Fraction):
        return fractions.Fraction, "dststore.Fraction", lambda part: part.as_integer_ratio()
    for name in _PATHS if (pathlib := sys.modules.get("pathlib")) else ():
        if isinstance(value, kind := getattr(pathlib, name)):
            return kind, f"dststore.{name}", kind.__str__
    return None


def _arrays() -> Any:
    return libraries.load("dststore.codec.arrays")


def _build_complex(state: tuple[float, float]) -> complex:
    real, imaginary = state
    return complex(real, imaginary)


def _build_fraction(state: tuple[int, int]) -> object:
    numerator, denominator = state
    return libraries.load("fractions").Fraction(numerator, denominator)


def _build_struct(kind: Any, state: tuple[tuple[Any, ...], dict[str, Any]]) -> object:
    """The fields of a `stat_result` vary with the system."""
    items, more = state
    return kind(items, {name: item for name, item in dict(more).items() if hasattr(kind, name)})


def _path_builder(name: str) -> Callable[[str], object]:
    """A path of another system cannot be a concrete one here."""
    if name == ("PosixPath" if os.name == "nt" else "WindowsPath"):
        name = f"Pure{name}"
    return lambda text: getattr(libraries.load("pathlib"), name)(str.__str__(text))


BUILDERS: dict[str, Callable[[Any], object]] = {
    ARRAY: lambda state: _arrays().build_array(state),
    _SCALAR: lambda state: _arrays().build_scalar(state),
    "dststore.complex": _build_complex,
    "dststore.Fraction": _build_fraction,
    **{f"dststore.{kind.__name__}": partial(_build_struct, kind) for kind in STRUCTS},
    **{f"dststore.{name}": _path_builder(name) for name in _PATHS},
}
