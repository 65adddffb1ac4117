"""An LMDB environment: a main database, whose keys include the names of the others."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from dststore import Error, Table
from dststore.interchange.migration import sources
from dststore.interchange.migration.job import REFUSALS, Job, entry_name
from dststore.interchange.migration.plain import PlainTarget, plain_target

_INDEX = "tst"  # LMDB's keys are in order.
_DATABASE_RECORD_BYTES = 48  # The value of a name in the main database.
_NO_WINDOW_FOR_A_CRASH = 2
_OWN_ORDERS = ("integerkey", "integerdup", "reverse_key")


def migrate(job: Job) -> None:
    try:
        lmdb = import_module("lmdb")
    except ImportError:
        raise Error("reading LMDB needs the lmdb package; run: pip install lmdb") from None
    file = os.path.join(job.source, "data.mdb") if os.path.isdir(job.source) else job.source
    if not sources.first_bytes(file):
        raise Error(f"{job.source}: there is no LMDB environment of this name")
    with plain_target(job, file, _INDEX) as target, sources.unchanged(file):
        try:
            if _is_cut_short(file):
                raise Error(f"{job.source} cannot be read: the end of {file} is missing")
            with _open(file) as env:
                commit = env.info()["last_txnid"]
                _copy_all(job, env, target)
                if env.info()["last_txnid"] != commit:  # Writing to a map may leave the mtime.
                    raise sources.changed(file)
        except lmdb.Error as error:
            raise Error(f"{job.source} cannot be read: {error}") from None


def _open(file: str) -> Any:
    """A reader that locks would write to the lock file."""
    return import_module("lmdb").open(file, subdir=False, readonly=True, lock=False, max_dbs=1)


def _is_cut_short(file: str) -> bool:
    """A sound file may lack its last pages, if they are free. Reading a page that is missing kills
    the process, so a child finds out.
    """
    with _open(file) as env:
        pages, rest = divmod(os.path.getsize(file), env.stat()["psize"])
        if pages > env.info()["last_pgno"]:
            return False
    if rest:
        return True
    program = f"import sys; sys.path = {sys.path!a}; import {__name__} as m; m._read_all({file!a})"
    child = subprocess.run([sys.executable, "-c", program], capture_output=True, check=False)
    return child.returncode not in (0, 1)  # The parent will meet any exception itself.


def _read_all(file: str) -> None:
    """A crash is to leave no dump, and show no window."""
    if sys.platform == "win32":
        import_module("msvcrt").SetErrorMode(_NO_WINDOW_FOR_A_CRASH)
    else:
        resource = import_module("resource")
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with _open(file) as env, env.begin() as main:
        all(main.cursor())
        for _, txn, handle in _named_databases(env):
            all(txn.cursor(handle))


def _named_databases(env: Any) -> Iterator[tuple[bytes, Any, Any]]:
    """Each is open in a transaction whose end frees its handle for the next."""
    lmdb = import_module("lmdb")
    with env.begin(buffers=True) as listing:
        for key, value in listing.cursor():
            if len(value) != _DATABASE_RECORD_BYTES or b"\0" in (name := bytes(key)):
                continue
            with env.begin() as txn:
                try:
                    handle = env.open_db(name, txn=txn, create=False)
                except (lmdb.IncompatibleError, lmdb.NotFoundError):
                    continue
                yield name, txn, handle


def _copy_all(job: Job, env: Any, target: PlainTarget) -> None:
    counts = {name: txn.stat(handle)["entries"] for name, txn, handle in _named_databases(env)}
    main_count = env.stat()["entries"]
    total = max(main_count + sum(counts.values()), 1)
    with env.begin() as txn:
        pairs = job.track(txn.cursor(), main_count, main_count / total)
        pairs = (pair for pair in pairs if pair[0] not in counts)
        _copy(job, pairs, env.open_db(txn=txn).flags(txn), target, target.db)
    for name, txn, handle in _named_databases(env):
        try:
            table = target.db.table(name.decode(), index=_INDEX)
        except ValueError as error:
            job.lose(f"the database {name!r}", f"no table can have its name ({error})")
        else:
            pairs = job.track(txn.cursor(handle), counts[name], counts[name] / total)
            _copy(job, pairs, handle.flags(txn), target, table)


def _copy(
    job: Job,
    pairs: Iterator[tuple[bytes, bytes]],
    flags: dict[str, bool],
    target: PlainTarget,
    table: Table,
) -> None:
    where = "the main database" if table.name is None else f"the database {table.name!r}"
    if has_duplicates := flags["dupsort"]:
        job.notes.append(f"Each pair of {where} is now a key of the form (key, value).")
    if orders := [flag for flag in _OWN_ORDERS if flags[flag]]:
        job.notes.append(f"The keys of {where} now sort as bytes, despite {orders[0]}.")
    for key, value in pairs:
        try:
            if has_duplicates:
                target.add(table, (key, value), None)
            else:
                target.add(table, key, value)
        except REFUSALS as error:
            job.lose(entry_name(key, table.name), error)
