"""What differs for the tests on Windows."""

import contextlib
import multiprocessing
import os
import pickle
import signal

IS_WINDOWS = os.name == "nt"
IS_ROOT = not IS_WINDOWS and os.getuid() == 0
PROCESSES = multiprocessing.get_context("spawn" if IS_WINDOWS else "fork")
KILLED = -signal.SIGTERM if IS_WINDOWS else -signal.SIGKILL  # The exit status after `kill()`.


def die():
    """As if killed."""
    if IS_WINDOWS:
        import _winapi

        _winapi.TerminateProcess(_winapi.GetCurrentProcess(), 0x10000)
    os.kill(os.getpid(), signal.SIGKILL)


def listing(folder):
    """Without the files that Windows deletes as soon as nothing, such as a traceback, has them."""
    return [name for name in os.listdir(folder) if not name.endswith(".gone")]


def descriptors():
    """Those that are open."""
    if not IS_WINDOWS:
        return os.listdir("/dev/fd")
    found = []
    for fd in range(2048):
        with contextlib.suppress(OSError):
            os.get_inheritable(fd)
            found.append(fd)
    return found


class Carried:
    """Holds any function and its arguments on their way to a process that is not forked.

    There they are copies, a store is opened anew, and nothing that a test has replaced is so.
    """

    def __init__(self, function, *arguments):
        self._function, self._arguments = function, arguments

    def __call__(self, *more):
        return self._function(*self._arguments, *more)

    def __reduce__(self):
        import cloudpickle

        return _arrive, (cloudpickle.dumps((self._function, *self._arguments)),)


def _arrive(data):
    return Carried(*pickle.loads(data))
