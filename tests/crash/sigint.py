"""Sends a real SIGINT to a busy process, which then goes on with the same handle."""

import random
import signal
import time
from collections import Counter

import dststore
from tests.crash import seam
from tests.crash.child import Child
from tests.crash.interrupts import ignoring_interrupted_finalizers
from tests.crash.kills import SCALE, Aim
from tests.crash.scenarios import expect_all_to_go_on
from tests.crash.workload import (
    EMPTY,
    Client,
    Compact,
    Open,
    Sync,
    after_all,
    expect,
    expect_writable,
    random_change,
    state_of,
)


def run(folder, index, seed, signals=10):
    rng = random.Random(seed)
    aim = Aim(rng)
    totals = Counter()
    state = EMPTY
    path = folder / "store.db"
    with seam.without_syncs(), dststore.open(path, index=index, timeout=0) as resident:
        while totals["signals"] < signals:
            steps = [_random_step(rng) for _ in range(25 * SCALE)]
            client = Client(path, index, timeout=0)
            done = _interrupt(client, steps, state, resident, aim)
            aim.learn(done < len(steps))
            if done < len(steps):
                totals["signals"] += 1
                totals[f"signals in {type(steps[done]).__name__}"] += 1
            state = state_of(resident)
    return totals


def _random_step(rng):
    roll = rng.random()
    return Compact() if roll < 0.01 else Sync() if roll < 0.04 else random_change(rng, keys=12)


def _interrupt(client, steps, state, resident, aim):
    """Returns how many steps were done before the signal."""

    def allowed(done):
        before = after_all(steps[:done], state)
        return [before, after_all(steps[done : done + 1], before)]

    def work(child):
        Open("w").run(client)
        _run_until_interrupted(child, client, steps)
        own = expect(client.db, allowed(child.acknowledged), check=False)
        child.tell()
        child.listen()
        probed = {**own, None: {**own[None], "probe": (client.db["probe"], None)}}
        expect_all_to_go_on(client, [probed])

    with Child(work) as child:
        child.listen()
        aim.wait()
        child.send(signal.SIGINT)
        child.listen()
        expect_writable(resident, expect(resident, allowed(child.acknowledged), check=False))
        child.tell()
        assert child.wait() == 0, "the interrupted process could not go on; see standard error"
    return child.acknowledged


def _run_until_interrupted(child, client, steps):
    arrived = []

    def on_sigint(number, frame):
        arrived.append(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, on_sigint)
    with ignoring_interrupted_finalizers():
        try:
            child.tell()
            for step in steps:
                step.run(client)
                child.acknowledge()
            while not arrived:
                time.sleep(0.001)
        except KeyboardInterrupt:
            pass
