"""The content of the objects of NumPy, pandas and polars. It imports none of them."""

from __future__ import annotations

import marshal
import sys
from hashlib import sha256
from typing import Any

from dststore.memoize.state import (
    Content,
    Fields,
    adds_only_attributes,
    attributes_of,
    pickle_of,
    zone_extras,
)

Parts = tuple[list[Any], dict[str, Any]]  # Items and extras.

_PLAIN_ITEMS = {str, float, type(None)}
_PANDAS_SCALARS = ("Period", "Interval", "NAType", "NaTType", "Timestamp", "Timedelta")


def needs_own_content(value: Any) -> bool:
    """Whether a user's converters for arrays are likely to miss some of it."""
    numpy = sys.modules.get("numpy")
    if numpy is None or not isinstance(value, numpy.ndarray):
        return False
    return type(value) is not numpy.ndarray or value.dtype.kind in "OVT"


def content_of(value: Any) -> Content | None:
    """`None` for what is not theirs, and for a time that Python's own types hold exactly."""
    kind, numpy = type(value), sys.modules.get("numpy")
    library = str(kind.__module__).partition(".")[0]
    parts = None
    if numpy is not None and isinstance(value, numpy.generic) and library == "numpy":
        for plain, convert in ((float, float.__float__), (str, str.__str__), (bytes, bytes)):
            if isinstance(value, plain):
                return Content(kind.__qualname__, [convert(value)], {})  # type: ignore[arg-type]
        parts = _array_parts(numpy, value)
    elif numpy is not None and isinstance(value, numpy.ndarray):
        parts = _array_parts(numpy, value) if adds_only_attributes(kind, numpy.ndarray) else None
    elif numpy is not None and isinstance(value, numpy.dtype):
        parts = [repr(value)], _metadata_of(value)
    elif library == "pandas":
        parts = _pandas_parts(sys.modules["pandas"], value)
    elif library == "polars" and (items := _polars_items(sys.modules["polars"], value)):
        return Content(f"polars {kind.__qualname__}", items, {})
    return None if parts is None else Content(f"data {kind.__qualname__}", *parts)


# NumPy


def _array_parts(numpy: Any, value: Any) -> Parts:
    array = numpy.asarray(value)
    extras = _metadata_of(array.dtype)
    masked = sys.modules.get("numpy.ma")
    more: Any = None
    if masked is not None and value is masked.masked:
        more = "masked"
    elif masked is not None and isinstance(value, masked.MaskedArray):
        more = [masked.getmaskarray(value), value.fill_value]
        extras.update({"hardmask": True} if value.hardmask else {})
        if type(value) is not masked.MaskedArray:
            extras.update(attributes_of(value))
    elif not isinstance(value, numpy.memmap) and type(value) is not numpy.ndarray:
        more = attributes_of(value)
    return [repr(array.dtype), array.shape, _items_of(numpy, array), more], extras


def _metadata_of(dtype: Any) -> dict[str, Any]:
    """The fields of a record are hashed as arrays of their own, each with its metadata."""
    return {"metadata": dict(dtype.metadata)} if dtype.metadata else {}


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


# pandas


def _pandas_parts(pandas: Any, value: Any) -> Parts | None:
    if isinstance(value, pandas.DataFrame):
        columns = [column.array for _, column in value.items()]
        return [value.columns, value.index, columns, value.attrs], _flags_of(value)
    if isinstance(value, pandas.Series):
        return [value.name, value.index, value.array, value.attrs], _flags_of(value)
    if isinstance(value, pandas.MultiIndex):
        return _multi_index_parts(pandas, value)
    if isinstance(value, pandas.Index):
        return [value.name, value.array, getattr(value, "freqstr", None)], _of_index(pandas, value)
    if isinstance(value, pandas.Categorical):
        return [value.categories, value.codes, value.ordered], {}
    if isinstance(value, pandas.api.extensions.ExtensionArray):
        items = _column_items(sys.modules["numpy"], value)
        return [str(value.dtype), items], zone_extras(getattr(value.dtype, "tz", None))
    if isinstance(value, pandas.offsets.BaseOffset):
        return None if (pickled := pickle_of(value)) is None else ([pickled], {})
    if type(value).__name__ in _PANDAS_SCALARS and not _is_exact(value):
        return [repr(value)], _of_scalar(pandas, value)
    return None


def _flags_of(table: Any) -> dict[str, Any]:
    return {} if table.flags.allows_duplicate_labels else {"unique labels": True}


def _multi_index_parts(pandas: Any, index: Any) -> Parts:
    """Its rows are all of it only if its levels are what they would be if built from those."""
    numbered = index.set_names(range(index.nlevels))  # A name that is a number hides a place.
    columns = [
        numbered.get_level_values(place).rename(name) for place, name in enumerate(index.names)
    ]
    rebuilt = pandas.MultiIndex.from_arrays(columns)
    is_usual = all(
        level.dtype == other.dtype and level.equals(other)
        for level, other in zip(index.levels, rebuilt.levels, strict=True)
    ) and all((codes >= 0).all() for codes in index.codes)
    extras = {} if is_usual else {"levels": list(index.levels), "codes": list(index.codes)}
    return [list(index.names), columns], extras


def _of_index(pandas: Any, index: Any) -> dict[str, Any]:
    if isinstance(index, pandas.RangeIndex) and len(index) < 2:
        bounds = (index.start, index.stop, index.step)
        return {} if bounds == (0, len(index), 1) else {"range": bounds}
    step = getattr(index, "freq", None)
    if step is None or isinstance(index, pandas.PeriodIndex):
        return {}
    try:
        is_spelled_in_full = pandas.tseries.frequencies.to_offset(step.freqstr) == step
    except ValueError:
        is_spelled_in_full = False
    return {} if is_spelled_in_full else {"freq": step}


def _of_scalar(pandas: Any, scalar: Any) -> dict[str, Any]:
    if isinstance(scalar, pandas.Interval):
        ends = Fields(left=scalar.left, right=scalar.right)
        return {} if {*map(type, ends.values())} <= {int, float} else ends
    unit = getattr(scalar, "unit", "ns") if scalar is not pandas.NaT else "ns"
    zone = scalar.tzinfo if isinstance(scalar, pandas.Timestamp) else None
    return {**zone_extras(zone), **({} if unit == "ns" else {"unit": unit})}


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


# polars


def _polars_items(polars: Any, value: Any) -> list[Any] | None:
    if isinstance(value, polars.DataFrame):
        return [value.height, value.get_columns()]
    if not isinstance(value, polars.Series):
        return None
    dtype = repr(value.dtype)
    if "Object" in dtype:
        return [value.name, dtype, value.to_list()]
    # Python's times lack nanoseconds, and the code of a category differs between processes.
    if value.dtype == polars.Categorical:
        value = value.cast(polars.String)
    names = ascii(value.to_list()) if "Categorical" in repr(value.dtype) else ""
    physical = marshal.dumps(value.to_physical().to_list(), 2)
    return [value.name, dtype, sha256(physical + names.encode()).digest()]
