"""`compact()`, which copies beside the writers and takes a turn only to start and to finish."""

from __future__ import annotations

import itertools

from dststore.errors import Error, forget_frames
from dststore.sharing.connection import Connection
from dststore.sharing.file import StoreFile
from dststore.sharing.steps import Call
from dststore.sharing.turns import Block
from dststore.upkeep.progress import Meter, Progress

# Writers of the first release do not slow down, and may replace the file themselves. After this
# many turns that came too late, or this many new starts, writers wait for whatever is left.
_MOST_TURNS = 4
_MOST_STARTS = 2


def compact(
    connection: Connection, bound: Block | None, conversions: dict[bytes, int], progress: Progress
) -> None:
    if connection.is_in_transaction(bound):
        raise Error(f"{connection.path} cannot be compacted inside a transaction; end it first")
    try:
        with connection.holding_off_close():
            for start in itertools.count():
                if _compact_once(connection, conversions, progress, start < _MOST_STARTS):
                    break
    except OSError as error:
        forget_frames(error)
        connection.refuse_if_closed()  # By another thread, which is then the cause.
        raise
    connection.let_go_of_replaced_file()
    Meter(progress, 1).finish()


def _compact_once(
    connection: Connection, conversions: dict[bytes, int], progress: Progress, is_beside: bool
) -> bool:
    """Returns `False` if something else replaced the file meanwhile."""
    start = Call(StoreFile.ready_to_compact)
    connection.write(None, start)
    file: StoreFile = start.result
    with file.compaction(conversions, connection.timeout) as compaction:
        total = compaction.effort_left(file.latest())
        meter = Meter(progress, total)

        def install(locked: StoreFile) -> bool | None:
            if not locked.is_same_file(file):
                return False
            if not compaction.is_nearly_done(locked.latest(), 2) and turn < _MOST_TURNS:
                return None
            compaction.install(locked.latest())
            return True

        turn = 0 if is_beside else _MOST_TURNS
        while not file.is_outdated():
            turn += 1
            if is_beside:
                compaction.catch_up(file.latest, meter, total)
            end = Call(install)
            connection.write(None, end)
            if end.result is not None:
                return bool(end.result)
    return False
