"""Clean-up that waits until no finalizer can still use its owner."""

from __future__ import annotations

import _thread
import contextlib
import sys
import time
from collections.abc import Callable


class _Successor:
    actions: tuple[Callable[[], object], ...] = ()

    def __del__(self, is_finalizing: Callable[[], bool] = sys.is_finalizing) -> None:
        actions, self.actions = self.actions, ()
        for action in actions:
            try:
                action()
            except (AttributeError, NameError, TypeError):
                # What is freed last of all finds the modules emptied. The exit hook has synced it.
                if not is_finalizing():
                    raise


class LastAct:
    """Calls `action` when the one object that holds this is freed. `action` must not refer to it.

    The collector finalizes the members of a cycle in any order and only then frees them, so an
    ordinary `__del__` could run while another one still needs the owner. Ours just makes a new
    object, which is no member of the cycle and lives until the freeing.
    """

    _actions: tuple[Callable[[], object], ...] = ()  # If Ctrl-C stops `__init__`.

    def __init__(self, action: Callable[[], object]) -> None:
        self._actions = (action,)

    def __del__(self, successor: type[_Successor] = _Successor) -> None:
        self._successor = successor()
        self._successor.actions = self._actions


def drop_in_background(things: list[object]) -> None:
    """Empty the list in another thread. Unmapping or freeing a large file takes long."""

    def drop() -> None:
        time.sleep(0.01)  # Until the caller's own references have gone.
        while things:
            things.pop()

    with contextlib.suppress(RuntimeError):  # No thread can start, so the caller pays.
        _thread.start_new_thread(drop, ())
