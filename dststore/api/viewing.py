"""Values that are read where they lie in the file.

A view has a read-only map of its own, which is never resized or closed, and lives as long as
something refers to it. The bytes of a record are never overwritten, even by a rollback.
"""

from __future__ import annotations

from typing import Any

from dststore.codec import libraries
from dststore.codec.values import ARRAY_START, Values, head_of_bytes, is_array
from dststore.engine.cursor import decode_value
from dststore.storage.log import Record

_LONG_LIST_HEADS = {0xDC: 3, 0xDD: 5}  # Their lengths, by their first bytes.


def view_of(values: Values, record: Record) -> Any:
    log, at = record.log, record.value_at
    if head := head_of_bytes(log.memory.byte(at)):
        log.verify_value(record)
        return _lent(record, at + head, at + record.value_length)
    is_long_enough = record.value_length > len(ARRAY_START)
    if not (is_long_enough and is_array(log.memory, at) and values.codec.builds_arrays()):
        return decode_value(values, record)
    log.verify_value(record)
    try:
        array = _array_in(values, record)
    except (ValueError, TypeError, ArithmeticError, LookupError, ImportError):
        # Its items are strings, or the interpreter is exiting, or this says what is wrong.
        array = decode_value(values, record)
    array.flags.writeable = False
    return array


def _array_in(values: Values, record: Record) -> Any:
    memory, end = record.log.memory, record.value_at + record.value_length
    end_of_value = libraries.load("dststore.fields.paths").end_of_value
    at, state = record.value_at + len(ARRAY_START), []
    at += _LONG_LIST_HEADS.get(memory.byte(at), 1)
    while at < end:
        start, at = at, end_of_value(memory, at, end)
        if head := head_of_bytes(memory.byte(start)):
            state.append(_lent(record, start + head, at))
        else:
            state.append(values.decode(memory, start, at - start))
    if not isinstance(state[2], memoryview):
        raise ValueError("it has no buffer")
    return libraries.load("dststore.codec.arrays").build_array(state)


def _lent(record: Record, start: int, stop: int) -> memoryview:
    return memoryview(record.log.medium.lend(stop))[start:stop]
