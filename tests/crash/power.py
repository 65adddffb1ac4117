"""Cuts the power to a simulated disk at every sync and between them, and opens what is left.

A run is several lives of one store. Each life after the first starts from an image of the one
before, so the power also fails during recovery, and over the torn tails of earlier failures.
"""

import contextlib
import os
import random
from collections import Counter
from dataclasses import dataclass
from unittest import mock

import dststore
from dststore import system
from dststore.primitives.memory import Memory
from dststore.storage import layout
from dststore.system.stepwise import hidden_names
from tests.crash import seam
from tests.crash.disk import Disk, restore
from tests.crash.jobs import expect_jobs_to_finish, random_job_step
from tests.crash.steps import after_each_step, replacing_in_steps
from tests.crash.workload import (
    EMPTY,
    FIELD_INDEXES,
    Client,
    Close,
    Compact,
    Open,
    Streak,
    Sync,
    expect,
    expect_writable,
    random_change,
)
from tests.platforms import IS_WINDOWS

PURPOSES = ("unclean mark", "durable commit", "sync", "close", "draft", "folder", "recovery")

_NAME = "store.db"
_NEW, _OLD = hidden_names(_NAME)
_read = system.read
_DRAFT = ".store.db.compact.dststore-draft"


class BadImage(AssertionError):
    """A power loss would have broken a promise."""


class _CutShort(BaseException):
    """Stops a call just before one of its syncs, and leaves the rest to the next writer."""


@dataclass
class ByOther:
    step: object


@dataclass
class _Outage:
    image: dict
    allowed: list
    may_be_missing: bool
    moment: str


