"""Kills real processes at random moments, and holds the store to what they had acknowledged."""

import contextlib
import random
import time
from collections import Counter

import dststore
from tests.compressible import early_training
from tests.crash import seam
from tests.crash.child import Child
from tests.crash.searches import SEARCHES
from tests.crash.steps import replacing_in_steps
from tests.crash.workload import (
    EMPTY,
    Block,
    Client,
    Close,
    Compact,
    CreateIndex,
    DropIndex,
    Open,
    Put,
    Sync,
    after_all,
    compressed_load,
    expect,
    expect_writable,
    load,
    random_change,
    random_record,
    replace_with_copy,
    without_total,
)
from tests.platforms import KILLED

ACTIVITIES = (
    "writing",
    "compacting",
    "compacting beside a writer",
    "creating",
    "recovering",
    "indexing",
    "compressing",
)

# A victim must stay busy for some milliseconds, or it is done before the signal comes.
SCALE = 20 if dststore.COMPILED else 1
_MOST_MISSES = 200


def run(folder, index, seed, activity=None, kills=10, in_steps=False):
    """Kill processes that are at `activity` until `kills` of them have died in mid-work."""
    rng = random.Random(seed)
    activity = activity or rng.choice(ACTIVITIES)
    totals = Counter()
    with (
        seam.any_platform(rng),
        replacing_in_steps() if in_steps else contextlib.nullcontext(),
        seam.small_scale() if (is_small := rng.random() < 0.6) else early_training(),
        contextlib.closing(_Scene(folder, index, rng, is_small)) as scene,
    ):
        while totals["kills"] < kills:
            steps = getattr(scene, activity.replace(" ", "_"))()
            step = scene.kill_during(steps)
            if step is None:
                totals["victims that finished first (not counted)"] += 1
                assert totals.total() < kills * _MOST_MISSES, "the signals all come too late"
            else:
                totals["kills"] += 1
                totals[f"kills while {activity}"] += 1
                totals[f"kills in {type(step).__name__}"] += 1
    return totals


class Aim:
    """Picks moments within a victim's run, by learning how long one takes."""

    def __init__(self, rng):
        self._rng = random.Random(rng.random())
        self._window = 0.01

    def wait(self, meanwhile=None):
        deadline = time.monotonic() + self._rng.uniform(0, self._window)
        while meanwhile and time.monotonic() < deadline:
            meanwhile()
        time.sleep(max(deadline - time.monotonic(), 0))

    def learn(self, was_hit):
        self._window *= 1.2 if was_hit else 0.5


