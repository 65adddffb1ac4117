"""Finding the caches in a directory of diskcache's."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator

from dststore import Error
from dststore.diskcache.constants import DBNAME
from dststore.interchange.migration.job import Job

# The folders in which a `FanoutCache` keeps others by name. The name "000" is no shard there.
_NAMED = ("cache", "deque", "index")


def find_caches(job: Job) -> dict[str, list[str]]:
    """Each cache's folder, and the folders of its databases, as paths within the source."""
    if not _holds_cache(job.source):
        raise Error(f"{job.source}: this is no directory of diskcache's{_advice(job.source)}")
    return dict(_caches_in(job, ".", False))


def _advice(path: str) -> str:
    names = sorted(os.listdir(path)) if os.path.isdir(path) else [os.pardir]
    near = (os.path.normpath(os.path.join(path, name)) for name in names)
    caches = ", ".join(filter(_holds_cache, near))
    return caches and f"; migrate each of these on its own: {caches}"


def _caches_in(job: Job, folder: str, is_named: bool) -> Iterator[tuple[str, list[str]]]:
    def within(name: str) -> str:
        return os.path.normpath(os.path.join(folder, name))

    path = os.path.join(job.source, folder)
    shards = [] if is_named else _shards_in(path)
    if _has_database(path):
        yield folder, [folder]
        if shards:
            cause = "it shares its directory with a Cache, and the two would become one"
            job.lose(f"the FanoutCache in {path}", cause)
    elif shards:
        yield folder, list(map(within, shards))
    with os.scandir(path) as entries:
        inner = sorted(each.name for each in entries if each.is_dir() and each.name not in shards)
    for name in inner:
        has_names = is_named or bool(shards) and name in _NAMED
        if not os.path.islink(link := os.path.join(path, name)):
            yield from _caches_in(job, within(name), has_names)
        elif has_names or _holds_cache(link):
            job.lose(f"the folder {link}", "it is a symbolic link; migrate what it leads to")


def _holds_cache(path: str) -> bool:
    return _has_database(path) or bool(_shards_in(path))


def _has_database(path: str) -> bool:
    return os.path.isfile(os.path.join(path, DBNAME))


def _shards_in(path: str) -> list[str]:
    """A gap in their numbers is a shard that was deleted, but there is always a first."""
    if not _has_database(os.path.join(path, "000")):
        return []
    names = [name for name in os.listdir(path) if re.fullmatch(r"\d{3}|[1-9]\d{3}", name)]
    return sorted(name for name in names if _has_database(os.path.join(path, name)))
