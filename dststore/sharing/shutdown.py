"""What a normal exit does for the stores that nobody has closed."""

from __future__ import annotations

import contextlib
import sys
import types

from dststore.codec import libraries
from dststore.sharing.connection import connections


def prepare_for_exit() -> None:
    """Sync them, but leave them open: a finalizer may still write, and cannot import by then."""
    still_open = [connection for connection in list(connections) if not connection.is_closed]
    for connection in still_open:
        connection.sync_unasked()
    if still_open or _could_a_finalizer_open_one():
        with contextlib.suppress(ImportError):  # It is raised again if a value needs the module.
            libraries.load_all()


def _could_a_finalizer_open_one() -> bool:
    """Looking through every class takes a tenth of the time of the imports that it can save."""
    harmless = {*sys.stdlib_module_names, "click", "dststore"}
    pending: list[type] = [object]
    while pending:
        kind = pending.pop()
        if isinstance(vars(kind).get("__del__"), types.FunctionType) and (
            str(kind.__module__).partition(".")[0] not in harmless
        ):
            return True
        children: list[type] = type.__subclasses__(kind)
        pending += [child for child in children if child.__base__ is kind]
    return False
