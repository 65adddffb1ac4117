"""Raises KeyboardInterrupt at every Nth line of the uncompiled library."""

import contextlib
import linecache
import os
import random
import sys
from collections import Counter, defaultdict
from pathlib import Path
from unittest import mock

import dststore
from tests.crash import seam
from tests.crash.scenarios import SCENARIOS, expect_all_to_go_on, stage

_LIBRARY = os.path.dirname(dststore.__file__) + os.sep
_PROTOCOL = (
    *("handle", "connection", "steps", "turns", "scope", "transaction"),
    *("file", "writer", "opening", "creation", "recovery", "draft", "lock", "volume"),
    *("job", "manual", "automatic", "census", "upgrade", "indexing"),
)


def run(folder, index, seed, every=97):
    """Every Nth line, and one run of each line that locks, commits or replaces the file."""
    rng = random.Random(seed)
    totals = Counter()
    with seam.any_platform(rng):
        for name in SCENARIOS:
            totals += interrupt(folder, index, name, lambda lines: _spread(lines, every, rng))
    return totals


def _spread(lines, every, rng):
    runs = defaultdict(list)
    for position, (file, number) in enumerate(lines):
        if Path(file).stem in _PROTOCOL:
            runs[file, number].append(position)
    return sorted(
        {*range(rng.randrange(every), len(lines), every), *map(rng.choice, runs.values())}
    )


def interrupt(folder, index, name, choose):
    """`choose` is given the file and number of each line that runs, and picks the positions."""
    totals = Counter()
    # With one hash seed, every attempt runs the same lines.
    with seam.without_syncs(), mock.patch.object(os, "urandom", bytes):
        for _ in range(2):  # The first run also imports.
            rehearsal = _Tracer(None)
            _try_scenario(folder, index, SCENARIOS[name], rehearsal)
        for nth in choose(rehearsal.lines):
            tracer = _Tracer(nth)
            try:
                _try_scenario(folder, index, SCENARIOS[name], tracer)
            except Exception as error:
                raise AssertionError(f"{name!r} on {index}, at {tracer.lines[-1]}") from error
            totals["interrupts"] += tracer.has_fired
            totals[f"interrupts in {name}"] += tracer.has_fired
    return totals


class _Tracer:
    def __init__(self, nth):
        self.nth = nth
        self.lines = []
        self.has_fired = False

    def _on_call(self, frame, event, argument):
        file = frame.f_code.co_filename
        if not file.startswith(_LIBRARY):
            return None
        previous = 0

        def on_line(frame, event, argument):
            nonlocal previous
            if event == "line" and not self.has_fired:
                went_back, previous = frame.f_lineno < previous, frame.f_lineno
                # Python returns to a `with` line to call `__exit__`, and delivers no signal there.
                if not (went_back and linecache.getline(file, previous).split()[:1] == ["with"]):
                    self._count(file[len(_LIBRARY) :], previous)
            return on_line

        return on_line

    def _count(self, file, number):
        self.lines.append((file, number))
        if len(self.lines) - 1 == self.nth:
            self.has_fired = True
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def tracing(self):
        previous = sys.gettrace()
        sys.settrace(self._on_call)
        try:
            yield
        finally:
            sys.settrace(previous)


def ignoring_interrupted_finalizers():
    """Python reports and drops a KeyboardInterrupt that lands in a `__del__`."""
    report = sys.unraisablehook

    def hook(unraisable):
        if unraisable.exc_type is not KeyboardInterrupt:
            report(unraisable)

    return mock.patch.object(sys, "unraisablehook", hook)


def _try_scenario(folder, index, scenario, tracer):
    client, state = stage(folder, index, scenario.start)
    allowed = [state]

    # A generator has its own `sys.exc_info`, which an interrupt in an `except` can leave stale.
    def take_steps():
        for step in scenario.steps:
            allowed.append(step.after(allowed[0]))
            yield step.run(client)

    with ignoring_interrupted_finalizers():
        try:
            with scenario.scale(), tracer.tracing():
                for _ in take_steps():
                    del allowed[0]
        except KeyboardInterrupt:
            if not tracer.has_fired:
                raise
            if scenario is SCENARIOS["transaction"]:
                # Even while the traceback keeps its frames alive, no transaction may stay open.
                return expect_all_to_go_on(client, allowed)
    expect_all_to_go_on(client, allowed)
