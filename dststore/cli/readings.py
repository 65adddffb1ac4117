"""The values that a piece of typed text may stand for. A shell has no types, and a store has."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import date, datetime, time, timezone
from decimal import Decimal
from uuid import UUID

_WORDS = {"true": True, "false": False, "null": None}
# As in JSON, so that 007 and +1 stay text. A longer exponent is more likely part of a hash.
_NUMBER = r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]{1,3})?"
_DAY = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
_CLOCK = r"([0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{1,6})?)?)(Z|[-+][0-9]{2}:[0-9]{2})?"
_UUID = r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"


def for_equality(text: str) -> list[object]:
    if text in _WORDS:
        return [text, _WORDS[text]]
    return [text, *numbers(text), *_others(text)]


def for_order(text: str) -> list[object]:
    """One of each kind that has an order, for text that is no number."""
    return [text, *_others(text)]


def numbers(text: str) -> list[int | float | Decimal]:
    """The exact number, if the text is one, and then any other float that is printed as it."""
    if not re.fullmatch(_NUMBER, text):
        return []
    exact, rounded = Decimal(text), float(text)
    if text.lstrip("-").isdigit():
        return [int(exact)]
    if Decimal(rounded) == exact:
        return [rounded]
    return [exact, rounded] if Decimal(repr(rounded)) == exact else [exact]


def _others(text: str) -> list[object]:
    with suppress(ValueError):  # There is no such day or hour.
        if re.fullmatch(_DAY, text):
            day = date.fromisoformat(text)
            return [day, *_moments(day, time())]
        if parts := re.fullmatch(f"({_DAY})[T ]{_CLOCK}", text):
            return _moments(date.fromisoformat(parts[1]), _time(parts[2], parts[3]))
        if parts := re.fullmatch(_CLOCK, text):
            return [_time(parts[1], parts[2])]
    return [UUID(text)] if re.fullmatch(_UUID, text) else []


def _moments(day: date, clock: time) -> list[object]:
    """Without an offset: the naive datetime, and for fields that have an offset, that in UTC."""
    moment = datetime.combine(day, clock)
    return [moment] if moment.tzinfo else [moment, moment.replace(tzinfo=timezone.utc)]


def _time(clock: str, offset: str | None) -> time:
    """Python 3.10 reads neither Z nor a fraction of any length."""
    padded = clock.ljust(len("00:00:00.000000"), "0") if "." in clock else clock
    return time.fromisoformat(padded + (offset or "").replace("Z", "+00:00"))
