"""The `timeout`, `ttl` and `expires` arguments."""

from __future__ import annotations

from dststore.engine.keyspace import clock
from dststore.errors import warn_caller
from dststore.hints import Any

_START_OF_2001 = 978_307_200
_INFINITY = float("inf")
_LAST_EXPIRY = 253_402_300_800 * 10**6


def checked_timeout(seconds: object) -> float:
    if isinstance(seconds, bool) or not isinstance(seconds, (int, float)):
        raise TypeError(f"timeout is a number of seconds, not {type(seconds).__name__}")
    if not seconds >= 0:
        raise ValueError(f"timeout must be 0 or more seconds, not {seconds}")
    return seconds


def expiry_of(ttl: Any, expires: Any) -> int:
    """In microseconds of Unix time, or 0 for never.

    A `ttl` starts only when its write gets its turn, so it is given as `~microseconds`.
    """
    if ttl is None and expires is None:
        return 0
    if ttl is not None and expires is not None:
        raise ValueError("give ttl or expires, not both")
    name, seconds = ("expires", expires) if ttl is None else ("ttl", ttl)
    if ttl is not None and hasattr(ttl, "total_seconds"):
        seconds = ttl.total_seconds()
    if isinstance(seconds, bool) or not hasattr(seconds, "__float__"):
        raise TypeError(f"{name} is a number of seconds, not {type(seconds).__name__}")
    if not seconds >= 0:
        raise ValueError(f"{name} must be 0 or more seconds, not {seconds!r}")
    if seconds == _INFINITY:
        return 0
    if ttl is None and seconds < _START_OF_2001:
        _warn_of_the_past(seconds)
    microseconds: int = round(float(min(seconds, _LAST_EXPIRY)) * 1e6)
    if microseconds + (0 if ttl is None else clock()) >= _LAST_EXPIRY:
        raise ValueError(f"a key must expire before the year 10000, and {name} is {seconds!r}")
    return max(microseconds, 1) if ttl is None else ~microseconds


def _warn_of_the_past(seconds: float) -> None:
    warn_caller(
        f"expires={seconds!r} is a Unix time before 2001, so the key is gone at once; "
        f"for a number of seconds from now, use ttl={seconds!r}"
    )
