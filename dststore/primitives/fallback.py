"""Tells the user, once, that a program is doing much work without the compiled core."""

import _thread
import contextlib
import itertools
import os

from dststore.errors import warn

# The checksums of some seconds of work, which the compiled core would do in a tenth of one.
_MUCH_WORK = 50_000
_MESSAGE = (
    "dststore is running without its compiled core, about 30 times more slowly; install a C "
    "compiler and then install dststore again, or set DSTSTORE_COMPILE=skip to silence this"
)

_count = itertools.count(1)


def note_work() -> None:
    if next(_count) == _MUCH_WORK and os.environ.get("DSTSTORE_COMPILE") != "skip":
        # In a thread, since this one may be in the midst of a write, and a handler may write too.
        with contextlib.suppress(RuntimeError):
            _thread.start_new_thread(warn, (_MESSAGE,))
