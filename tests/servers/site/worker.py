"""What a worker says of itself, so that a test knows that it has the case it asked for."""

import os
import sys

import dststore

IMPORTED_BY = os.getpid()
MONKEY = sys.modules.get("gevent.monkey")
PATCHED_BEFORE_IMPORT = bool(MONKEY and MONKEY.is_module_patched("threading"))

hooks_run = []
os.register_at_fork(after_in_child=lambda: hooks_run.append(True))


def describe():
    return {
        "pid": os.getpid(),
        "package": os.path.dirname(dststore.__file__),
        "inherited": os.getpid() != IMPORTED_BY,
        "saw_fork": bool(hooks_run),
        "patched_before_import": PATCHED_BEFORE_IMPORT,
    }