class _Scene:
    """A store, its expected state, and a resident handle that stays open through the kills.

    Each activity sets the scene and returns the victim's steps.
    """

    def __init__(self, folder, index, rng, is_small):
        self.is_small = is_small
        self.path = folder / "store.db"
        self.index = index
        self.rng = rng
        self.aim = Aim(rng)
        self.resident = Client(self.path, index)
        self.needs_rebuild = False
        self.meanwhile = None
        Open().run(self.resident)
        self.state = EMPTY

    def close(self):
        self.resident.close()

    def writing(self):
        steps = [Open("w", durable=self.rng.random() < 0.2)]
        for _ in range(25 * SCALE):
            steps.append(Sync() if self.rng.random() < 0.01 else self._write())
        return [*steps, Close()]

    def compacting(self):
        steps = [Open("w")]
        if self.rng.random() < 0.3:  # Enough garbage to set off compaction unasked.
            bulk = self.rng.randbytes(700_000)
            return steps + [Put(None, "bulk", bulk[number:]) for number in range(16)]
        for _ in range(2 * SCALE):
            index = self.rng.choice((None, None, self.index, *dststore.INDEXES))
            steps += [self._write(), self._write(), Compact(index)]
        return steps

    def compacting_beside_a_writer(self):
        """The resident commits, rolls back, and creates and drops tables until the kill."""
        if len(self.state[None]) < 3 * SCALE:
            self._apply(load(6 * SCALE))
        self.meanwhile = lambda: self._apply(self._write())
        indexes = (None, None, self.index, *dststore.INDEXES)
        return [Open("w"), *(Compact(self.rng.choice(indexes)) for _ in range(2 * SCALE))]

    def creating(self):
        steps = []
        if self.rng.random() < 0.5:
            self.resident.close()
            self.path.unlink(missing_ok=True)
            self.state = EMPTY
            steps += [Open("c"), self._write()]
        for _ in range(3):
            steps += [Open("n"), self._write()]
        return steps

    def indexing(self):
        """The victim gives a store of version 1 its first index, drops it and creates it again."""
        self._apply(Open("n"))
        self._apply(Block([random_record(self.rng, 12 * SCALE) for _ in range(8 * SCALE)]))
        fields = self.rng.choice(list(SEARCHES))
        create, drop = CreateIndex(None, fields), DropIndex(None, fields)
        return [Open("w"), create, random_record(self.rng, 12 * SCALE), drop, create]

    def compressing(self):
        """The victim gives a store of version 1 its first dictionary, then more, and compacts."""
        self._apply(Open("n"))
        loads = [compressed_load(None), compressed_load("users", 1, keep=self.rng.random() < 0.5)]
        return [Open("w"), *loads, self._write(), Compact()]

    def recovering(self):
        if not self.needs_rebuild or self.rng.random() < 0.5:
            Open("w").run(self.resident)
            if len(self.state[None]) < 30 * SCALE:
                self._apply(load(60 * SCALE))
            self.state = expect_writable(self.resident.db, self.state)
            with self.resident.db.transaction():
                self._write().run(self.resident)
                content = self.path.read_bytes()
            self.resident.close()
            if self.rng.random() < 0.7:  # Otherwise its nodes add up, and are kept.
                content = without_total(content)
            replace_with_copy(self.path, content)
            Open("r").run(self.resident)
            self.needs_rebuild = True
        return [Open("w"), self._write()]

    def _write(self):
        return random_change(self.rng, keys=12 * SCALE)

    def _apply(self, step):
        step.run(self.resident)
        self.state = step.after(self.state)

    def kill_during(self, steps):
        """Returns the step in which the victim died, if it did."""
        # With real syncs, most kills land in the wait for the disk.
        syncs = contextlib.nullcontext if self.rng.random() < 0.25 else seam.without_syncs
        scale = seam.small_scale if self.is_small else early_training
        client = Client(self.path, self.index)

        def work(child):
            with syncs(), scale():
                child.tell()
                for step in steps:
                    step.run(client)
                    child.acknowledge()

        with Child(work) as child:
            child.listen()
            with seam.without_syncs():
                self.aim.wait(self.meanwhile)
            child.kill()
            status = child.wait()
        assert status in (0, KILLED), f"the victim failed by itself, with status {status}"
        done = child.acknowledged
        self.aim.learn(done < len(steps))
        self.needs_rebuild &= done == 0
        before = after_all(steps[:done], self.state)
        with seam.without_syncs():
            self._inspect([before, after_all(steps[done : done + 1], before)])
        return steps[done] if done < len(steps) else None

    def _inspect(self, allowed):
        if self.resident.db is None:
            Open("c").run(self.resident)
        self.state = expect(self.resident.db, allowed, check=False)
        content = self.path.read_bytes()
        with dststore.open(self.path, "r") as fresh:
            expect(fresh, [self.state])
        if self.rng.random() < 0.3:
            return  # The next victim has to tidy up, and may be killed at that.

        with dststore.open(self.path, "w", timeout=0) as fresh:
            assert self.needs_rebuild or self.path.read_bytes() == content, "the open rebuilt"
            self.needs_rebuild = False
            writers = [fresh, self.resident.db] if self.resident.flag != "r" else [fresh]
            for writer in self.rng.sample(writers, len(writers)):
                self.state = expect_writable(writer, self.state)
            expect(self.resident.db, [self.state])
