"""NumPy's arrays and scalars as plain values. Nothing here imports NumPy until it reads one."""

from __future__ import annotations

import itertools
import math
import re
from typing import Any

from dststore.codec import libraries
from dststore.codec.limits import MAX_VALUE_BYTES, PICKLE_IT, Refusal, too_large
from dststore.primitives.packing import Buffer

# What a file may name. No object type is among them, and nothing that NumPy would evaluate.
_SIMPLE_DTYPE = re.compile(
    r"[<>|]([biufcSUV]\d{1,10}|[qQ]|[mM]8(\[([1-9]\d{0,8})?[a-zA-Z]{1,2}\])?)", re.ASCII
)
# The name; the heads of the state and of the dtype; the dtype; the head of the shape; the rest.
_SIMPLE_HEAD = re.compile(rb"(.{19})([\x93\x94])([\xa0-\xbf])([ -~]+)([\x90-\x9f])(.*)", re.DOTALL)
_TEXT = "T"  # Strings of any length, from NumPy 2 on.


def array_state(array: Any) -> list[Any]:
    """The dtype, the shape, and the items in C order, or in Fortran order after an "F"."""
    shape = list(array.shape)
    if array.dtype.kind == _TEXT:
        missing = [array.dtype.na_object] if hasattr(array.dtype, "na_object") else []
        return [_TEXT, shape, array.reshape(-1).tolist(), array.dtype.coerce, *missing]
    dtype = _checked_description(array)
    if array.nbytes > MAX_VALUE_BYTES:
        raise too_large()
    if array.flags.f_contiguous and not array.flags.c_contiguous:
        return [dtype, shape, _items_of(array.T), "F"]
    return [dtype, shape, _items_of(array)]


def _items_of(array: Any) -> Buffer:
    numpy = libraries.load("numpy")
    if not array.nbytes:
        return Buffer(b"")
    return Buffer(memoryview(numpy.ascontiguousarray(array).reshape(-1).view(numpy.uint8)))


def aligning(head: bytes) -> bytes:
    """What precedes a long array's items, in wider forms that bring it to whole words."""
    found = _SIMPLE_HEAD.fullmatch(head)
    if found is None or len(found[4]) != found[3][0] & 0x1F:
        return head
    start, state, text, dtype, shape, rest = found.groups()
    forms = _forms(state[0]), [text, b"\xd9%c" % len(dtype)], _forms(shape[0])
    heads = (start + a + b + dtype + c + rest for a, b, c in itertools.product(*forms))
    return next(each for each in heads if len(each) % 8 == 0)


def _forms(first: int) -> list[bytes]:
    """Of the head of a short list."""
    count = first & 0xF
    return [bytes([first]), bytes([0xDC, 0, count]), bytes([0xDD, 0, 0, 0, count])]


def build_array(state: list[Any]) -> Any:
    numpy = libraries.load("numpy")
    description, shape, items, *rest = state
    if any(type(length) is not int or length < 0 for length in shape):
        raise ValueError("the shape is not one")
    if description == _TEXT:
        return _build_text_array(shape, items, *rest)
    dtype = _build_dtype(description)
    if (
        not isinstance(items, (bytes, bytearray, memoryview))
        or rest not in ([], ["F"])
        or dtype.subdtype
    ):
        raise ValueError("it is no array")
    if math.prod(shape) * dtype.itemsize != len(items):
        raise ValueError("the shape does not fit the items")
    buffer: Any = bytearray(items) if isinstance(items, bytes) else items
    if isinstance(buffer, memoryview):  # `ndarray` would not hold on to it, but to its owner.
        buffer = numpy.frombuffer(buffer, numpy.uint8)
    return numpy.ndarray(shape, dtype, buffer, order="F" if rest else "C")


