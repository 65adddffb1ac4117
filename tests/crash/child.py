"""Another process, on the same build as its parent. It is forked, where that can be done."""

import os
import sys
import traceback
import warnings

from tests.platforms import PROCESSES, Carried

_PATIENCE = 120


class _End:
    """What both processes hold."""

    def __init__(self, pipe, counter):
        self._pipe, self._counter = pipe, counter

    @property
    def acknowledged(self):
        """A counter that both processes see, and that outlives the child."""
        return self._counter.value

    def acknowledge(self):
        self._counter.value += 1

    def tell(self):
        self._pipe.send_bytes(b".")

    def listen(self):
        try:
            assert self._pipe.poll(_PATIENCE), "the other process is stuck"
            self._pipe.recv_bytes()
        except (EOFError, ConnectionError):
            raise AssertionError("the other process ended early; see standard error") from None


class Child(_End):
    """Runs `work(child)`. Leaving the `with` block kills it, if it has not ended."""

    def __init__(self, work):
        ours, theirs = PROCESSES.Pipe()
        super().__init__(ours, PROCESSES.RawValue("q"))
        arguments = (Carried(work), _End(theirs, self._counter), ours)
        self._process = PROCESSES.Process(target=_run, args=arguments)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # A test runner may have threads.
            self._process.start()
        theirs.close()
        self.pid = self._process.pid

    def send(self, signal_number):
        os.kill(self.pid, signal_number)

    def kill(self):
        self._process.kill()

    def wait(self):
        """The exit status, or minus the signal."""
        self._process.join(_PATIENCE)
        assert self._process.exitcode is not None, "the child is stuck"
        return self._process.exitcode

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.kill()
        self._process.join()
        self._pipe.close()


def _run(work, end, parents_pipe):
    """It ends as if killed, with nothing closed."""
    status = 1
    try:
        parents_pipe.close()
        work(end)
        status = 0
    except BaseException:
        os.write(sys.__stderr__.fileno(), traceback.format_exc().encode())
    finally:
        os._exit(status)


def run_in_child(work):
    with Child(lambda child: work()) as child:
        status = child.wait()
    assert status == 0, f"the child ended with status {status}; see standard error"
