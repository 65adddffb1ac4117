"""The one place where a migration unpickles, or passes a pickle on.

A value is unpickled only if it is made of everyday types. Any other stays the pickle that it is,
so its classes need not be importable here, and the program reads just what it wrote.
"""

from __future__ import annotations

import io
import pickle
import pickletools
from contextlib import suppress
from typing import Any

from dststore import Codec, Foreign
from dststore.codec.named import GRAPH, PICKLE
from dststore.interchange.migration.job import Job, Uncopyable, Untrusted

# Their pickles name these packages. The list is no defence: only trusted pickles get this far.
_EVERYDAY = {
    *("builtins", "__builtin__", "_codecs", "datetime", "zoneinfo", "decimal", "fractions"),
    *("uuid", "pathlib", "numpy"),
}
_CODEC = Codec(pickle=True)


class _EverydayUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] not in _EVERYDAY:
            raise pickle.UnpicklingError
        return super().find_class(module, name)


def read_value(job: Job, data: bytes, part: str = "value") -> Any:
    """The value if a store holds it without pickle, and otherwise the pickle, as a `Foreign`."""
    _demand_trust(job, part)
    with suppress(Exception):
        value = _EverydayUnpickler(io.BytesIO(data)).load()
        stored = _CODEC.dumps(value)
        if PICKLE.encode() not in stored and GRAPH.encode() not in stored:
            return value
    if not (isinstance(data, bytes) and is_whole(data)):
        raise Uncopyable(f"its {part} is a damaged pickle")
    return Foreign(PICKLE, data)


def read_key(job: Job, data: bytes) -> Any:
    _demand_trust(job, "key")
    try:
        return pickle.loads(data)
    except Exception as error:
        raise Uncopyable(f"its key cannot be unpickled here ({error!r})") from None


def is_whole(data: bytes) -> bool:
    """Whether it has the form of a pickle. Nothing is run."""
    try:
        for _ in pickletools.genops(data):
            pass
    except (ValueError, MemoryError, OverflowError):
        return False
    return True


def literals_in(data: bytes) -> list[object]:
    """Its texts and numbers, by which a user can recognize it. Nothing is run."""
    literals = []
    with suppress(ValueError, MemoryError, OverflowError):
        for opcode, argument, _ in pickletools.genops(data):
            if argument is not None and opcode.stack_after and "GET" not in opcode.name:
                literals.append(argument)
    return literals


def _demand_trust(job: Job, part: str) -> None:
    if not job.trusts_pickles:
        raise Untrusted(
            f"its {part} is a pickle, which can run any code; if you trust all who could write "
            "to the source, add --trust-pickles"
        )
