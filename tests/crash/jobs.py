"""Steps on two queues, and what must hold between them and the data.

A job of the queue "orders" commits with an entry of the table "orders", and its `done` with a count
in "results". A job of "errands" is put and finished outside any transaction. Every lease ends at
once, so a claim is a commit that leaves the state as it was.
"""

import contextlib
from dataclasses import dataclass, field

ERRANDS = ("errands",)  # In a state, `{"ready": count}` unless there are none.


def _queue(db, name):
    return db.queue(name, lease=0, attempts=10**9)


def _together(db, is_atomic):
    return db.transaction() if is_atomic else contextlib.nullcontext()


def _with_entry(state, table, key, value):
    return {**state, table: {**state.get(table, {}), key: (value, None)}}


def _open_orders(state):
    """The number and text of each order that has no result, in the order of their claims."""
    orders = {number: value for number, (value, _) in state.get("orders", {}).items()}
    numbers = sorted(orders.keys() - state.get("results", {}), key=lambda n: (-orders[n][0], n))
    return [[number, orders[number][1]] for number in numbers]


def _errands(state):
    return state.get(ERRANDS, {}).get("ready", 0)


def _with_errands(state, count):
    rest = {name: state[name] for name in state if name != ERRANDS}
    return {**rest, ERRANDS: {"ready": count}} if count else rest


@dataclass
class Order:
    text: bytes = field(repr=False)
    priority: int = 0
    is_atomic: bool = True  # False is a deliberate fault.

    def run(self, client):
        db = client.db
        with _together(db, self.is_atomic):
            number = len(db.table("orders"))
            db.table("orders")[number] = [self.priority, self.text]
            _queue(db, "orders").put([number, self.text], priority=self.priority)

    def after(self, state):
        number = len(state.get("orders", ()))
        return _with_entry(state, "orders", number, [self.priority, self.text])


@dataclass
class Serve:
    is_atomic: bool = True

    def run(self, client):
        if job := _queue(client.db, "orders").claim(0):
            with _together(client.db, self.is_atomic):
                client.db.table("results").incr(job.value[0])
                job.done()

    def after(self, state):
        orders = _open_orders(state)
        return _with_entry(state, "results", orders[0][0], 1) if orders else state


@dataclass
class GiveUp:
    """Claims an order, and gives it back or just leaves it."""

    retries: bool

    def run(self, client):
        if (job := _queue(client.db, "orders").claim(0)) and self.retries:
            job.retry()

    def after(self, state):
        return state


class PutErrand:
    def run(self, client):
        _queue(client.db, "errands").put("errand")

    def after(self, state):
        return _with_errands(state, _errands(state) + 1)


class RunErrand:
    def run(self, client):
        if job := _queue(client.db, "errands").claim(0):
            job.done()

    def after(self, state):
        return _with_errands(state, max(_errands(state) - 1, 0))


def random_job_step(rng):
    order = Order(rng.randbytes(rng.choice((5, 100, 3000))), rng.randrange(-1, 2))
    steps = [order, Serve(), GiveUp(rng.random() < 0.5), PutErrand(), RunErrand()]
    return rng.choices(steps, (4, 3, 1, 2, 1))[0]


def with_queues(view, state):
    """Adds the queues of a snapshot to the state of its tables, with which they must agree."""
    counts = _queue(view, "orders").counts()
    assert counts == (len(_open_orders(state)), 0, 0, 0), "the jobs disagree with the orders"
    assert all(count == 1 for count, _ in state.get("results", {}).values()), "a repeated result"
    return _with_errands(state, sum(_queue(view, "errands").counts()))


def expect_jobs_to_finish(db, state):
    """A worker finds just the jobs that are owed, whole and in order. Returns the state after."""
    for number, text in _open_orders(state):
        job = _queue(db, "orders").claim(0)
        assert job and job.value == [number, text], f"the job of order {number} is not the next"
        with db.transaction():
            db.table("results").incr(number)
            job.done()
        state = _with_entry(state, "results", number, 1)
    for _ in range(_errands(state)):
        job = _queue(db, "errands").claim(0)
        assert job and job.value == "errand", "an errand is counted, but cannot be claimed"
        job.done()
    return _with_errands(state, 0)
