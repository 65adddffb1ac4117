"""How a queue lies in its hidden table. Each job is one entry, and its key tells its state.

    a, ~time, id                    delayed until that time; the latest comes first
    a, ~time, id, attempt, owner    claimed until that time
    b, ~priority, id                ready; the next comes first
    c, id                           failed
    d                               the last id that was given out

A scan from the present time thus meets the jobs that are due, and then the next ready one. It
passes no other. A finished job has no entry. Most functions that write need a transaction.

A put or a claim is first tried as one conditional write, which costs half as much.
"""

from __future__ import annotations

import os
import struct
from collections.abc import Iterator
from itertools import islice
from time import perf_counter_ns, time_ns
from typing import Any, NamedTuple

from dststore import ABSENT, Codec, Table

_TABLES = ".dststore/queue/"
_TIMED, _READY, _FAILED, _LAST_ID = b"a", b"b", b"c", b"d"
_TIME_KEY = struct.Struct(">cQ")
_TIMED_KEY = struct.Struct(">cQQ")
_LEASE_KEY = struct.Struct(">cQQQQ")
_READY_KEY = struct.Struct(">cQQ")
_FAILED_KEY = struct.Struct(">cQ")
_TOP = (1 << 63) - 1
_NOBODY = 0
# An owner is this plus the time. Claims of a job follow one another, so even forks never share one.
_FIRST_OWNER = int.from_bytes(os.urandom(7), "big") + 1
_LAPSED = "the lease ran out"
_MOST_BYTES_FORESEEN = 64 << 10
_LONGEST_WAIT = 0.01
_PLAIN = Codec()

Ledger = Table[bytes, Any]
Fields = list[Any]  # Of an `Entry`, which would cost a claim a tenth of its time to make.
Found = tuple[bytes, Fields]  # With their key.


class Counts(NamedTuple):
    """How many jobs of a queue are in each state."""

    ready: int
    delayed: int
    claimed: int
    failed: int


class Entry(NamedTuple):
    """A job, which is stored as a list of these fields, or of the first three while it is new."""

    id: int
    priority: int
    data: bytes  # Encoded apart, so that a job moves even if its value cannot be decoded.
    attempt: int = 0  # How many have begun.
    owner: int = _NOBODY  # It outlasts the lease, until another claims the job.
    is_last: bool = False  # Whether the job fails if this attempt does.
    error: str = ""  # Why the last attempt failed, or during one, why it would if it lapsed.


def ledger_of(table: Table[Any, Any], name: str) -> Ledger:
    return table.with_codec(_PLAIN).table(_TABLES + name, index="tst", create=False)


def queue_names(table: Table[Any, Any]) -> list[str]:
    """Of the queues in the table's store that have ever had a job, in order."""
    return list(filter(None, map(queue_in, table.tables(hidden=True))))


def queue_in(table_name: str) -> str | None:
    """The name of the queue that a table holds, if it holds one."""
    return table_name.removeprefix(_TABLES) if table_name.startswith(_TABLES) else None


def _now() -> int:
    return time_ns() // 1000


def _present() -> bytes:
    """The timed keys from here on are due."""
    return _TIME_KEY.pack(_TIMED, _TOP - _now())


def _time_of(key: bytes) -> int:
    return _TOP - int(_TIMED_KEY.unpack_from(key)[1])


def _is_lease(key: bytes) -> bool:
    return len(key) == _LEASE_KEY.size


def _waiting_key(number: int, priority: int, delay: int) -> bytes:
    if delay:
        return _TIMED_KEY.pack(_TIMED, _TOP - _now() - delay, number)
    return _READY_KEY.pack(_READY, _TOP - priority, number)


def _key_after(entry: Entry, delay: int = 0) -> bytes:
    """Where a job goes when its delay or an unfinished attempt ends."""
    if entry.is_last:
        return _FAILED_KEY.pack(_FAILED, entry.id)
    return _waiting_key(entry.id, entry.priority, delay)


# Reading


def has_job(ledger: Ledger) -> bool:
    """Whether one is due or ready."""
    return next(ledger.scan_keys(_present(), _FAILED), None) is not None


def next_jobs(ledger: Ledger, most: int) -> list[Found]:
    """Those that are due, then ready ones, as many as are cheap to hold. The first comes last."""
    jobs, room = [], _MOST_BYTES_FORESEEN
    for job in islice(ledger.scan(_present(), _FAILED), most):
        jobs.append(job)
        room -= len(job[1][2])
        if room < 0:
            break
    return jobs[::-1]


def seconds_until_due(ledger: Ledger) -> float | None:
    """Until the first delay or lease ends, if there is one."""
    key = next(ledger.scan_keys(_TIMED, _READY, reverse=True), None)
    return None if key is None else max(_time_of(key) - _now(), 0) / 1e6


