"""The half of `Cache` that deals with the cache as a whole: opening, settings and upkeep."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from dststore import SignatureError
from dststore.diskcache.constants import (
    DBNAME,
    ENOVAL,
    METADATA,
    STORE_NAME,
    EmptyDirWarning,
    UnknownFileWarning,
    warn,
)
from dststore.diskcache.disk import Disk
from dststore.diskcache.entries import Entries
from dststore.diskcache.home import Home, check_settings, full_directory, table_limit
from dststore.diskcache.packing import Packer
from dststore.diskcache.signing import Signer

if TYPE_CHECKING:
    from typing_extensions import Self


class BaseCache:
    """Each setting is also an attribute, as it was when this object last read it."""

    statistics: int
    tag_index: int
    eviction_policy: str
    size_limit: float
    cull_limit: int
    entries: Entries  # For `Index` and `Deque`.

    def __init__(
        self,
        directory: str | os.PathLike[str] | None = None,
        timeout: float = 60,
        disk: type[Disk] = Disk,
        *,
        pickle: bool = True,
        secret: str | bytes | None = None,
        **settings: Any,
    ) -> None:
        if not (isinstance(disk, type) and issubclass(disk, Disk)):
            raise ValueError("disk must subclass diskcache.Disk")
        check_settings(settings)
        directory = full_directory(directory)
        self._open(directory, timeout, disk, Signer(directory, pickle, secret), settings)

    def _open(
        self,
        directory: str,
        timeout: float,
        disk: type[Disk],
        signer: Signer,
        given: dict[str, Any],
    ) -> None:
        self._directory, self._timeout, self._signer = directory, timeout, signer
        self._has_warned = False
        self._home = Home(directory, timeout)
        self._home.warn_if_not_migrated()
        settings = {**self._home.settings(), **given}
        options = {name[5:]: value for name, value in settings.items() if name.startswith("disk_")}
        self._disk = disk(directory, **options)
        self._home.configure(given)
        self._packer = Packer(directory, self._disk, signer)
        self.entries = Entries(self._home, self._packer)
        self.entries.index_tags(bool(settings["tag_index"]))
        for name, value in settings.items():
            self._show(name, value)

    def _show(self, name: str, value: Any) -> None:
        """The names come from the file, so none may hide a part of this object."""
        if not (name.startswith("_") or name == "entries" or hasattr(type(self), name)):
            setattr(self, name, value)

    def __getstate__(self) -> tuple[Any, ...]:
        return self._directory, self._timeout, type(self._disk), self._signer

    def __setstate__(self, state: tuple[str, float, type[Disk], Signer]) -> None:
        self._open(*state, {})

    def close(self) -> None:
        """Let go of the file. The next call opens it again."""
        self._home.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @contextlib.contextmanager
    def transact(self, retry: bool = False) -> Iterator[None]:
        """Make the calls in the block one commit. Other writers wait, and readers do not."""
        with self._home.transaction(retry):
            yield

    def _warn_of(self, error: SignatureError) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(f"{error}; such entries count as missing")

    # Settings and figures

    @property
    def directory(self) -> str:
        return self._directory

    @property
    def timeout(self) -> float:
        """How many seconds a write waits for another writer."""
        return self._timeout

    @property
    def disk(self) -> Disk:
        return self._disk

    @property
    def count(self) -> int:
        return len(self._home.store)

    @property
    def size(self) -> int:
        """The bytes in files beside the store, of which there are none."""
        return 0

    @property
    def hits(self) -> int:
        return self._home.counts.get("hits", 0)

    @property
    def misses(self) -> int:
        return self._home.counts.get("misses", 0)

    def __len__(self) -> int:
        return len(self._home.store)

    def volume(self) -> int:
        """The size of the store's file, in bytes."""
        return self._home.volume()

    def reset(self, key: str, value: Any = ENOVAL, update: bool = True) -> Any:
        """Change a setting, in the directory too if `update`. Without a value, read it again."""
        if key in METADATA:
            if value is not ENOVAL and update and key in ("hits", "misses"):
                self._home.attempt(True, lambda: self._home.counts.put(key, value))
            return getattr(self, key) if value is ENOVAL else value
        if value is ENOVAL:
            value = self._home.settings().get(key, ENOVAL)
            if value is ENOVAL:
                raise ValueError(f"the cache has no setting {key!r}")
        elif update:
            check_settings({key: value})
            self._home.configure({key: value})
            if key == "tag_index":
                self.entries.index_tags(bool(value))
        if key.startswith("disk_"):
            setattr(self._disk, key[5:], value)
        self._show(key, value)
        return value

    def stats(self, enable: bool = True, reset: bool = False) -> tuple[int, int]:
        """The hits and misses so far. Then start or stop counting, and maybe start from 0."""
        with self._home.transaction(True) if reset else contextlib.nullcontext():
            counts = self.hits, self.misses
            if reset:
                self._home.counts.clear()
        self.reset("statistics", enable)
        return counts

    def create_tag_index(self) -> None:
        """Make `evict` quick, at a cost to every write."""
        self.reset("tag_index", 1)

    def drop_tag_index(self) -> None:
        self.reset("tag_index", 0)

    # Removing many entries

    def clear(self, retry: bool = False) -> int:
        """Remove every entry, and return how many there were."""
        with self._home.transaction(retry) as store:
            count = len(store)
            store.clear()
        return count

    def evict(self, tag: Any, retry: bool = False) -> int:
        """Remove the entries that have this tag, and return how many there were."""
        return self._home.attempt(retry, lambda: self.entries.evict(tag))

    def expire(self, now: float | None = None, retry: bool = False) -> int:
        """Remove the entries that have expired, or will have by the Unix time `now`."""
        with self._home.transaction(retry) as store:
            count = store.delete_expired()
            for slot in list(store) if now else ():
                expiry = self.entries.expiry(slot)
                if now and expiry is not None and expiry < now:
                    count += self.entries.discard(slot)
        return count

    def cull(self, retry: bool = False) -> int:
        """Remove what has expired and what is past `size_limit`, and return how many that was."""
        with self._home.transaction(retry) as store:
            count, settings = store.delete_expired(), self._home.settings()
            if settings["eviction_policy"] == "none" or store.stored_limit is not None:
                return count
            count += len(store)
            store.set_limit(table_limit(settings["size_limit"]))
            store.set_limit(None)
            return count - len(store)

    def check(self, fix: bool = False, retry: bool = False) -> list[warnings.WarningMessage]:
        """Warnings of damage, and of what is no part of the cache.

        `fix` removes empty folders, and files that a crash left in the middle of `Disk.store`.
        """
        found: list[Warning] = [UserWarning(problem) for problem in self._home.store.check()]
        top = os.path.dirname(self._home.store.path)
        folders = list(os.walk(top, topdown=False))
        is_shared = any(DBNAME in files for _, _, files in folders)  # The files may be diskcache's.
        for folder, inner, files in folders:
            for name in files:
                if STORE_NAME not in name and DBNAME not in name:
                    found.append(UnknownFileWarning(f"unknown file: {os.path.join(folder, name)}"))
                    if fix and name.endswith(".val") and not is_shared:
                        self._disk.remove(os.path.join(folder, name))
            if not inner and not files:
                found.append(EmptyDirWarning(f"empty directory: {folder}"))
                if fix:
                    os.rmdir(folder)
        return [warnings.WarningMessage(warning, type(warning), top, 0) for warning in found]
