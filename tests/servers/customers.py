"""Concurrent requests to the bank, and the audit of its store against the answers."""

import itertools
import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import dststore
from dststore.storage.layout import CLEAN
from tests.format_reader import Reader
from tests.servers.running import DROPPED, request

STORE = "bank.dst"
OPENING = dict.fromkeys(["ada", "alan", "grace", "edsger"], 10_000)
TOTAL = sum(OPENING.values())
SERIAL = itertools.count()

# The statuses that a request of each fate may get. site/fraud.py brings the fates about.
STATUSES = {
    "passes": {200},
    "overdraws": {409},
    "raises": {403},
    "dies": {DROPPED},
    "stalls": {504},
    "hurried": {200, 504},
    "late": {200, 504},
}


@dataclass
class Call:
    route: str
    fate: str = "passes"
    receipt: str = ""
    transfer: tuple = ()
    status: int | None = None
    body: str = ""

    def send(self):
        path = "/".join(str(part) for part in (self.route, self.receipt, *self.transfer) if part)
        self.status, self.body = request("GET" if self.route == "total" else "POST", f"/{path}")


def open_accounts():
    with dststore.open(STORE) as db:
        db.table("accounts").update(OPENING)
        db.table("receipts")


def plan(mix):
    """Shuffled calls, from the number wanted for each route and fate."""
    chance = random.Random(0)
    calls = [Call(*kind) for kind, count in mix.items() for _ in range(count)]
    chance.shuffle(calls)
    for call in calls:
        if call.route not in ("visit", "total"):
            call.receipt = f"{call.fate}-{next(SERIAL)}"
        if call.route not in ("visit", "total", "timed-order"):
            amount = TOTAL + 1 if call.fate == "overdraws" else chance.randint(1, 20)
            call.transfer = (*chance.sample(list(OPENING), 2), amount)
    return calls


def send(mix, clients=8):
    """Half way through, this process compacts the store, and so replaces the server's file."""
    calls = plan(mix)
    jobs = [call.send for call in calls]
    jobs.insert(len(jobs) // 2, compact)
    with ThreadPoolExecutor(clients) as pool:
        list(pool.map(lambda job: job(), jobs))
    return calls


def compact():
    with dststore.open(STORE) as db:
        db.compact()


def audit(calls):
    """The store holds what was answered with success, and nothing else."""
    answered = [call for call in calls if call.status == 200]
    transfers = {call.receipt: call.transfer for call in answered if call.transfer}
    orders = [call.receipt for call in answered if call.route == "timed-order"]
    visits = [int(call.body) for call in answered if call.route == "visit"]
    balances = dict(OPENING)
    for source, target, amount in transfers.values():
        balances[source] -= amount
        balances[target] += amount

    with dststore.open(STORE, "r") as db:
        assert db.check() == []
        assert db["visits"] == len(visits)
        assert dict(db.table("receipts")) == transfers
        assert dict(db.table("accounts")) == balances
        assert sorted(db.get("orders", [])) == sorted(orders)
    assert sorted(visits) == list(range(1, len(visits) + 1))
    assert {int(call.body) for call in answered if call.route == "total"} == {TOTAL}
    assert [call for call in calls if call.status not in STATUSES[call.fate]] == []


def is_marked_clean():
    return Reader(Path(STORE)).field("STATE") == CLEAN