def counts(snapshot: Ledger) -> Counts:
    """The ready jobs are those that are left over."""
    present = _present()
    delayed = claimed = 0
    for key in snapshot.scan_keys(_TIMED, present):
        if _is_lease(key):
            claimed += 1
        else:
            delayed += 1
    failed = sum(1 for _ in _failed_keys(snapshot, present))
    jobs = len(snapshot) - (_LAST_ID in snapshot)
    return Counts(jobs - delayed - claimed - failed, delayed, claimed, failed)


def failures(ledger: Ledger) -> list[tuple[bytes, Entry]]:
    """The keys and entries of the failed jobs, as they are in a snapshot or a transaction."""
    return [(key, Entry(*ledger[key])) for key in _failed_keys(ledger, _present())]


def _failed_keys(ledger: Ledger, present: bytes) -> Iterator[bytes]:
    """A job whose last lease has run out has failed, though no claim has moved it yet."""
    yield from ledger.scan_keys(_FAILED, _LAST_ID)
    for key in ledger.scan_keys(present, _READY):
        if _is_lease(key) and Entry(*ledger[key]).is_last:
            yield key


def locate(ledger: Ledger, keys: list[bytes], entry: Entry) -> bytes | None:
    """The key of a job that was leased as `entry` under one of `keys`, unless that is over."""
    for key in keys:
        if key in ledger:
            return key
    lapsed = _key_after(entry)
    fields = ledger.get(lapsed)
    return lapsed if fields is not None and Entry(*fields) == entry else None


# Writing


def add(ledger: Ledger, data: bytes, priority: int, delay: int) -> int:
    number = ledger.incr(_LAST_ID)
    ledger[_waiting_key(number, priority, delay)] = [number, priority, data]
    return number


def add_after(ledger: Ledger, last: int, data: bytes, priority: int) -> bool:
    """Add a ready job with the next id, unless `last` is no longer the last id."""
    number = last + 1
    key = _READY_KEY.pack(_READY, _TOP - priority, number)
    return ledger.update_if({_LAST_ID: last}, {_LAST_ID: number, key: [number, priority, data]})


def take(ledger: Ledger, lease: int, attempts: int) -> Found | None:
    """Claim the next job, and return it as it then is."""
    _move_due_jobs(ledger)
    found = next(ledger.scan(_READY, _FAILED), None)
    return found and take_seen(ledger, found, lease, attempts, False)


def take_seen(
    ledger: Ledger, seen: Found, lease: int, attempts: int, is_a_guess: bool
) -> Found | None:
    """Claim a job if it is ready. One that `next_jobs` gave must also still be the next.

    That takes a short wait for another writer at most, as the lease runs and jobs fall due.
    """
    key, fields = seen
    if key < _READY:
        return None
    number, present = fields[0], _TOP - time_ns() // 1000
    attempt = fields[3] + 1 if len(fields) > 3 else 1
    owner = _FIRST_OWNER + perf_counter_ns()
    leased = [number, fields[1], fields[2], attempt, owner, attempt >= attempts, _LAPSED]
    held = _LEASE_KEY.pack(_TIMED, present - lease, number, attempt, owner)
    ahead = (_TIME_KEY.pack(_TIMED, present), key) if is_a_guess else None
    within = min(lease / 1e8, _LONGEST_WAIT) if is_a_guess else None
    if ledger.update_if({key: fields}, {key: ABSENT, held: leased}, vacant=ahead, within=within):
        return held, leased
    return None


def _move_due_jobs(ledger: Ledger) -> None:
    """All of them, since any may have the highest priority."""
    for key, fields in ledger.scan(_present(), _READY):
        del ledger[key]
        ledger[_key_after(Entry(*fields))] = fields


def extend(ledger: Ledger, key: bytes, entry: Entry, lease: int) -> bytes:
    until = _now() + lease
    if not _is_lease(key) or _time_of(key) < until:
        del ledger[key]
        key = _LEASE_KEY.pack(_TIMED, _TOP - until, entry.id, entry.attempt, entry.owner)
        ledger[key] = [*entry]
    return key


def release(ledger: Ledger, key: bytes, entry: Entry, delay: int, error: str) -> None:
    """End an attempt that did not finish the job."""
    del ledger[key]
    ledger[_key_after(entry, delay)] = [*entry[:4], _NOBODY, entry.is_last, error]


def revive(ledger: Ledger, key: bytes, entry: Entry) -> None:
    del ledger[key]
    ledger[_waiting_key(entry.id, entry.priority, 0)] = [entry.id, entry.priority, entry.data]
