"""A progress bar on standard error, if that is a terminal."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_BAR_WIDTH = 24
_SECONDS_A_FRAME = 0.1
_ERASE_LINE = "\r\x1b[K"


@contextmanager
def bar(
    label: str,
    done: Callable[[], int] | None = None,
    total: int | None = None,
    describe: Callable[[int], str] = "{:,}".format,
    *,
    delay: float = 0,
    hidden: bool = False,
) -> Iterator[None]:
    """Show a bar from `delay` seconds into the block, and erase it at the end.

    A thread asks `done` how far the work is, so the work itself pays nothing. Without a `total`,
    the bar only shows that time passes.
    """
    if hidden or not (sys.stderr and sys.stderr.isatty()) or os.environ.get("TERM") == "dumb":
        yield
        return
    started = time.monotonic()
    finished, drawn = threading.Event(), threading.Event()

    def draw(amount: int) -> None:
        detail = describe(amount) if done else ""
        _show(frame(label, amount / total if total else None, detail, time.monotonic() - started))
        drawn.set()

    def animate() -> None:
        finished.wait(delay)
        last = done() if done else 0
        while not finished.wait(_SECONDS_A_FRAME):
            amount = done() if done else last + 1
            if amount != last:  # Work that stands still may be waiting on a pager: leave it be.
                draw(last := amount)

    if not delay:
        draw(0)
    thread = threading.Thread(target=animate, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
        if drawn.is_set():
            _show("")


@contextmanager
def percentage(label: str) -> Iterator[Callable[[float], None]]:
    """A bar for work that reports its own fraction, to the function that this yields."""
    thousandths = 0

    def report(fraction: float) -> None:
        nonlocal thousandths
        thousandths = int(fraction * 1000)

    with bar(label, lambda: thousandths, 1000, lambda _: ""):
        yield report


def frame(label: str, fraction: float | None, detail: str, seconds: float) -> str:
    if fraction is None:
        filling = " " * (int(seconds / _SECONDS_A_FRAME) % (_BAR_WIDTH - 2)) + "###"
        percent = ""
    else:
        fraction = min(fraction, 1)
        filling = "#" * int(fraction * _BAR_WIDTH)
        percent = f"{int(fraction * 100):3}%"
    parts = [label, f"[{filling:{_BAR_WIDTH}}]", percent, detail, f"{seconds:.0f}s"]
    return "  ".join(filter(None, parts))


def _show(line: str) -> None:
    with suppress(OSError):  # Losing the terminal must not fail the work.
        columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        # Some consoles of Windows would print an escape sequence.
        erase = f"\r{'':{columns - 1}}\r" if os.name == "nt" else _ERASE_LINE
        sys.stderr.write(erase + line[: columns - 1])
        sys.stderr.flush()
