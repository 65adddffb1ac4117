"""Opening a store."""

from __future__ import annotations

import atexit
import os
from functools import partial

from dststore.api.dictionary import K, V
from dststore.api.expiry import checked_timeout
from dststore.api.handle import Handle
from dststore.api.limits import checked_size_limit
from dststore.api.maintenance import checked_compress
from dststore.api.table import Table, refuse_other_index
from dststore.codec.libraries import Late
from dststore.codec.registry import Codec, checked_codec
from dststore.errors import Error, forget_frames
from dststore.hints import TYPE_CHECKING, Any
from dststore.index.kinds import DEFAULT_INDEX_CODE, index_code
from dststore.sharing.connection import Connection
from dststore.sharing.shutdown import prepare_for_exit, prepare_if_exiting
from dststore.system.descriptor import StrPath, real_path
from dststore.system.filesystems import warn_if_remote

if TYPE_CHECKING:
    from dststore.engine import creation
else:
    creation = Late("dststore.engine.creation")

_FLAGS = ("r", "w", "c", "n")

# Registered early, so that it runs after the handlers that may still write.
atexit.register(prepare_for_exit)


class Store(Table[K, V]):
    """An open file, and its unnamed table."""

    @property
    def closed(self) -> bool:
        return self._connection.is_closed

    def close(self) -> None:
        """Sync, and close the file for this store, its tables and its snapshots."""
        self._connection.close()

    def __enter__(self) -> Store[K, V]:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class _Origin:
    """Unpickles as the store, opened again. Tables that are pickled together thus share one."""

    def __init__(self, path: str, flag: str, options: dict[str, Any]) -> None:
        self._arguments = (path, flag)
        self._options = options
        self.codec, self.auto_compact = options["codec"], options["auto_compact"]

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(open, **self._options), self._arguments


def open(
    path: StrPath,
    flag: str = "c",
    *,
    index: str | None = None,
    durable: bool = False,
    timeout: float = 30.0,
    auto_compact: bool = True,
    codec: Codec | None = None,
    size_limit: int | None = None,
    compress: bool | None = None,
) -> Store[Any, Any]:
    """Open the store in the file at `path`.

    `flag` is "r" to read only, "w" if the file must exist, "c" to create it if missing, or "n" to
    start empty. `index` is the index of a new store, one of `INDEXES`. With `durable`, every commit
    survives power loss, not just those before a `sync` or `close`. `timeout` is how many seconds to
    wait for another writer. `auto_compact` gives space back once most of the file is garbage.
    `codec` adds types of your own. With `size_limit`, writes to the store's own table evict old
    keys to stay within so many bytes. `compress` turns the compression of that table's new values
    on or off, for every handle.
    """
    if flag not in _FLAGS:
        raise ValueError(f'flag must be "r", "w", "c" or "n", not {flag!r}')
    timeout = checked_timeout(timeout)
    code = DEFAULT_INDEX_CODE if index is None else index_code(index)
    size_limit = checked_size_limit(size_limit)
    compress = checked_compress(compress)
    codec = Codec() if codec is None else checked_codec(codec)
    path = real_path(path)
    if flag != "r":
        warn_if_remote(path)
    prepare_if_exiting()

    if flag == "n" or (flag == "c" and not os.path.exists(path)):
        creation.create(path, timeout, code, replace=flag == "n")
    try:
        connection = Connection(path, flag != "r", bool(durable), timeout, bool(auto_compact), code)
    except Error as error:
        forget_frames(error)  # The caller may want to delete the file, which a map would prevent.
        raise
    options = {"durable": durable, "timeout": timeout, "auto_compact": auto_compact, "codec": codec}
    origin = _Origin(path, "r" if flag == "r" else "w", {**options, "size_limit": size_limit})
    try:
        store: Store[Any, Any] = Handle(origin, connection, codec, code)._named(
            Store, b"", code, size_limit
        )
        refuse_other_index(path, index_code(store.index), index)
        store._choose_compress(compress)
    except BaseException:
        connection.close_unsynced()
        raise
    return store


open.__module__ = "dststore"  # Its name in a pickle.
