"""Finding the column or field that a user named."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Iterable
from itertools import islice

from dststore.interchange.escapes import quoted
from dststore.interchange.records import InputError

MOST_NAMES_SHOWN = 12
_LONGEST_NAME = 200


def matches(wanted: str, names: Collection[str]) -> list[str]:
    """The name itself if it is there, or else all that differ from it only in case or spaces."""
    if wanted in names:
        return [wanted]
    folded = _fold(wanted)
    return [name for name in names if _fold(name) == folded]


def find(
    wanted: str, names: Collection[str], option: str, line: int, offered: Iterable[str] = ()
) -> str:
    """The one name that `wanted`, the argument of `option`, stands for."""
    found = matches(wanted, names)
    if not found:
        choices = listing(offered or names)
        raise InputError(line, f"no column {wanted!r}; give {option} one of: {choices}")
    if len(found) > 1:
        raise InputError(
            line, f"{wanted!r} could be any of {listing(found)}; give {option} the exact name"
        )
    return found[0]


def not_in_the_value(line: int, name: str, is_key: bool) -> InputError:
    """The error for a type that would convert nothing."""
    advice = "; --key-type converts keys" if is_key else ""
    return InputError(line, f"column {name!r} is not in the value, so drop its --type{advice}")


def two_types(line: int, name: str) -> InputError:
    return InputError(line, f"column {name!r} is given two types; drop one")


def listing(names: Iterable[str]) -> str:
    shown = [quoted(name[:_LONGEST_NAME]) for name in islice(names, MOST_NAMES_SHOWN + 1)]
    if len(shown) > MOST_NAMES_SHOWN:
        shown[-1] = "..."
    return ", ".join(shown) or "(none)"


def _fold(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())
