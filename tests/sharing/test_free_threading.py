"""Threads that share one handle. Without the GIL they truly run at once."""

import contextlib
import sys
import threading

import pytest

import dststore
from tests.children import run_python
from tests.sharing.actors import Thread, wait_for

ACCOUNTS = [f"account:{number}" for number in range(8)]
BALLAST = bytes(range(256)) * 160  # Each one makes a small file grow.
ROUNDS = 40

needs_free_threading = pytest.mark.skipif(
    "t" not in getattr(sys, "abiflags", ""),
    reason="needs a free-threaded Python, such as python3.13t",
)


@pytest.fixture(autouse=True)
def switch_often():
    """The nearest that a Python with the GIL comes to having none."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


@pytest.fixture
def bank(db):
    db.update(dict.fromkeys(ACCOUNTS, 0), ballast=BALLAST)
    return db


def audit(db):
    assert db["ballast"] == BALLAST
    assert sum(db.get_many(ACCOUNTS)) == 0
    balances = [balance for _, balance in db.scan(prefix="account:")]
    assert (len(balances), sum(balances)) == (len(ACCOUNTS), 0)


def transfer(db, number):
    with db.transaction():
        db.incr(ACCOUNTS[number % len(ACCOUNTS)], 1)
        db.table("journal")[db.incr("transfers")] = BALLAST
        db.incr(ACCOUNTS[0], -1)


def together(*functions):
    with contextlib.ExitStack() as stack:
        threads = [stack.enter_context(Thread(function)) for function in functions]
        return [thread.result() for thread in threads]


@contextlib.contextmanager
def audited(db):
    """Two threads read for as long as the block runs."""
    done = threading.Event()

    def read():
        while not done.is_set():
            audit(db)

    with Thread(read) as first, Thread(read) as second:
        try:
            yield
        finally:
            done.set()
        first.result()
        second.result()


@needs_free_threading
def test_the_source_runs_without_the_gil_and_the_compiled_build_says_that_it_cannot(path):
    program = """
        import sys
        from concurrent.futures import ThreadPoolExecutor
        try:
            import dststore
        except ImportError as error:
            print(error)
            sys.exit()

        ballast = bytes(range(256)) * 400
        for index in dststore.INDEXES:
            with dststore.open(sys.argv[1], "n", index=index) as db, ThreadPoolExecutor() as pool:
                db[0] = ballast
                writer = pool.submit(lambda: [db.put(key, ballast) for key in range(1, 100)])
                while not writer.done():
                    assert db[0] == ballast
                assert len(db) == 100
        print("the GIL is", "on" if sys._is_gil_enabled() else "off")
    """
    said = run_python(program, path, PYTHON_GIL="0")
    assert ("needs the GIL" if dststore.COMPILED else "the GIL is off") in said


def test_the_file_grows_and_is_compacted_under_readers(bank):
    def write():
        for number in range(ROUNDS):
            transfer(bank, number)
            bank.incr("plain")
            if number % 16 == 15:
                bank.compact()

    with audited(bank):
        together(write, write)
    assert bank["transfers"] == bank["plain"] == len(bank.table("journal")) == 2 * ROUNDS


def test_threads_share_a_transaction(bank):
    def write(tx):
        for _ in range(ROUNDS // 4):
            tx.table("journal")[tx.incr(ACCOUNTS[1])] = BALLAST
            tx.incr(ACCOUNTS[2], -1)

    with audited(bank):
        for is_kept in (True, False, True):
            with contextlib.suppress(InterruptedError), bank.transaction() as tx:
                together(*[lambda: write(tx)] * 2)
                audit(tx)
                if not is_kept:
                    raise InterruptedError
    assert bank[ACCOUNTS[1]] == len(bank.table("journal")) == ROUNDS


@pytest.mark.parametrize("attempt", range(5))
def test_the_store_is_closed_under_readers_and_writers(bank, path, attempt):
    busy = threading.Event()

    def until_closed(step):
        count = 0
        with contextlib.suppress(dststore.ClosedError):
            while True:
                step(count)
                count += 1
        return count

    def write(number):
        if number == attempt:
            busy.set()
        transfer(bank, number)

    def close():
        wait_for(busy)
        bank.close()

    transfers, counted, *_ = together(
        lambda: until_closed(write),
        lambda: until_closed(lambda _: bank.incr("plain")),
        lambda: until_closed(lambda _: audit(bank)),
        close,
        close,
    )
    with dststore.open(path, "r") as db:
        audit(db)
        assert db.get_many(["transfers", "plain"], 0) == [transfers, counted]


@pytest.mark.parametrize("flag", ["r", "w"])
def test_a_handle_is_closed_under_readers_that_follow_the_growing_file(bank, path, flag):
    def read(db, busy):
        with pytest.raises(dststore.ClosedError):
            while True:
                assert db["ballast"] == BALLAST
                busy.set()

    for _ in range(ROUNDS // 2):
        busy = threading.Event()
        db = dststore.open(path, flag)
        with Thread(read, db, busy) as first, Thread(read, db, busy) as second:
            with db:
                wait_for(busy)
                bank["ballast"] = BALLAST
            first.result()
            second.result()
