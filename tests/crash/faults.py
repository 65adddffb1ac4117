"""Makes the Nth system call of a scenario fail, for every N, once or from then on."""

import contextlib
import errno
import itertools
import logging
import os
import random
from collections import Counter
from unittest import mock

import dststore
from tests.crash import seam
from tests.crash.scenarios import SCENARIOS, expect_all_to_go_on, stage
from tests.crash.workload import Close, Open, expect

_ERRORS = (errno.EIO, errno.ENOSPC, errno.ENOMEM)


def run(folder, index, seed):
    rng = random.Random(seed)
    totals = Counter()
    with seam.any_platform(rng):
        for name, is_lasting in itertools.product(SCENARIOS, (False, True)):
            totals += fail_each_call(folder, [index], name, is_lasting, rng)
    return totals


def fail_each_call(folder, indexes, name, is_lasting, rng):
    """Successive faults take `indexes` in turn."""
    totals = Counter()
    with seam.without_syncs(), mock.patch.object(logging.getLogger("dststore"), "disabled", True):
        for nth, index in enumerate(itertools.cycle(indexes)):
            fault = Fault(nth, is_lasting, rng.choice(_ERRORS))
            try:
                _try_scenario(folder, index, SCENARIOS[name], fault)
            except Exception as error:
                raise AssertionError(f"{name!r} on {index}, with {fault}") from error
            if not fault.failed:
                return totals
            totals["faults"] += 1
            totals[f"faults in {fault.failed[0]}"] += 1


class Fault:
    def __init__(self, nth, is_lasting, code):
        self.nth = nth
        self.is_lasting = is_lasting
        self.code = code
        self.calls = 0
        self.failed = []

    def __call__(self, name, call, *arguments):
        self.calls += 1
        if self.calls <= self.nth or (self.failed and not self.is_lasting):
            return call(*arguments)
        self.failed.append(name)
        if name == "close":
            call(*arguments)  # The system lets go of the descriptor even when it reports an error.
        raise OSError(self.code, os.strerror(self.code))

    def __repr__(self):
        return f"call {self.nth} failing with {errno.errorcode[self.code]}: {self.failed}"


def _try_scenario(folder, index, scenario, fault):
    client, state = stage(folder, index, scenario.start)
    for step in scenario.steps:
        if client.db is None and not isinstance(step, Open):
            break
        try:
            with seam.intercepted(fault), scenario.scale():
                step.run(client)
        except OSError as error:
            assert fault.failed and error.errno == fault.code, error
            state = _state_after_failure(client, step, state, fault)
        else:
            state = step.after(state)
    if client.db is not None and {"sync", "sync_range"} & set(fault.failed):
        with contextlib.suppress(OSError):  # It may refuse to write until it is opened again.
            Close().run(client)
    expect_all_to_go_on(client, [state])


def _state_after_failure(client, step, state, fault):
    # A write that raises is undone, unless it failed in tidying up after the point of no return.
    may_have_happened = isinstance(step, Open) or fault.is_lasting
    if not client.path.exists():
        return state
    with dststore.open(client.path, "r") as db:
        return expect(db, [state, step.after(state)] if may_have_happened else [state], check=False)
