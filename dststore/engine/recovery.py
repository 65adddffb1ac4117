"""Rebuilds the index from the log, after a power loss or in a copy of an open file.

The header says that the file is not to be trusted until the last step, so a crash on the way just
means starting again. Nothing before the end of the log is written to.
"""

from __future__ import annotations

import time

from dststore.engine.replay import replay
from dststore.engine.view import writer_view
from dststore.errors import corrupt, warn
from dststore.storage import layout
from dststore.storage.file import Scratch
from dststore.storage.history import History
from dststore.storage.volume import Volume

_LONG_REBUILD = 16 << 20
_CHUNK = 1 << 20


def recover(volume: Volume) -> None:
    """The caller holds the lock."""
    path = volume.memory.path
    is_long = volume.memory.size >= _LONG_REBUILD
    started = time.monotonic()
    if is_long:
        warn(f"{path} was not closed; rebuilding its index from {volume.memory.size >> 20} MiB")

    history = History(volume.log, volume.memory.size)
    synced = volume.header.get(layout.SYNCED)
    if history.end < max(synced, layout.LOG_START + 1):
        raise corrupt(
            path, f"its log breaks off at byte {history.sound_until}, before its last sync"
        )
    volume.fill_holes()
    volume.distrust()
    _erase_from(volume, history.sound_until)
    volume.restart(history.sound_until, history.digest)
    if history.sound_until > history.end:
        # Not erased: a process that has the file open may still need these before-images.
        volume.log.append_void(history.end)
    replay(history, writer_view(volume))
    volume.commit(False)
    volume.clear_doubt()
    volume.record_sync(volume.sync())

    if is_long:
        warn(f"{path} is rebuilt, after {time.monotonic() - started:.1f} s")


def recover_privately(volume: Volume) -> Volume:
    """A recovered copy in memory, for when the file cannot be written to."""
    size = volume.memory.size
    scratch = Scratch(volume.memory.path, size)
    for at in range(0, size, _CHUNK):
        scratch.map().write(volume.memory.read(at, min(_CHUNK, size - at)))
    copy = Volume(scratch)
    recover(copy)
    return copy


def _erase_from(volume: Volume, start: int) -> None:
    """Zero what a torn tail left, so that none of it can pass for a node or a record later."""
    memory = volume.memory
    for at in range(start, memory.size, _CHUNK):
        zeros = bytes(min(_CHUNK, memory.size - at))
        if memory.read(at, len(zeros)) != zeros:
            memory.write(at, zeros)
