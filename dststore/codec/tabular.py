"""The content of NumPy's and pandas' objects, as plain values to hash. Imports neither."""

from __future__ import annotations

import sys
from hashlib import sha256
from typing import Any

from dststore.codec import classes

_PLAIN_ITEMS = {str, float, type(None)}
_PANDAS_SCALARS = ("Period", "Interval", "NAType", "NaTType", "Timestamp", "Timedelta")


def needs_own_digest(value: Any) -> bool:
    """Whether a user's converters for arrays are likely to miss some of it."""
    numpy = sys.modules.get("numpy")
    if numpy is None or not isinstance(value, numpy.ndarray):
        return False
    return type(value) is not numpy.ndarray or value.dtype.kind in "OVT"


def parts_of(value: Any) -> list[Any] | None:
    """`None` for what is not theirs, and for a time that Python's own types hold exactly."""
    numpy, pandas = sys.modules.get("numpy"), sys.modules.get("pandas")
    if numpy is not None and isinstance(value, (numpy.ndarray, numpy.generic)):
        return _array_parts(numpy, value)
    if pandas is None or not type(value).__module__.startswith("pandas"):
        return None
    if isinstance(value, pandas.DataFrame):
        columns = [column.array for _, column in value.items()]
        return [value.columns, value.index, columns, value.attrs]
    if isinstance(value, pandas.Series):
        return [value.name, value.index, value.array, value.attrs]
    if isinstance(value, pandas.MultiIndex):
        return [list(value.names), [*map(value.get_level_values, range(value.nlevels))]]
    if isinstance(value, pandas.Index):
        return [value.name, value.array, getattr(value, "freqstr", None)]
    if isinstance(value, pandas.Categorical):
        return [value.categories, value.codes, value.ordered]
    if isinstance(value, pandas.api.extensions.ExtensionArray):
        return [str(value.dtype), _column_items(numpy, value)]
    if type(value).__name__ in _PANDAS_SCALARS and not _is_exact(value):
        return [repr(value)]
    return None


def _is_exact(scalar: Any) -> bool:
    if type(scalar).__name__ == "Timestamp":
        return not scalar.nanosecond and 1 <= scalar.year <= 9999
    return type(scalar).__name__ == "Timedelta" and not scalar.nanoseconds


def _column_items(numpy: Any, column: Any) -> Any:
    if hasattr(column, "asi8"):
        return column.asi8
    if (
        isinstance(getattr(column.dtype, "numpy_dtype", None), numpy.dtype)
        and not column.isna().any()
    ):
        return numpy.asarray(column)
    return numpy.asarray(column, None if type(column).__name__.startswith("Numpy") else object)


def _array_parts(numpy: Any, value: Any) -> list[Any]:
    array = numpy.asarray(value)
    if isinstance(value, numpy.ma.MaskedArray if "numpy.ma" in sys.modules else ()):
        more: Any = [numpy.ma.getmaskarray(value), value.fill_value]
    elif isinstance(value, numpy.memmap) or type(value) is numpy.ndarray:
        more = None
    else:
        more = {
            name: getattr(value, name) for name in classes.added_attributes(value, numpy.ndarray)
        }
    return [repr(array.dtype), array.shape, _items_of(numpy, array), more]


def _items_of(numpy: Any, array: Any) -> Any:
    if array.dtype.names is not None:  # The padding between fields holds anything.
        return [array[name] for name in array.dtype.names]
    if array.dtype.hasobject:
        items = array.reshape(-1).tolist()
        is_plain = set(map(type, items)) <= _PLAIN_ITEMS
        return sha256(ascii(items).encode()).digest() if is_plain else items
    if not array.nbytes:
        return b""
    return sha256(numpy.ascontiguousarray(array).reshape(-1).view(numpy.uint8)).digest()
