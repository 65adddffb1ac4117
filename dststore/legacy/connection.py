"""The file and the options of a pickled handle."""

from __future__ import annotations

from typing import Any

import dststore


class Connection:
    """Opens one store for all the handles that were pickled together."""

    def __init__(
        self, path: str, writable: bool, durable: bool, timeout: float, auto_compact: bool
    ) -> None:
        self._arguments = path, "w" if writable else "r"
        self._options: Any = {"durable": durable, "timeout": timeout, "auto_compact": auto_compact}
        self._store: dststore.Store[Any, Any] | None = None

    def store(self, codec: dststore.Codec) -> dststore.Store[Any, Any]:
        if self._store is None:
            self._store = dststore.open(*self._arguments, codec=codec, **self._options)
        return self._store
