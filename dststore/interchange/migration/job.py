"""What one migration was asked to do, and how far it is."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from dststore import Error

T = TypeVar("T")

_LONGEST_KEY_SHOWN = 200


class Uncopyable(Exception):
    """One entry cannot be copied, for the reason in the message."""


class Untrusted(Uncopyable):
    pass


class Incomplete(Error):
    """Some entries cannot be copied, and a target without them was not asked for."""


# What reading or storing one entry may raise without harm to the others.
REFUSALS = (Uncopyable, TypeError, ValueError, OverflowError)


@dataclass
class Job:
    source: str
    target: str
    trusts_pickles: bool
    allows_partial: bool
    name_loss: Callable[[str], object]

    fraction: float = 0
    copied: int = 0
    expired: int = 0
    lost: int = 0
    first_loss: str = ""
    notes: list[str] = field(default_factory=list)  # What the user's program has to know.

    def track(self, entries: Iterable[T], count: int, share: float = 1) -> Iterator[T]:
        """Go through `count` entries, which are this share of the whole work."""
        step = share / max(count, 1)
        for entry in entries:
            yield entry
            self.fraction += step

    def lose(self, what: str, cause: Exception | str) -> None:
        if isinstance(cause, Untrusted) and not self.allows_partial:
            raise Error(f"{self.source}: nothing was copied, because of {what}: {cause}")
        self.lost += 1
        self.first_loss = self.first_loss or f"{what}: {cause}"
        self.name_loss(f"{what}: {cause}")

    def refuse_losses(self) -> None:
        if self.lost and not self.allows_partial:
            raise Incomplete


def entry_name(key: object, place: str | None) -> str:
    shown = repr(key)
    if len(shown) > _LONGEST_KEY_SHOWN:
        shown = f"{shown[: _LONGEST_KEY_SHOWN // 2]}…{shown[-_LONGEST_KEY_SHOWN // 2 :]}"
    return f"the key {shown}" if place is None else f"the key {shown} in {place!r}"
