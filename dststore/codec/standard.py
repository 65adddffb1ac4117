"""The standard library's types that msgpack lacks, each as a short list of plain values."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID
from zoneinfo import ZoneInfo

from dststore.codec.limits import PICKLE_IT, Refusal
from dststore.primitives.packing import learn_dates

learn_dates()


class Standard(NamedTuple):
    kind: type
    take_apart: Callable[[Any], list[Any]]
    build: Callable[[list[Any]], object]


def refuse_lost_digits(value: Any) -> None:
    """pandas has subclasses of `datetime` and `timedelta` that hold more than those can."""
    if not isinstance(value, (dt.datetime, dt.timedelta)):
        return
    if value != value:
        raise Refusal(value, "NaT marks a missing time and is no date", f"use None, or {PICKLE_IT}")
    if getattr(value, "nanosecond", 0) or getattr(value, "nanoseconds", 0):
        remedy = f'use .to_numpy() or .round("us"), or {PICKLE_IT}'
        raise Refusal(value, "it would lose its nanoseconds", remedy)
    if isinstance(value, dt.datetime):
        is_in_range = dt.MINYEAR <= value.year <= dt.MAXYEAR
    else:
        is_in_range = dt.timedelta.min.days <= value.days <= dt.timedelta.max.days
    if not is_in_range:
        raise Refusal(value, "it is out of Python's range", f"use .to_numpy(), or {PICKLE_IT}")


def _date_parts(value: dt.date) -> list[Any]:
    return [value.year, value.month, value.day]


def _time_parts(value: dt.time | dt.datetime) -> list[Any]:
    parts: list[Any] = [value.hour, value.minute, value.second, value.microsecond, value.fold]
    offset = value.utcoffset()
    key = value.tzinfo.key if isinstance(value.tzinfo, ZoneInfo) else None
    if offset is None and key is None:
        return parts
    try:
        name = value.tzname()
    except NotImplementedError:
        name = None
    if offset is not None and name == dt.timezone(offset).tzname(None):
        name = None
    return [*parts, None if offset is None else offset // dt.timedelta.resolution, name, key]


def _zones(parts: list[Any]) -> tuple[dt.tzinfo | None, dt.tzinfo | None]:
    """The fixed offset that was stored, and the named zone if this machine knows it."""
    if not parts:
        return None, None
    microseconds, name, key = parts
    fixed = None
    if microseconds is not None:
        offset = dt.timedelta(microseconds=microseconds)
        fixed = dt.timezone(offset) if name is None else dt.timezone(offset, name)
    try:
        return fixed, None if key is None else ZoneInfo(key)
    except (LookupError, OSError, ValueError):
        return fixed, None


def _build_time(parts: list[Any]) -> dt.time:
    fixed, named = _zones(parts[5:])
    hour, minute, second, microsecond, fold = parts[:5]
    return dt.time(hour, minute, second, microsecond, named or fixed, fold=fold)


def _build_datetime(parts: list[Any]) -> dt.datetime:
    fixed, named = _zones(parts[8:])
    value = dt.datetime.combine(dt.date(*parts[:3]), _build_time(parts[3:8]), fixed)
    if named is None:
        return value
    # If the zone's rules have changed since, keep the instant rather than the wall time.
    local = value.replace(tzinfo=named)
    return local if local.utcoffset() == value.utcoffset() else value.astimezone(named)


# By extension code. A datetime is also a date, so it comes first.
STANDARD = {
    4: Standard(
        dt.datetime, lambda value: _date_parts(value) + _time_parts(value), _build_datetime
    ),
    5: Standard(dt.date, _date_parts, lambda parts: dt.date(*parts)),
    6: Standard(dt.time, _time_parts, _build_time),
    7: Standard(
        dt.timedelta,
        lambda value: [value.days, value.seconds, value.microseconds],
        lambda parts: dt.timedelta(*parts),
    ),
    8: Standard(Decimal, lambda value: [Decimal.__str__(value)], lambda parts: Decimal(*parts)),
    9: Standard(UUID, lambda value: [value.bytes], lambda parts: UUID(bytes=b"".join(parts))),
}
