"""Checks of the arguments that queues and jobs take."""

from __future__ import annotations

import math
import operator
from time import monotonic
from typing import Any

_LONGEST = 10**12  # In seconds. Any longer time is as good as this, and would not fit in a key.
_LARGEST = (1 << 63) - 1


def microseconds(name: str, duration: Any) -> int:
    """Of a number of seconds, or a `timedelta`."""
    if type(duration) is int and 0 <= duration <= _LONGEST:
        return duration * 1_000_000
    seconds = duration.total_seconds() if hasattr(duration, "total_seconds") else duration
    if isinstance(seconds, bool) or not hasattr(seconds, "__float__"):
        raise TypeError(f"{name} is a number of seconds, not {type(seconds).__name__}")
    if seconds != seconds or not 0 <= seconds < math.inf:
        raise ValueError(f"{name} must be a finite number of seconds, 0 or more, not {seconds!r}")
    return math.ceil(float(min(seconds, _LONGEST)) * 1e6)


def deadline_after(timeout: Any) -> float:
    """In the seconds of `monotonic`."""
    if timeout is None or timeout == math.inf:
        return math.inf
    wait = microseconds("timeout", timeout)
    return wait and monotonic() + wait / 1e6


def whole_number(name: str, number: Any, least: int) -> int:
    if type(number) is int and least <= number <= _LARGEST:
        return number
    if isinstance(number, bool) or not hasattr(number, "__index__"):
        raise TypeError(f"{name} is a whole number, not {type(number).__name__}")
    if not least <= number <= _LARGEST:
        raise ValueError(f"{name} must be from {least} to 2**63 - 1, not {number}")
    return operator.index(number)
