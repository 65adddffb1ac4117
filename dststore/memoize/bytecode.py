"""What a function's code shows: whether it has changed, and how it uses its variables.

Bytecode differs between Pythons, so each question has a safe answer for code that is not
recognised: the variable is read, and the wrapper may do anything.
"""

from __future__ import annotations

import dis
import enum
import re
from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from hashlib import sha256
from inspect import CO_VARARGS, CO_VARKEYWORDS
from types import CodeType
from typing import Any

_FILLERS = {"NOP", "EXTENDED_ARG", "RESUME", "NOT_TAKEN", "PRECALL", "PUSH_NULL"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_WORDS = {
    "INPLACE_ADD": "+=",
    "INPLACE_SUBTRACT": "-=",
    "BINARY_SUBSCR": "[]",
    "DUP_TOP": "COPY1",
    "DUP_TOP_TWO": "COPY2 COPY2",
}

# Patterns over the text that `_sketch` makes.
_OPERAND = r"[$#]\S* "
_ADDS = r"\.(?:add|append|appendleft|clear|discard|extend|insert|update) "
_SETS_ITEM = rf"{_OPERAND}(?:STORE_SUBSCR|COPY2 COPY2) "
_ALTERS = r"\.(?:pop|popitem|popleft|remove|reverse|setdefault|sort) |STORE_ATTR |COPY1 \."


class Use(enum.Enum):
    READS = enum.auto()
    CHANGES = enum.auto()  # And may read it too.
    WRITES = enum.auto()  # As `log.append(x)` and `count += 1` do, and never reads it.


class Forwarding(enum.IntEnum):
    """How much is known of what a wrapper passes to the function that it wraps."""

    UNKNOWN = 0
    POSITIONS = 1  # Its positional arguments keep their places.
    EVERYTHING = 2  # It passes its arguments on, and does not look at them.


@lru_cache(1024)
def digest_of(code: CodeType) -> bytes:
    """Comments, line numbers and the file's name do not count."""
    instructions = [each for each in dis.get_instructions(code) if each.opname not in _FILLERS]
    place = partial(bisect_left, [each.offset for each in instructions])
    steps: list[Any] = []
    for each in instructions:
        if each.opname == "STORE_NAME" and each.argval == "__firstlineno__":
            steps.pop()  # A class body stores its line.
        elif isinstance(each.argval, CodeType):
            steps.append(digest_of(each.argval))
        else:
            steps.append((each.opname, _argument_of(each, code, place)))
    for entry in getattr(dis.Bytecode(code), "exception_entries", ()):
        steps.append((place(entry.start), place(entry.end), place(entry.target)))
    steps += [code.co_varnames, code.co_posonlyargcount, code.co_argcount, code.co_kwonlyargcount]
    return sha256(ascii(steps).encode()).digest()


def _argument_of(instruction: dis.Instruction, code: CodeType, place: Callable[[int], int]) -> Any:
    if instruction.opcode in _JUMPS:
        return place(instruction.argval)
    if instruction.opcode in dis.hasconst:  # Python 3.11 does not look up those of KW_NAMES.
        return _spelled(code.co_consts[instruction.arg or 0])
    return instruction.arg, instruction.argrepr


def name_of(code: CodeType) -> str:
    """For code that has no name of its own. Stored keys hold it, so it must not change."""
    return sha256(_spelled(code).encode() + b"\0").hexdigest()[:16]


def _spelled(constant: Any) -> str:
    """A code object or one of its constants, as text that is the same in every run."""
    if isinstance(constant, CodeType):
        return _spelled((constant.co_code, constant.co_names, constant.co_consts))
    if isinstance(constant, tuple):
        return f"({','.join(map(_spelled, constant))})"
    if isinstance(constant, frozenset):
        return f"{{{','.join(sorted(map(_spelled, constant)))}}}"
    return ascii(constant)


@lru_cache(1024)
def names_in(code: CodeType) -> frozenset[str]:
    """The attributes and globals that it names."""
    return frozenset(name for part in _with_nested(code) for name in part.co_names)


@lru_cache(1024)
def uses_in(code: CodeType) -> dict[str, Use]:
    """Of each variable of its closure."""
    return {name: _use(name, _sketch(code, name)) for name in code.co_freevars}


def _use(name: str, text: str) -> Use:
    load = rf"\${name} "
    writes = rf"{load}(?:{_ADDS}|{_SETS_ITEM}|{_OPERAND}[-+]= ={name} )"
    if len(re.findall(writes, text)) == len(re.findall(load, text)):
        return Use.WRITES
    inside = rf"{load}(?:\.\S+ |{_OPERAND}\[\] )*"
    changes = rf" ={name} |#next {load}|{inside}(?:{_ADDS}|{_SETS_ITEM}|{_ALTERS})"
    return Use.CHANGES if re.search(changes, text) else Use.READS


@lru_cache(1024)
def assigns_to(code: CodeType, name: str) -> bool:
    return f" ={name} " in _sketch(code, name)


@lru_cache(1024)
def forwarding(code: CodeType, wrapped: str) -> Forwarding:
    """Of a wrapper that has the function in its variable `wrapped`."""
    if code.co_argcount or code.co_kwonlyargcount or not code.co_flags & CO_VARARGS:
        return Forwarding.UNKNOWN
    args = code.co_varnames[0]
    kwargs = code.co_varnames[1] if code.co_flags & CO_VARKEYWORDS else ""
    text = _sketch(code, wrapped, args, kwargs)
    keywords = rf"(?:BUILD_MAP \${kwargs} DICT_MERGE )" if kwargs else ""
    calls = len(re.findall(rf"\${wrapped} \${args} {keywords}CALL_FUNCTION_EX", text))
    if not calls or calls != len(re.findall(rf"\${wrapped} (?!\.__\w*name__ )", text)):
        return Forwarding.UNKNOWN
    if f" ={args} " in text:
        return Forwarding.UNKNOWN
    is_untouched = f" ={kwargs} " not in text and text.count(f"${kwargs} ") <= calls
    is_blind = is_untouched and text.count(f"${args} ") == calls
    return Forwarding.EVERYTHING if is_blind else Forwarding.POSITIONS


def _with_nested(code: CodeType, *shared: str) -> Iterator[CodeType]:
    """With `shared`, only the nested code that has one of those variables from outside."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType) and (not shared or {*shared} & {*constant.co_freevars}):
            yield from _with_nested(constant, *shared)


def _sketch(code: CodeType, *variables: str) -> str:
    """A word for each instruction, in which the differences between Pythons are gone.

    `$x` loads a variable and `=x` stores it, `#` loads anything else, and `.a` an attribute.
    """
    words = []
    for part in _with_nested(code, *variables):
        cells = {*part.co_cellvars, *part.co_freevars}
        for each in dis.get_instructions(part):
            if each.opname not in _FILLERS:
                words += _words(each, cells)
    return f" {' '.join(words)} "


def _words(instruction: dis.Instruction, cells: set[str]) -> list[str]:
    name, argument = instruction.opname, instruction.argval
    if name.endswith("DEREF"):
        return [("$" if name.startswith("LOAD") else "=") + argument]
    if actions := re.findall("(LOAD|STORE|DELETE)_FAST", name):  # One instruction may do two.
        variables = argument if isinstance(argument, tuple) else (argument,)
        return [
            "#" if variable in cells else ("$" if action == "LOAD" else "=") + variable
            for action, variable in zip(actions, variables, strict=False)
        ]
    if name in ("LOAD_ATTR", "LOAD_METHOD"):
        return [f".{argument}"]
    if name in ("LOAD_CONST", "LOAD_SMALL_INT", "LOAD_GLOBAL"):
        return [f"#{argument}" if name == "LOAD_GLOBAL" else "#"]
    if name in ("BINARY_OP", "COPY"):
        return [instruction.argrepr if name == "BINARY_OP" else f"COPY{argument}"]
    return [_WORDS.get(name, name)]
