"""What a normal exit does for the stores that nobody has closed."""

from __future__ import annotations

import contextlib
import sys
import threading
import types

from dststore.codec import libraries
from dststore.engine.cursor import FRAMES
from dststore.engine.view import COMPRESSION
from dststore.errors import Error
from dststore.sharing.connection import Connection, connections
from dststore.storage.layout import DICTIONARIES


def prepare_for_exit() -> None:
    """Sync them, but leave them open: a finalizer may still write, and cannot import by then."""
    still_open = [connection for connection in list(connections) if not connection.is_closed]
    for connection in still_open:
        connection.sync_unasked()
    if FRAMES in sys.modules or any(map(_uses_compression, still_open)):
        with contextlib.suppress(Error):
            libraries.load(FRAMES)
            libraries.load(COMPRESSION)
    if still_open or _could_a_finalizer_open_one():
        with contextlib.suppress(ImportError):  # It is raised again if a value needs the module.
            libraries.load_all()


def prepare_if_exiting() -> None:
    """For a store that an exit handler opens, perhaps after `prepare_for_exit` has run."""
    if not threading.main_thread().is_alive():
        with contextlib.suppress(ImportError):
            libraries.load_all()


def _uses_compression(connection: Connection) -> bool:
    try:
        view = connection.latest()
        names = view.names() if view.has_definitions() else []
        return DICTIONARIES in names or any(map(view.is_compressed, names))
    except (Error, OSError):  # A call that needs the store says what is wrong.
        return False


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
