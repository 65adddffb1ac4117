"""The private names that handles pickled by dststore 1.0.0 refer to.

This folder is on the package's `__path__`, so pickle finds `dststore.store` and the others here,
and nothing is imported until it does.
"""

from __future__ import annotations

from typing import Any

from dststore import Table


def _unpickle(
    store: Table[Any, Any], name: str | None, index: str, size_limit: int | None = None
) -> Table[Any, Any]:
    if name is None:
        return store
    return store.table(name, index=index, size_limit=size_limit, create=False)
