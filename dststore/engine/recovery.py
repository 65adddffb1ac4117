"""Makes use of a file that was not closed, after a power loss or as a copy of an open one.

Its nodes are kept if they add up, and are otherwise rebuilt from the log. The header says that the
file is not to be trusted until the last step, so a crash on the way just means starting again.
Nothing before the end of the log is written to.
"""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator

from dststore.engine.replay import replay
from dststore.engine.view import View, committed_view, writer_view
from dststore.errors import corrupt, warn
from dststore.storage import layout
from dststore.storage.audit import Audit
from dststore.storage.file import Scratch
from dststore.storage.history import History
from dststore.storage.nodes import Nodes
from dststore.storage.volume import Volume

_LONG_REBUILD = 16 << 20
_CHUNK = 1 << 20


def recover(volume: Volume) -> None:
    """The caller holds the lock."""
    history = _read_history(volume)
    audit = Audit(history)
    is_whole = _is_whole(audit)
    volume.fill_holes()
    volume.distrust()
    _erase_from(volume, history.sound_until)
    if is_whole:
        volume.trust(history.end, history.sound_until, audit.total_now)
        return
    with _announced(volume):
        volume.restart(history.sound_until, history.digest)
        if history.sound_until > history.end:
            # Not erased: a process that has the file open may still need these before-images.
            volume.log.append_void(history.end)
        volume.log.append_void(volume.log.tail)  # An empty one marks all earlier nodes as unused.
        replay(history, writer_view(volume))
        volume.commit(False)
        volume.clear_doubt()
        volume.record_sync(volume.sync())


def recover_privately(volume: Volume) -> View:
    """The last commit, for when the file cannot be written to. Rebuilt nodes stay in memory."""
    history = _read_history(volume)
    if _is_whole(Audit(history)):
        return committed_view(volume, history.end)
    nodes = Nodes(volume.log, history.sound_until)
    nodes.keep_in(Scratch(volume.memory.path))
    view = View(volume, nodes, 0)
    with _announced(volume):
        replay(history, view)
    return view


def _read_history(volume: Volume) -> History:
    synced = volume.header.get(layout.SYNCED)
    history = History(volume.log, volume.memory.size, synced)
    if history.end < max(synced, layout.LOG_START + 1):
        raise corrupt(
            volume.memory.path,
            f"its log breaks off at byte {history.sound_until}, before its last sync",
        )
    return history


def _is_whole(audit: Audit) -> bool:
    return audit.adds_up()


@contextlib.contextmanager
def _announced(volume: Volume) -> Iterator[None]:
    path, size = volume.memory.path, volume.memory.size
    started = time.monotonic()
    if size >= _LONG_REBUILD:
        warn(f"{path} was not closed; rebuilding its index from {size >> 20} MiB")
    yield
    if size >= _LONG_REBUILD:
        warn(f"{path} is rebuilt, after {time.monotonic() - started:.1f} s")


def _erase_from(volume: Volume, start: int) -> None:
    """Zero what a torn tail left, so that none of it can pass for a node or a record later."""
    memory = volume.memory
    for at in range(start, memory.size, _CHUNK):
        zeros = bytes(min(_CHUNK, memory.size - at))
        volume.log.pager.expect(memory, at, at + len(zeros))
        if memory.read(at, len(zeros)) != zeros:
            memory.write(at, zeros)
