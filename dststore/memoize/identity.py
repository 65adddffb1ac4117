"""Notes on objects, which go when their object does.

An object is never taken for an earlier one at the same address. One that allows no weak references
is held, and let go once nothing else refers to it.
"""

from __future__ import annotations

import os
import sys
import weakref
from functools import lru_cache, partial
from typing import Any

_ALWAYS_SWEPT = 64

_notes: dict[int, dict[str, Any]] = {}
_held: dict[int, object] = {}
_left_by_sweep = 0


def note_on(subject: object, topic: str) -> Any:
    notes = _notes.get(id(subject))
    return None if notes is None else notes.get(topic)


def first_note_on(subject: object, topic: str, note: Any) -> Any:
    """Make the note unless there is one, and return the one that stands."""
    address = id(subject)
    if address not in _notes:
        try:
            watch = weakref.ref(subject, partial(_notes.pop, address))
        except TypeError:
            _sweep()
            _held[address], watch = subject, None
        _notes.setdefault(address, {"watch": watch})
    return _notes[address].setdefault(topic, note)


def token_of(subject: object) -> bytes:
    """Bytes that no other object has, in any process. A forked child's copy is another object."""
    token: bytes = note_on(subject, "token") or first_note_on(subject, "token", os.urandom(16))
    return token + _token_of_process(os.getpid())


@lru_cache(1)
def _token_of_process(process: int) -> bytes:
    return os.urandom(16)  # A process id alone is used again.


def _sweep() -> None:
    global _left_by_sweep
    if _ALWAYS_SWEPT < len(_held) < 2 * _left_by_sweep:
        return
    probe = {0: object()}
    unused = sys.getrefcount(probe.get(0))
    for address in list(_held):
        if sys.getrefcount(_held.get(address)) <= unused:
            _notes.pop(address, None)
            _held.pop(address, None)
    _left_by_sweep = len(_held)
