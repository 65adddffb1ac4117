"""Turns diskcache's pickle of a key into that of `dststore.diskcache`, without running it.

Where a part occurs twice, diskcache's pickle refers back to it, and ours spells it out again.
Rewriting the one as the other needs none of the key's classes, which may be in `__main__`.
"""

from __future__ import annotations

import pickle
import pickletools
from dataclasses import dataclass

_ONE_FRAME = 60_000  # Where pickle would cut a longer one into frames is its own affair.
_SMALLEST_FRAME = 4
_PUTS = {"PUT", "BINPUT", "LONG_BINPUT", "MEMOIZE"}
_GETS = {"GET", "BINGET", "LONG_BINGET"}
_FILLERS = {"APPEND", "APPENDS", "SETITEM", "SETITEMS", "ADDITEMS", "BUILD"}


@dataclass
class _Part:
    """An object on pickle's stack, and the stretch of the new pickle that makes it."""

    start: int
    end: int
    is_mark: bool = False
    is_repeated: bool = False


def spelled_out(data: bytes) -> bytes | None:
    """`None` if the pickle has a cycle, is long, or is damaged."""
    try:
        return _spelled_out(data)
    except (ValueError, LookupError, MemoryError, OverflowError):
        return None


def _spelled_out(data: bytes) -> bytes | None:
    if len(data) > _ONE_FRAME:
        return None
    steps = list(pickletools.genops(data))
    ends = [start for _, _, start in steps[1:]] + [len(data)]
    head, body = b"", bytearray()
    stack: list[_Part] = []
    memo: dict[object, _Part] = {}
    for (opcode, argument, start), end in zip(steps, ends, strict=True):
        if opcode.name == "PROTO":
            head = data[start:end]
        elif opcode.name in _PUTS:
            memo[len(memo) if argument is None else argument] = stack[-1]
        elif opcode.name in _GETS:
            (part := memo[argument]).is_repeated = True
            stack.append(_Part(len(body), len(body) + part.end - part.start))
            body += body[part.start : part.end]
        elif opcode.name != "FRAME":
            taken = _take(stack, opcode)
            made = _Part(taken[0].start if taken else len(body), 0, opcode.name == "MARK")
            if opcode.name in _FILLERS and (made := taken[0]).is_repeated:
                return None
            if opcode.name.startswith("POP"):  # How a cycle through a tuple is closed.
                return None
            body += data[start:end]
            made.end = len(body)
            stack.append(made)
        if len(body) > _ONE_FRAME:
            return None
    if head >= pickle.PROTO + b"\4" and len(body) >= _SMALLEST_FRAME:
        head += pickle.FRAME + len(body).to_bytes(8, "little")
    return head + body


def _take(stack: list[_Part], opcode: pickletools.OpcodeInfo) -> list[_Part]:
    """Remove what the opcode works on."""
    first, operands = len(stack), opcode.stack_before
    if pickletools.markobject in operands:
        first = max(at for at, part in enumerate(stack) if part.is_mark)
        operands = operands[: operands.index(pickletools.markobject)]
    first -= len(operands)
    if first < 0:
        raise IndexError(opcode.name)
    taken, stack[first:] = stack[first:], []
    return taken