def run(
    folder,
    index,
    seed,
    lives=3,
    steps=25,
    left_out=None,
    script=None,
    job_share=0.2,
    in_steps=IS_WINDOWS,
):
    """`left_out` is one of `PURPOSES`: those syncs do nothing. `script` replaces random steps.

    A step of the script is the first client's, unless it is wrapped in `ByOther`.
    `job_share` of the random changes are to queues. `in_steps` replaces files as Windows may.
    """
    rng = random.Random(seed)
    home, bench = folder / "home", folder / "bench"
    home.mkdir()
    bench.mkdir()
    totals = Counter()
    state = None
    scaled = seam.any_scale(rng) if script is None else contextlib.nullcontext()
    replacing = replacing_in_steps() if in_steps else contextlib.nullcontext()
    with seam.any_platform(rng), replacing, scaled, _seeded_hashes(rng):
        for _ in range(lives):
            with seam.rebooted():
                life = _Life(home, index, rng, state, left_out, job_share, in_steps)
                outages = life.live(script, steps)
            states = [_inspect(bench, outage) for outage in outages]
            totals["images"] += len(outages)
            totals["images with a compaction's draft"] += sum(_DRAFT in o.image for o in outages)
            totals["images with the store set aside"] += sum(
                _name_in(outage.image) == _OLD for outage in outages
            )
            totals["images of version 2"] += sum(FIELD_INDEXES in (each or ()) for each in states)
            for table in ("orders", "results"):
                totals[f"images with {table} of jobs"] += sum(table in (s or ()) for s in states)
            totals.update(f"images {outage.moment}" for outage in outages)
            last = rng.randrange(len(outages) // 2, len(outages))
            restore(home, outages[last].image)
            state = states[last]
    return totals


def _seeded_hashes(rng):
    """A store draws its hash seed from the system, and a failure should be repeatable."""
    return mock.patch.object(os, "urandom", random.Random(rng.random()).randbytes)


def _name_in(image):
    """The one under which it holds the store."""
    return _OLD if _NAME not in image and {_NEW, _OLD} <= image.keys() else _NAME


def _inspect(bench, outage):
    """Returns the state in the image, or None if it has no file."""
    if _name_in(outage.image) not in outage.image and outage.may_be_missing:
        return None
    restore(bench, outage.image)
    path = bench / _NAME
    try:
        with seam.rebooted(), seam.without_syncs():
            with dststore.open(path, "r") as db:
                state = expect(db, outage.allowed)
            before = outage.image[_name_in(outage.image)]
            assert path.read_bytes() == before, "a read-only open wrote"
            with dststore.open(path, "w") as db:
                expect(db, [expect_jobs_to_finish(db, expect_writable(db, state))])
    except (AssertionError, dststore.Error, FileNotFoundError) as error:
        raise BadImage(f"after a power loss {outage.moment}: {error}") from error
    return state


class _Life:
    """Two clients work on the store, from one start of the machine."""

    def __init__(self, home, index, rng, state, left_out, job_share, has_journal):
        self.path = home / _NAME
        self.rng = rng
        self.left_out = left_out
        self.job_share = job_share
        self.clients = [Client(self.path, index, timeout=0) for _ in range(2)]
        self.disk = Disk(home, has_journal)
        self.state = state or EMPTY
        self.commits = [self.state]
        self.promised = 0  # No commit before this one may be what a power loss leaves.
        self.may_be_missing = state is None
        self.is_recovering = state is not None
        self.is_unruly = False
        self.client = self.step = None
        self.outages = []

    def live(self, script, count):
        self.is_unruly = script is None
        for client in self.clients if self.is_unruly else ():
            client.while_compacting = lambda _: self.rng.random() < 0.3 and self._write_meanwhile()
        with (
            contextlib.closing(self.disk),
            seam.intercepted(self._call),
            self._watching_stores(),
            after_each_step(self._after_move),
        ):
            for step in script or ():
                if isinstance(step, ByOther):
                    self._take(self.clients[1], step.step)
                else:
                    self._take(self.clients[0], step)
            for _ in range(0 if script else count):
                client = self.clients[self.rng.random() < 0.2]
                self._take(client, self._random_step(client))
        for client in self.clients:
            client.forsake()
        return self.outages

    def _random_step(self, client):
        rng = self.rng
        roll = rng.random()
        if client.db is None or roll < 0.03:
            return Open("n" if rng.random() < 0.05 else "c", durable=rng.random() < 0.4)
        if roll < 0.09:
            return Close()
        if roll < 0.16:
            return Sync()
        if roll < 0.22:
            return Compact(rng.choice((None, None, client.index, *dststore.INDEXES)))
        if roll < 0.23:
            return Streak()
        return self._random_change()

    def _random_change(self):
        if self.rng.random() < self.job_share:
            return random_job_step(self.rng)
        return random_change(self.rng, keys=12)

    def _take(self, client, step):
        before, after = self.state, step.after(self.state)
        latest = len(self.commits) - 1
        if after != before:
            self.commits.append(after)
        outer = self.client, self.step
        self.client, self.step, self.state = client, step, after
        try:
            step.run(client)
        except (_CutShort, dststore.LockTimeout):
            self._carry_on(client, before, after)
            return
        finally:
            self.client, self.step = outer
        self.is_recovering = False
        if isinstance(step, (Sync, Close)):
            self._promise(latest)
        elif client.durable and after != before:
            self._promise(latest + 1)
        self.disk.observe()
        self._lose_power("after a call", 1)

    def _promise(self, commit):
        self.promised = max(self.promised, commit)
        self.may_be_missing = False

    def _carry_on(self, client, before, after):
        if client.db is not None and client.db.closed:
            client.db = None
        with dststore.open(self.path, "r") as db:
            self.state = expect(db, [before, after, self.state], check=False)
        self.commits.append(self.state)

    def _call(self, name, call, *arguments):
        if name in seam.SYNCS:
            return self._sync(name, *arguments)
        result = call(*arguments)
        if name not in ("stat", "inode_of", "read", "read_attributes", "close", "disk_space"):
            self.disk.observe()
            self._lose_power("between syncs", 0.5 if name in ("rename", "allocate") else 0.05)
        return result

    def _after_move(self):
        self.disk.observe()
        self._lose_power("between the steps of a replacement", 1)

    def _sync(self, name, target, mapping=None, *span):
        self.disk.observe()
        for _ in range(2):
            self._lose_power("just before a sync", 1)
        if self.is_unruly and self.rng.random() < 0.06:
            raise _CutShort
        purpose = self._purpose(name, target)
        if purpose == self.left_out:
            return
        if name == "sync_folder":
            self.disk.sync_folder()
        elif span or system.SYNCS_UNMAPPED_PAGES:
            self.disk.sync(target, *span)
        else:  # Only Linux promises that a sync of the file covers what other maps changed.
            self.disk.sync(target, 0, len(mapping))
        self._lose_power("just after a sync", 0.5)
        if self.is_unruly and purpose in ("sync", "close") and self.rng.random() < 0.3:
            self._write_meanwhile()

    def _write_meanwhile(self):
        """Syncing and copying take no lock, so another handle can commit in their midst."""
        for other in self.clients:
            if other is not self.client and other.db is not None:
                self._take(other, self._random_change())

    def _purpose(self, name, fd):
        if name == "sync_folder":
            return "folder"
        if not os.path.samestat(os.fstat(fd), self.path.stat()):
            return "draft"
        if isinstance(self.step, (Open, Sync, Close)):
            return {Open: "recovery", Sync: "sync", Close: "close"}[type(self.step)]
        state = int.from_bytes(_read(fd, 8, layout.STATE), "little") >> 24
        return "unclean mark" if state == layout.MARKING else "durable commit"

    @contextlib.contextmanager
    def _watching_stores(self):
        """Uncompiled, every store into the map can be observed, not only their sum at a call."""

        def watched(store):
            def method(memory, *arguments):
                store(memory, *arguments)
                self.disk.observe()
                self._lose_power("between syncs", 0.005)

            return method

        with contextlib.ExitStack() as stack:
            for name in () if dststore.COMPILED else ("store", "store_block", "write"):
                stack.enter_context(mock.patch.object(Memory, name, watched(getattr(Memory, name))))
            yield

    def _lose_power(self, moment, odds):
        if self.rng.random() >= odds:
            return
        image = self.disk.image(self.rng)
        allowed = self.commits[self.promised :]
        if any(old.image == image and old.allowed[0] is allowed[0] for old in self.outages):
            return
        moment = "during recovery" if self.is_recovering else moment
        self.outages.append(_Outage(image, allowed, self.may_be_missing, moment))
