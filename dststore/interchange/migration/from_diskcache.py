"""A directory of diskcache's. Each cache in it becomes one of `dststore.diskcache`, at the same
place within the target, and the shards of a `FanoutCache` become one.
"""

from __future__ import annotations

import heapq
import os
from contextlib import ExitStack
from typing import Any

from dststore import Error, system
from dststore.diskcache import DEFAULT_SETTINGS, Cache
from dststore.diskcache.constants import DBNAME, METADATA, STORE_NAME
from dststore.diskcache.home import check_settings, full_directory
from dststore.interchange.migration import sources, staging
from dststore.interchange.migration.caches.directories import find_caches
from dststore.interchange.migration.caches.rows import Database, Row
from dststore.interchange.migration.caches.writer import Writer
from dststore.interchange.migration.job import Job

_MADE_BY_OPENING = ("settings", "counts")  # Tables that a cache has without any entry.
_SUMMED_OVER_SHARDS = ("size_limit", "hits", "misses")


def migrate(job: Job) -> None:
    caches = find_caches(job)
    target = os.path.realpath(job.target)
    is_new = not os.path.exists(target)
    if not is_new and not os.path.isdir(target):
        raise Error(f"{job.target} is not a directory; name another TARGET")
    with staging.hidden_folder(target if is_new else os.path.join(target, STORE_NAME)) as hidden:
        for folder in caches:
            _refuse_occupied(_store_in(target, folder))
        os.mkdir(draft := os.path.join(hidden, "draft"))
        signed = _copy_all(job, caches, draft, hidden)
        job.refuse_losses()
        if is_new:
            _install_directory(job, draft, target)
        else:
            _install_stores(job, caches, draft, target, hidden)
    if signed:
        job.notes.append(
            f"Entries that are signed pickles: {signed:,}. To read them, the program must run as "
            "this user, or be given the same secret in DSTSTORE_SECRET."
        )


def _store_in(directory: str, folder: str) -> str:
    return os.path.normpath(os.path.join(directory, folder, STORE_NAME))


def _refuse_occupied(path: str) -> None:
    if staging.has_data(path, _MADE_BY_OPENING):
        raise Error(
            f"{path} has entries already; if you can do without them, stop the program and "
            "remove that file, or else name another TARGET"
        )


# Copying


def _copy_all(job: Job, caches: dict[str, list[str]], draft: str, hidden: str) -> int:
    """Returns how many entries were signed."""
    os.mkdir(scratch := os.path.join(hidden, "scratch"))
    databases = {
        folder: [os.path.normpath(os.path.join(job.source, shard, DBNAME)) for shard in shards]
        for folder, shards in caches.items()
    }
    files = [
        file
        for paths in databases.values()
        for path in paths
        for file in sources.sqlite_files(path)
    ]
    sizes = {folder: sum(map(os.path.getsize, paths)) for folder, paths in databases.items()}
    total, signed = max(sum(sizes.values()), 1), 0
    with sources.unchanged(*files):
        for folder, paths in databases.items():
            signed += _copy(job, folder, paths, draft, scratch, sizes[folder] / total)
            staging.share_like(_store_in(draft, folder), paths[0])
    return signed


def _copy(job: Job, folder: str, paths: list[str], draft: str, scratch: str, share: float) -> int:
    if full_directory(directory := os.path.join(draft, folder)) != directory:
        raise Error(f"{os.path.join(job.target, folder)}: a cache would expand the $ in its path")
    with ExitStack() as stack:
        shards = [
            Database(
                os.path.dirname(path), stack.enter_context(sources.sqlite_database(path, scratch))
            )
            for path in paths
        ]
        settings = _settings_of(shards, paths[0])
        protocol = settings["disk_pickle_protocol"]
        cache = Cache(directory, eviction_policy="none", disk_pickle_protocol=protocol)
        with cache.entries.home.store, cache.transact():
            writer = Writer(job, cache, None if folder == "." else folder, scratch)
            # The oldest are written first, so that they are the first to be evicted.
            rows = heapq.merge(*(shard.rows() for shard in shards), key=_age)
            for row in job.track(rows, sum(shard.count for shard in shards), share):
                writer.copy(row)
            writer.finish(settings)
    return writer.signed


def _age(row: Row) -> float:
    return row.stored_at if isinstance(row.stored_at, float) else 0


def _settings_of(shards: list[Database], path: str) -> dict[str, Any]:
    each = [{**DEFAULT_SETTINGS, **METADATA, **shard.settings} for shard in shards]
    try:
        check_settings(each[0])
        return each[0] | {
            name: round(sum(one[name] for one in each)) for name in _SUMMED_OVER_SHARDS
        }
    except (KeyError, TypeError, OverflowError) as error:
        raise Error(f"{path} has a setting that cannot be copied: {error.args[0]}") from None


# Installing


def _install_directory(job: Job, draft: str, target: str) -> None:
    for folder, _, _ in os.walk(draft, topdown=False):
        staging.share_like(folder, os.path.join(job.source, os.path.relpath(folder, draft)))
        system.sync_folder(folder)
    try:
        if os.name == "nt" and os.path.isdir(target):
            os.rmdir(target)
        os.rename(draft, target)  # It replaces nothing but an empty folder.
    except OSError as error:
        raise Error(f"{job.target}: {error.strerror}; name another TARGET") from None
    system.sync_folder(os.path.dirname(target))


def _install_stores(
    job: Job, caches: dict[str, list[str]], draft: str, target: str, hidden: str
) -> None:
    """The outermost goes last, so a program is warned until all are there."""
    for folder, _, _ in os.walk(draft):
        name = os.path.relpath(folder, draft)
        if not os.path.exists(made := os.path.join(target, name)):
            os.mkdir(made)
            staging.share_like(made, os.path.join(job.source, name))
            system.sync_folder(os.path.dirname(made))
    stores = {_store_in(draft, folder): _store_in(target, folder) for folder in reversed(caches)}
    staging.install_all(hidden, stores, _refuse_occupied)
