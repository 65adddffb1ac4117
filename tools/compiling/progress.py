"""Shows how far a build has come."""

import contextlib
import os
import sys
import threading


class Progress:
    def __init__(self, total: int) -> None:
        self._total, self._done, self._lock = total, 0, threading.Lock()

    def advance(self, module: str) -> None:
        with self._lock:
            self._done += 1
            print(f"dststore: compiled {self._done} of {self._total}, {module}", file=sys.stderr)
            if "PIP_BUILD_TRACKER" in os.environ:
                count = f" compiled {self._done} of {self._total}"
                _show_after_cursor(count if self._done < self._total else " " * len(count))


def _show_after_cursor(text: str) -> None:
    """Unless it is given -v, pip hides a build's output behind a spinner. This goes beside that."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError), open("/dev/tty", "wb", buffering=0) as terminal:
            if os.tcgetpgrp(terminal.fileno()) == os.getpgrp():  # Not from the background.
                terminal.write((text + "\b" * len(text)).encode())
