"""Other processes and threads for tests. What they raise is raised again in the test."""

import contextlib
import threading
import traceback
from concurrent.futures import Future

import dststore
from tests.platforms import PROCESSES, Carried

# Only a test that is about to fail waits this long.
PATIENCE = 60

STREAK = 70  # Enough writes in a row for a writer to lock by a faster way.


class Failure(Exception):
    """What a test raises to roll a transaction back."""


class Child:
    """Calls a function in another process. Leaving the `with` block kills what is left of it."""

    def __init__(self, function, *arguments):
        self._receiver, sender = PROCESSES.Pipe(duplex=False)
        self.process = PROCESSES.Process(
            target=_report, args=(sender, Carried(function, *arguments))
        )
        self.process.start()
        sender.close()

    def is_done(self):
        return self._receiver.poll()

    def result(self):
        assert self._receiver.poll(PATIENCE), "the child is stuck"
        result, failure = self._receiver.recv()
        assert failure is None, failure
        return result

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.kill()
        self.process.join()
        self.process.close()
        self._receiver.close()


def _report(sender, call):
    try:
        sender.send((call(), None))
    except BaseException:
        sender.send((None, traceback.format_exc()))


class Thread:
    """As `Child`, in a thread."""

    def __init__(self, function, *arguments):
        self._future = Future()
        self._thread = threading.Thread(target=self._run, args=(function, arguments), daemon=True)
        self._thread.start()

    def _run(self, function, arguments):
        try:
            self._future.set_result(function(*arguments))
        except BaseException as error:
            self._future.set_exception(error)

    def is_done(self):
        return self._future.done()

    def result(self):
        return self._future.result(PATIENCE)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._thread.join(PATIENCE)


def in_child(function, *arguments):
    with Child(function, *arguments) as child:
        return child.result()


def wait_for(event):
    assert event.wait(PATIENCE), "the other side never got there"


def expect_free(path):
    with dststore.open(path, timeout=0) as other, other.transaction():
        pass


def take_turns(db, count):
    for _ in range(count):
        with db.transaction():
            pass


@contextlib.contextmanager
def open_transaction(actor, db, changes, streak=0):
    """While the block runs, `actor` is in a transaction with these changes. Then it commits."""
    inside, may_commit = PROCESSES.Event(), PROCESSES.Event()

    def write():
        take_turns(db, streak)
        with db.transaction():
            db.update(changes)
            inside.set()
            wait_for(may_commit)

    with actor(write) as writer:
        wait_for(inside)
        try:
            yield
        finally:
            may_commit.set()
        writer.result()
