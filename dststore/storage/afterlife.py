"""Clean-up that waits until no finalizer can still use its owner."""

from __future__ import annotations

from collections.abc import Callable


class LastAct:
    """Calls `action` when the one object that holds this is freed. `action` must not refer to it.

    The collector finalizes the members of a cycle in any order and only then frees them, so an
    ordinary `__del__` could run while another one still needs the owner. Ours just makes a new
    object, which is no member of the cycle and lives until the freeing.
    """

    def __init__(self, action: Callable[[], object]) -> None:
        self._actions = [action]

    def cancel(self) -> None:
        self._actions.clear()

    def __del__(self) -> None:
        self._successor = _Successor(getattr(self, "_actions", []))  # Ctrl-C can stop `__init__`.


class _Successor:
    def __init__(self, actions: list[Callable[[], object]]) -> None:
        self._actions = actions

    def __del__(self) -> None:
        while getattr(self, "_actions", None):
            self._actions.pop()()
