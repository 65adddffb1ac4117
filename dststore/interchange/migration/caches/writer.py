"""Fills a cache of `dststore.diskcache` with diskcache's rows.

A row is carried as its `Disk` stored it, so `JSONDisk` and the user's own read it as they did.
"""

from __future__ import annotations

import io
import os
import time
import warnings
from contextlib import suppress
from typing import Any

from dststore import Error, Foreign
from dststore.diskcache import Cache, Disk
from dststore.diskcache.constants import (
    MODE_BINARY,
    MODE_PICKLE,
    MODE_RAW,
    MODE_TEXT,
    UNKNOWN,
)
from dststore.diskcache.entries import FORM, KEY, PAYLOAD, PLACE, tick, ttl_of
from dststore.diskcache.home import table_limit
from dststore.diskcache.packing import SIGNED, Packer
from dststore.diskcache.secret import OF_THIS_PROCESS, find_secret
from dststore.interchange.migration import pickles
from dststore.interchange.migration.caches.keys import spelled_out
from dststore.interchange.migration.caches.rows import Row
from dststore.interchange.migration.job import REFUSALS, Job, Uncopyable, entry_name

_GROWTH = 1.25


class _AsStored(Disk):
    """Its keys are pickles, and its values are a mode, a file's name and bytes, and a column."""

    def put(self, key: Any) -> tuple[Any, bool]:
        return key, False

    def store(self, value: Any, read: bool, key: Any = UNKNOWN) -> tuple[int, int, str | None, Any]:
        mode, name, content, stored = value
        if name is not None:
            with open(os.path.join(self._directory, name), "wb") as file:
                file.write(content)
        return 0, mode, name, stored


class _PickledKey:
    """Shows the texts and numbers of a key that has not been unpickled."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    def __repr__(self) -> str:
        return f"<pickle of {', '.join(map(repr, pickles.literals_in(self._data))) or '…'}>"


class _Trial(Exception):
    """Rolls one back."""


class Writer:
    """Its calls belong in one transaction of the cache. `place` names the cache in messages."""

    def __init__(self, job: Job, cache: Cache, place: str | None, scratch: str) -> None:
        self.signed = 0
        self._job = job
        self._place = place
        self._entries = cache.entries
        self._store = cache.entries.home.store
        self._as_stored = Packer(scratch, _AsStored(scratch), cache.entries.packer.signer)
        self._has_secret = False

    def copy(self, row: Row) -> None:
        shown = row.key if row.is_raw or not isinstance(row.key, bytes) else _PickledKey(row.key)
        try:
            if row.expires is not None and row.expires <= time.time():
                self._job.expired += 1
                return
            key, packer = self._key(row)
            shown = key if packer is self._entries.packer else shown
            slot = packer.slot(key)
            entry = self._entries.unkeyed(None, tag=row.tag)
            entry[PLACE], entry[KEY] = tick(), packer.pack_key(key, slot)
            entry[FORM], entry[PAYLOAD] = self._packed_value(row)
            is_repeat = slot in self._store
            is_for_ever = row.expires is None or ttl_of(row.expires) is None
            self._store.put(slot, entry, expires=None if is_for_ever else row.expires)
            if is_repeat:
                raise Uncopyable("it is there twice, and only the later value can be kept")
        except REFUSALS as error:
            self._job.lose(entry_name(shown, self._place), error)
        else:
            self._job.copied += 1
            self.signed += SIGNED in (entry[FORM], entry[KEY] and entry[KEY][0])

    def _key(self, row: Row) -> tuple[Any, Packer]:
        if row.key is None:
            raise Uncopyable("diskcache cannot find it either, as its key was NaN")
        if row.is_raw:
            return row.key, self._entries.packer
        if not isinstance(key := pickles.read_value(self._job, row.key, "key"), Foreign):
            return key, self._entries.packer
        self._demand_secret()
        if (data := spelled_out(row.key)) is not None:
            return data, self._as_stored
        return pickles.read_key(self._job, row.key), self._entries.packer

    def _packed_value(self, row: Row) -> tuple[int, Any]:
        value = row.value
        if row.mode == MODE_TEXT:  # diskcache reads it back with universal newlines.
            value = io.TextIOWrapper(io.BytesIO(row.file_content()), "utf-8").read()
        elif row.mode == MODE_PICKLE:
            data = row.file_content() if value is None else value
            if isinstance(value := pickles.read_value(self._job, data), Foreign):
                self._demand_secret()
                return self._as_stored.pack((MODE_PICKLE, None, None, data), False, UNKNOWN)
        elif row.mode == MODE_BINARY or row.mode != MODE_RAW and row.filename is not None:
            content, name = row.file_content(), os.path.basename(row.filename)
            return self._as_stored.pack((row.mode, name, content, value), False, UNKNOWN)
        elif row.mode != MODE_RAW:
            return self._as_stored.pack((row.mode, None, None, value), False, UNKNOWN)
        return self._entries.packer.pack(value, False, UNKNOWN)

    def _demand_secret(self) -> None:
        """A cache makes do with a secret that ends with its process, which would be no use here."""
        if not self._has_secret:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if find_secret() is OF_THIS_PROCESS:
                    raise Error(
                        "the pickles cannot be signed, as no secret can be kept in the user's "
                        "configuration folder; set DSTSTORE_SECRET, here and for the program"
                    )
            self._has_secret = True

    def finish(self, settings: dict[str, Any]) -> None:
        """Store the settings, with a higher `size_limit` if that one would evict."""
        self._entries.index_tags(bool(settings["tag_index"]))
        limit = settings["size_limit"]
        if settings["eviction_policy"] != "none" and settings["cull_limit"]:
            live_bytes = self._store.stats().live_bytes
            while table_limit(limit) < live_bytes or self._would_evict(limit):
                limit = int(max(limit * _GROWTH, live_bytes))
        if limit != settings["size_limit"]:
            self._job.notes.append(
                f"To hold all its entries, {'the cache' if self._place is None else self._place} "
                f"now has size_limit={limit}, not {settings['size_limit']}. Change it in your "
                "program too, or opening the cache will evict the oldest entries."
            )
        home = self._entries.home
        home.counts.update({name: settings[name] for name in ("hits", "misses") if settings[name]})
        home.configure({**settings, "size_limit": limit})

    def _would_evict(self, size_limit: float) -> bool:
        with suppress(_Trial), self._store.transaction():
            self._store.set_limit(table_limit(size_limit))
            kept = len(self._store)
            raise _Trial
        return kept < len(self._store)  # Counted second, so that an expiry is no eviction.
