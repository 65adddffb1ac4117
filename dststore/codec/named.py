"""The types that every codec knows by name. The first release reads them as unregistered."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

from dststore.codec import libraries

ARRAY = "dststore.ndarray"
PICKLE = "dststore.pickle"
_SCALAR = "dststore.numpy"
NEED_NUMPY = (ARRAY, _SCALAR)
_PATHS = ("PosixPath", "PureWindowsPath", "PurePosixPath")


def take_apart(value: Any) -> tuple[type, str, Callable[[Any], object]] | None:
    """The known type that the value is an instance of, its name, and what makes its state.

    A value's module has been imported already, so none is imported here.
    """
    if numpy := sys.modules.get("numpy"):
        if isinstance(value, numpy.ndarray):
            return numpy.ndarray, ARRAY, _arrays().array_state
        if isinstance(value, numpy.generic):
            return value.dtype.type, _SCALAR, _arrays().scalar_state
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


def _path_builder(name: str) -> Callable[[str], object]:
    return lambda text: getattr(libraries.load("pathlib"), name)(str.__str__(text))


BUILDERS: dict[str, Callable[[Any], object]] = {
    ARRAY: lambda state: _arrays().build_array(state),
    _SCALAR: lambda state: _arrays().build_scalar(state),
    "dststore.complex": _build_complex,
    "dststore.Fraction": _build_fraction,
    **{f"dststore.{name}": _path_builder(name) for name in _PATHS},
}
