"""What a normal exit does for the stores that nobody has closed."""

from __future__ import annotations

import atexit
import contextlib
import gc
import io
import sys
import threading
import types
import weakref

from dststore.codec import libraries
from dststore.engine.cursor import FRAMES
from dststore.engine.view import COMPRESSION
from dststore.errors import Error
from dststore.sharing.connection import Connection, connections
from dststore.storage.layout import DICTIONARIES

# Handlers that were registered before ours run after it.
_IS_LAST_HANDLER = hasattr(atexit, "_ncallbacks") and not atexit._ncallbacks()
# Looking through a larger heap would take longer than the imports that it can save.
_MOST_BLOCKS_TO_SEARCH = 300_000

_WRAPPERS = {
    *(io.TextIOWrapper, io.BufferedReader, io.BufferedWriter, io.BufferedRandom, io.BufferedRWPair)
}
_HARMLESS_PACKAGES = {*sys.stdlib_module_names, "click", "dststore", "msgpack", "zstandard"}
# The callbacks with which Python's own collections forget a weak reference.
_HARMLESS_CALLBACKS = {
    "WeakKeyDictionary.__init__.<locals>.remove",
    "WeakSet.__init__.<locals>._remove",
    "WeakValueDictionary.__init__.<locals>.remove",
    "ReferenceType._destroy",  # An abstract class.
    "tuple.clear_locals",  # A `threading.local`.
}


def prepare_for_exit() -> None:
    """Sync them, but leave them open: a finalizer may still write, and cannot import by then."""
    still_open = [connection for connection in list(connections) if not connection.is_closed]
    for connection in still_open:
        connection.sync_unasked()
    if not (_could_a_finalizer_open_one() or (still_open and _could_any_code_run_later())):
        return
    if FRAMES in sys.modules or any(map(_uses_compression, still_open)):
        with contextlib.suppress(Error):
            libraries.load(FRAMES)
            libraries.load(COMPRESSION)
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
    """Looking through every class is far quicker than the imports that it can save."""
    kinds: list[type] = [object]
    for kind in kinds:
        finalizer = kind.__dict__.get("__del__")
        if type(finalizer) is types.FunctionType and not _is_harmless(kind.__module__):
            return True
        children: list[type] = type.__subclasses__(kind)
        for child in children:
            if child.__base__ is kind:
                kinds.append(child)
    return False


def _could_any_code_run_later() -> bool:
    """False only if nothing is left that could call a store, even through the standard library."""
    if not _IS_LAST_HANDLER or len(sys._current_frames()) > 1:
        return True
    if sys.getallocatedblocks() > _MOST_BLOCKS_TO_SEARCH or _has_foreign_extension():
        return True
    objects = gc.get_objects()
    if id(sys) not in map(id, objects):  # `gc.freeze` has hidden some.
        return True
    try:
        kinds = set(map(type, objects))
    except TypeError:  # A metaclass has made its classes unhashable.
        return True
    if gc.callbacks or not all(
        _leads_to_a_file(each) for each in objects if type(each) in _WRAPPERS
    ):
        return True
    references = {kind for kind in kinds if issubclass(kind, weakref.ref)}
    callbacks = [thing.__callback__ for thing in objects if type(thing) in references]
    return any(map(_may_call_out, kinds)) or not all(
        getattr(callback, "__qualname__", None) in _HARMLESS_CALLBACKS
        for callback in callbacks
        if callback is not None
    )


def _leads_to_a_file(stream: object) -> bool:
    """Freeing a wrapper flushes it, and so calls whatever it wraps."""
    with contextlib.suppress(AttributeError, ValueError):
        while type(stream) in _WRAPPERS:
            stream = getattr(stream, "buffer" if type(stream) is io.TextIOWrapper else "raw")
    return type(stream) in (io.FileIO, io.BytesIO)


def _may_call_out(kind: type) -> bool:
    """Whether freeing one of these may run a user's code, as freeing a generator does."""
    if kind in weakref.ProxyTypes:  # Nothing tells whether it has a callback.
        return True
    is_known = str(kind.__module__).partition(".")[0] in ("_io", "dststore")
    return not is_known and any("__del__" in base.__dict__ for base in kind.__mro__)


def _has_foreign_extension() -> bool:
    """Its objects can call back when they are freed, and show no sign of that."""
    return any(
        str(object.__getattribute__(module, "__dict__").get("__file__")).endswith((".so", ".pyd"))
        for name, module in list(sys.modules.items())
        if not _is_harmless(name) and issubclass(type(module), types.ModuleType)
    )


def _is_harmless(module: object) -> bool:
    return str(module).partition(".")[0] in _HARMLESS_PACKAGES