def _build_text_array(shape: list[int], items: list[Any], coerce: bool, *missing: Any) -> Any:
    numpy = libraries.load("numpy")
    if type(items) is not list or any(isinstance(item, (list, tuple)) for item in items):
        raise ValueError("it is no array")
    if math.prod(shape) != len(items):
        raise ValueError("the shape does not fit the items")
    if not hasattr(getattr(numpy, "dtypes", None), "StringDType"):
        raise ImportError("its strings need NumPy 2", name="numpy")
    dtype = numpy.dtypes.StringDType(
        coerce=coerce, **dict(zip(["na_object"], missing, strict=False))
    )
    return numpy.array(items, dtype).reshape(shape)


def scalar_state(scalar: Any) -> tuple[Any, Any]:
    """The dtype, and Python's equal of the value where there is one, or else its bytes."""
    if isinstance(scalar, (str, bytes)):
        return ("U", str.__str__(scalar)) if isinstance(scalar, str) else ("S", bytes(scalar))
    description = _checked_description(scalar)
    is_number = scalar.dtype.kind in "biuf" and scalar.dtype.itemsize <= 8
    return description, scalar.item() if is_number else scalar.tobytes()


def build_scalar(state: tuple[Any, Any]) -> Any:
    numpy = libraries.load("numpy")
    description, value = state
    if (description, type(value)) in (("U", str), ("S", bytes)):
        return numpy.str_(value) if description == "U" else numpy.bytes_(value)
    dtype = _build_dtype(description)
    if dtype.kind in "biuf" and type(value) in (bool, int, float):
        if dtype.kind in "iu":  # NumPy 1 would wrap a number that does not fit.
            int(value).to_bytes(dtype.itemsize, "big", signed=dtype.kind == "i")
        with numpy.errstate(over="raise"):
            return dtype.type(value)
    if dtype.kind == "U":
        raise ValueError("text is stored as text")
    return build_array([description, [], value])[()]


def _checked_description(value: Any) -> Any:
    if value.dtype.hasobject:
        raise Refusal(value, "its dtype holds objects", f"use .tolist(), or {PICKLE_IT}")
    try:
        description = _describe(value.dtype)
        if isinstance(description, str) and value.dtype.isbuiltin == 1:
            return description
        if _build_dtype(description) == value.dtype:
            return description
    except (TypeError, ValueError):
        pass
    raise Refusal(value, f"part of its dtype {value.dtype} would be lost", PICKLE_IT)


def _describe(dtype: Any) -> Any:
    """Its code, a list of an item's dtype and a shape, or a dict as `numpy.dtype` takes it."""
    if dtype.metadata:
        raise ValueError("it has metadata")
    if dtype.subdtype:
        return [_describe(dtype.subdtype[0]), list(dtype.subdtype[1])]
    if dtype.names is None:
        return dtype.str[0] + dtype.char if dtype.char in "qQ" else dtype.str
    fields = [dtype.fields[name] for name in dtype.names]
    return {
        "names": list(dtype.names),
        "formats": [_describe(field[0]) for field in fields],
        "offsets": [field[1] for field in fields],
        "titles": [field[2] if len(field) > 2 else None for field in fields],
        "itemsize": dtype.itemsize,
        "aligned": dtype.isalignedstruct,
    }


def _build_dtype(description: Any) -> Any:
    numpy = libraries.load("numpy")
    match description:
        case str() if _SIMPLE_DTYPE.fullmatch(description):
            return numpy.dtype(description)
        case [item, list(shape)] if all(type(length) is int for length in shape):
            return numpy.dtype((_build_dtype(item), tuple(shape)))
        case {"formats": list(formats), "offsets": list(offsets), "itemsize": int(size), **rest}:
            items = [_build_dtype(item) for item in formats]
            ends = [at + item.itemsize for at, item in zip(offsets, items, strict=True)]
            if rest.keys() == {"names", "titles", "aligned"} and max(ends, default=0) <= size:
                return numpy.dtype({**description, "formats": items})
    raise ValueError("it is no dtype")
