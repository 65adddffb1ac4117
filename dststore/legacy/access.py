"""The table of a pickled handle."""

from __future__ import annotations

from typing import Any

from dststore import INDEXES, Table
from dststore.legacy import _unpickle


def Access(connection: Any, values: Any, name: bytes, index: int, moment: None) -> Table[Any, Any]:
    store = connection.store(values.codec.source)
    return _unpickle(store, name.decode("utf-8", "surrogatepass") or None, INDEXES[index - 1])
