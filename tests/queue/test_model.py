"""Random calls, some of them rolled back, beside a model that looks at every job each time."""

import collections
import copy
import dataclasses
import random

import pytest

from dststore import LeaseLost

LEASE, ATTEMPTS = 5, 3


@dataclasses.dataclass
class Plain:
    priority: int
    until: int
    attempt: int = 0
    owner: object = None


class Model:
    def __init__(self, clock):
        self.clock, self.jobs, self.last_id = clock, {}, 0

    def state(self, job):
        if job.until > self.clock.now:
            return "delayed" if job.owner is None else "claimed"
        return "failed" if job.attempt == ATTEMPTS else "ready"

    def ids(self, state):
        return [number for number, job in self.jobs.items() if self.state(job) == state]


def step(rng, queue, model, held, seen):
    now = model.clock.now
    call = rng.choice(["put"] * 4 + ["claim"] * 9 + ["done", "retry", "extend"] * 3 + ["failed"])
    if call == "put":
        delay, priority = rng.choice([0, 0, 1, 9]), rng.choice([0, 0, 1, -1, 2**63 - 1, -(2**63)])
        model.last_id += 1
        assert queue.put([model.last_id], delay=delay, priority=priority) == model.last_id
        model.jobs[model.last_id] = Plain(priority, now + delay)
    elif call == "claim":
        best = min(model.ids("ready"), key=lambda n: (-model.jobs[n].priority, n), default=None)
        job = queue.claim(0)
        assert (job and job.id) == best
        if job:
            plain = model.jobs[best]
            plain.attempt, plain.until, plain.owner = plain.attempt + 1, now + LEASE, len(held)
            assert (job.value, job.attempt) == ([best], plain.attempt)
            held.append(job)
    elif call == "failed":
        failed, revives = model.ids("failed"), rng.random() < 0.7
        seen["failed"] += len(failed)
        assert (queue.retry_failed() if revives else queue.discard_failed()) == len(failed)
        for number in failed:
            model.jobs[number] = Plain(model.jobs[number].priority, now)
            if not revives:
                del model.jobs[number]
    elif held:
        owner = rng.randrange(max(len(held) - 6, 0), len(held))
        job, seconds = held[owner], rng.choice([0, 2, 8])
        arguments = [] if call == "done" else [seconds]
        plain = model.jobs.get(job.id)
        if plain is None or plain.owner != owner:
            seen["lost"] += 1
            with pytest.raises(LeaseLost):
                getattr(job, call)(*arguments)
            return
        seen["late"] += plain.until <= now
        getattr(job, call)(*arguments)
        if call == "done":
            del model.jobs[job.id]
        elif call == "extend":
            plain.until = max(plain.until, now + seconds)
        else:
            plain.owner, plain.until = None, now + seconds * (plain.attempt < ATTEMPTS)


def compare(queue, model):
    counts = queue.counts()
    assert list(counts) == [len(model.ids(state)) for state in counts._fields]
    assert [job.id for job in queue.failed()] == model.ids("failed")


@pytest.mark.parametrize("seed", range(2))
def test_a_queue_does_what_the_model_does(db, clock, seed):
    rng, seen = random.Random(seed), collections.Counter()
    queue, model, held = db.queue("q", lease=LEASE, attempts=ATTEMPTS), Model(clock), []
    for turn in range(400):
        clock.now += rng.choice([0, 0, 0, 1, 3])
        if rng.random() < 0.15:
            before = copy.deepcopy(model.jobs), model.last_id
            with pytest.raises(ZeroDivisionError), db.transaction():
                for _ in range(4):
                    step(rng, queue, model, held, seen)
                    compare(queue, model)
                raise ZeroDivisionError
            model.jobs, model.last_id = before
        else:
            step(rng, queue, model, held, seen)
        if turn % 150 == 149:
            db.compact()
        compare(queue, model)
    assert min(seen["failed"], seen["lost"], seen["late"]) > 0
