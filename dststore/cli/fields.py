"""Fields of values as people type them, such as `login.email` or `points[0]`."""

from __future__ import annotations

import re

import dststore
from dststore.cli import display
from dststore.interchange.escapes import quoted

Path = tuple[str | int, ...]

WHOLE_VALUE = "."

_POSITION = r'\[(-?[0-9]+|"")\]'  # Also the empty name, which has no other spelling.
_NAME = rf"((?:\\.|(?!{_POSITION})[^\\.])+)"
_FIRST_STEP = re.compile(rf"{_POSITION}|{_NAME}", re.DOTALL)
_NEXT_STEP = re.compile(rf"{_POSITION}|\.{_NAME}", re.DOTALL)
_SPECIAL = re.compile(rf"[\\.=<>:]|(?={_POSITION})\[|\A-|[\s!]\Z")
_LONGEST = 10_000


def parse(text: str) -> Path:
    """The names and positions that lead to the field. Raises ValueError with the cause."""
    refuse_if_long(text)
    if not text:
        raise ValueError(f"the field is empty; write {WHOLE_VALUE} for the whole value")
    path: list[str | int] = []
    at = 0
    while at < len(text) and text != WHOLE_VALUE:
        step = (_NEXT_STEP if path else _FIRST_STEP).match(text, at)
        if step is None:
            raise ValueError(
                f"expected a name, or a dot and a name, at character {at + 1}; "
                "put a backslash before each dot, bracket or backslash that is part of a name"
            )
        if step[1]:
            path.append("" if step[1] == '""' else int(step[1]))
        else:
            path.append(re.sub(r"(?s)\\(.)", r"\1", step[2]))
        at = step.end()
    return tuple(path)


def refuse_if_long(text: str) -> None:
    if len(text) > _LONGEST:
        raise ValueError(f"it is too long: {len(text):,} characters, and the most is {_LONGEST:,}")


def spell(path: Path) -> str:
    """The reverse of `parse`."""
    return "".join(map(_spell_step, path)).removeprefix(".") or WHOLE_VALUE


def _spell_step(step: str | int) -> str:
    if isinstance(step, int):
        return f"[{step}]"
    return "." + _SPECIAL.sub(r"\\\g<0>", step) if step else '[""]'


def for_shell(path: Path) -> str:
    text = spell(path)
    return text if re.fullmatch(r"[\w.-]+", text) else quoted(text)


def named(path: Path) -> str:
    """For a message."""
    return quoted(display.shorten(spell(path), 80))


def at(path: Path) -> dststore.Field:
    field = dststore.field()
    for step in path:
        field = field[step]
    return field


def of_index(index: dststore.FieldIndex) -> tuple[Path, ...]:
    return tuple((each,) if isinstance(each, str) else each for each in index.fields)
