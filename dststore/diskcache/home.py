"""A cache's directory: the store in it, the settings in the store, and the wait for its lock."""

from __future__ import annotations

import contextlib
import os
import shlex
import tempfile
import time
import weakref
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar, cast

import dststore
from dststore.diskcache.constants import (
    DBNAME,
    DEFAULT_SETTINGS,
    EVICTION_POLICY,
    METADATA,
    STORE_NAME,
    Timeout,
    warn,
)

T = TypeVar("T")

_SMALLEST_LIMIT = 64 << 10
_PAUSE = 0.001


def full_directory(directory: str | os.PathLike[str] | None) -> str:
    if directory is None:
        return tempfile.mkdtemp(prefix="diskcache-")
    return os.path.expandvars(os.path.expanduser(os.fsdecode(directory)))


def table_limit(size_limit: float) -> int:
    """A file and its draft take up to 2.75 times this, and 256 KiB."""
    return int(max(min((1.25 * size_limit - (300 << 10)) / 2.75, 1 << 62), _SMALLEST_LIMIT))


def check_settings(settings: dict[str, Any]) -> None:
    policy = settings.get("eviction_policy", "none")
    if policy not in EVICTION_POLICY:
        raise KeyError(f"eviction_policy must be one of {list(EVICTION_POLICY)}, not {policy!r}")
    for name in ("size_limit", "cull_limit"):
        if not isinstance(value := settings.get(name, 0), (int, float)) or value != value:
            raise TypeError(f"{name} must be a number, not {value!r}")


class Home:
    """`store` is the table of the entries. After `close`, its next use opens it again."""

    store: dststore.Store[Any, Any]

    def __init__(self, directory: str, timeout: float) -> None:
        self.directory = directory
        self._folder = os.path.abspath(directory)  # The program may change its directory.
        self._path = os.path.join(self._folder, STORE_NAME)
        self._timeout = timeout
        self._known: dict[str, Any] = {}
        self._last: Callable[[], dststore.Store[Any, Any] | None] = lambda: None

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name != "store":
                raise AttributeError(name)
            return self._reopen()

    def _reopen(self) -> dststore.Store[Any, Any]:
        """A store that is still in use is taken up again, since it may be in a transaction."""
        store, is_there = self._last(), self._is_there()
        if store is None or store.closed or not is_there:
            store = self.attempt(True, self._open)
        store = vars(self).setdefault("store", store)
        self._last = weakref.ref(store)
        if not is_there and self._known:  # It was deleted, and must not come back without a limit.
            self.configure(self._known)
        return cast("dststore.Store[Any, Any]", store)

    def _is_there(self) -> bool:
        """On Windows a compaction can empty the path for a moment, which opening waits out."""
        try:
            if not os.path.exists(self._path):
                with dststore.open(self._path, "r"):
                    pass
        except OSError:
            return False
        return True

    def _open(self) -> dststore.Store[Any, Any]:
        os.makedirs(self._folder, 0o755, exist_ok=True)
        codec = dststore.Codec(keep_unknown=True)  # A pickle in place of an entry stays inert.
        return dststore.open(self._path, index="tst", timeout=self._timeout, codec=codec)

    def close(self) -> None:
        """The store closes itself once no thread, iterator or transaction is using it."""
        vars(self).pop("store", None)

    def volume(self) -> int:
        while True:
            try:
                return os.path.getsize(self.store.path)
            except FileNotFoundError:
                if not self._is_there():
                    raise

    # Waiting

    def attempt(self, retry: bool, write: Callable[[], T]) -> T:
        while True:
            try:
                return write()
            except dststore.LockTimeout as error:
                _pause_or_raise(retry, error)

    @contextlib.contextmanager
    def transaction(self, retry: bool) -> Iterator[dststore.Store[Any, Any]]:
        store, has_begun = self.store, False
        while not has_begun:
            try:
                with store.transaction():
                    has_begun = True
                    yield store
            except dststore.LockTimeout as error:
                if has_begun:
                    raise
                _pause_or_raise(retry, error)

    # Settings

    @property
    def counts(self) -> dststore.Table[str, int]:
        return self.store.table("counts", create=False)

    def settings(self) -> dict[str, Any]:
        return {**DEFAULT_SETTINGS, **dict(self.store.table("settings", create=False).items())}

    def configure(self, changes: dict[str, Any]) -> None:
        """Store the settings and the limit that they lead to. If nothing is new, nothing waits."""
        stored = self.settings()
        changes = {name: value for name, value in changes.items() if name not in METADATA}
        self._known = {**stored, **changes}
        if self._known == stored and self.store.stored_limit == _limit_of(stored):
            return
        with self.transaction(True) as store:
            store.table("settings").update(changes)
            count = len(store)
            store.set_limit(_limit_of(self.settings()))
            evicted = count - len(store)
        if evicted:
            warn(
                f"{evicted:,} of the {count:,} entries in {self.directory} were evicted to fit its "
                "size_limit, of which the entries get about 45%"
            )

    def warn_if_not_migrated(self) -> None:
        """A migration makes a store of its own, which lacks the mark that is left here."""
        places = (DBNAME, os.path.join("000", DBNAME))
        if not any(os.path.exists(os.path.join(self._folder, place)) for place in places):
            return
        if not self._is_there():
            self.configure({"unmigrated": True})
        if self.settings().get("unmigrated"):
            warn(
                f"{self.directory} holds entries of diskcache's, which are not read; copy them "
                f"with `dststore migrate {shlex.quote(self.directory)} --from diskcache`, "
                f"or delete its {DBNAME} files"
            )


def _limit_of(settings: dict[str, Any]) -> int | None:
    if settings["eviction_policy"] == "none" or not settings["cull_limit"]:
        return None
    return table_limit(settings["size_limit"])


def _pause_or_raise(retry: bool, error: Exception) -> None:
    if not retry:
        raise Timeout(str(error)) from None
    time.sleep(_PAUSE)
