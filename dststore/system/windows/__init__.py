"""Windows: space, maps and syncs, and what it tells of the machine. The modules have the rest."""

from __future__ import annotations

import ctypes
import functools
import mmap
import os
import struct
import sys
import time
from collections.abc import Callable
from stat import FILE_ATTRIBUTE_COMPRESSED

assert sys.platform == "win32"  # Elsewhere, mypy skips the rest.

# ruff: noqa: E402
from dststore.primitives.process import start_writing  # noqa: F401
from dststore.system.common import (  # noqa: F401
    Doorbell,
    advise,
    doorbell_of,
    drain_disk_cache,
    drop_cached,
    has_listeners,
    is_mount_point,
    listen,
    open_unnamed,
    read_ahead,
    shared_ranges,
    unshare,
)
from dststore.system.windows import calls, locks, names
from dststore.system.windows.locks import (  # noqa: F401
    claim,
    is_claimed,
    lock_file,
    lock_folder,
    lock_in_folder,
    share_byte,
)
from dststore.system.windows.names import (  # noqa: F401
    NO_FOLLOW,
    open_file,
    rename,
    resolve,
    stat,
    tidy,
    unlink,
)
from dststore.system.windows.security import (  # noqa: F401
    read_attributes,
    remove_attribute,
    set_attribute,
)

HAS_BYTE_LOCKS = True
HAS_PAGING_HINTS = False
SYNCS_UNMAPPED_PAGES = False
SYNCS_OTHERS_STORES = False  # `FlushViewOfFile` promises only what changed in that view.
MAY_CLOSE_LATE = False

_ZEROS_AT_A_TIME = 64 << 10
_STANDARD_INFORMATION = 1
_CANNOT_SYNC_A_FOLDER = (1, calls.ACCESS_DENIED, 50, 87)  # Or not supported, in three ways.
_LONGEST_PAUSE_IN_A_FLUSH = 4.0
_REMOTE_DRIVE = 4
_TIME_OF_DAY = 3

resize_map: Callable[[mmap.mmap, int], None] | None = None


# Files


def close(fd: int) -> None:
    locks.forget(fd)
    os.close(fd)


def inode_of(file: int | str) -> tuple[int, int, int]:
    status = stat(file)
    return status.st_dev, status.st_ino, status.st_nlink


def read(fd: int, length: int, at: int) -> bytes:
    """Through a map, since `ReadFile` is not promised to see what was stored through one."""
    size = min(_sizes(fd)[1], at + length)
    if size <= at:
        return b""
    start = at - at % mmap.ALLOCATIONGRANULARITY
    with mmap.mmap(fd, size - start, access=mmap.ACCESS_READ, offset=start) as mapping:
        return mapping[at - start :]


def write(fd: int, data: bytes, at: int) -> None:
    count = ctypes.c_ulong()
    while data:
        place = calls.Position(offset=at)
        if not calls.write_file(calls.handle_of(fd), data, len(data), count, place):
            raise calls.error()
        data = data[count.value :]
        at += count.value


def at_fork(**hooks: Callable[[], object]) -> None:
    """Windows has no fork."""


# Maps


def map_file(fd: int, writable: bool) -> mmap.mmap:
    return mmap.mmap(fd, 0, access=mmap.ACCESS_WRITE if writable else mmap.ACCESS_READ)


def map_anonymous(size: int) -> mmap.mmap:
    return mmap.mmap(-1, size)


# Space


def disk_space(fd: int) -> tuple[int, int, int]:
    """A quota counts, and nobody is exempt from it."""
    free, total, path = ctypes.c_int64(), ctypes.c_int64(), calls.path_of(fd)
    folder = os.path.join(os.path.dirname(path), "")
    if not path or not calls.free_space(folder, ctypes.byref(free), ctypes.byref(total), None):
        return sys.maxsize, sys.maxsize, sys.maxsize
    return free.value, free.value, total.value


def has_holes(fd: int) -> bool:
    allocated, length = _sizes(fd)
    return allocated < length and not os.stat(fd).st_file_attributes & FILE_ATTRIBUTE_COMPRESSED


def _sizes(fd: int) -> tuple[int, int]:
    """What is allocated, and the length."""
    answer = (ctypes.c_int64 * 3)()
    if not calls.get_information(calls.handle_of(fd), _STANDARD_INFORMATION, answer, 24):
        raise calls.error()
    return answer[0], answer[1]


def allocate(fd: int, start: int, stop: int) -> None:
    """`SetEndOfFile` is not for a file that is mapped."""
    for at in range(start, stop, _ZEROS_AT_A_TIME):
        length = min(_ZEROS_AT_A_TIME, stop - at)
        write(fd, read(fd, length, at).ljust(length, b"\0"), at)


# Syncing


def sync(fd: int, mapping: mmap.mmap) -> None:
    sync_range(fd, mapping, 0, len(mapping))


def sync_range(fd: int, mapping: mmap.mmap, start: int, stop: int) -> None:
    """Not by Python's calls, which hold up other threads and hide the cause of a failure."""
    start, stop = (start, stop) if stop <= len(mapping) else (0, len(mapping))
    first, pause = ctypes.c_char.from_buffer(mapping, start), 0.001
    while not calls.flush_view(ctypes.byref(first), stop - start):
        # The system may be writing those pages itself.
        if calls.last_error() != calls.LOCK_VIOLATION or pause > _LONGEST_PAUSE_IN_A_FLUSH:
            raise calls.error()
        time.sleep(pause)
        pause *= 2
    if not calls.flush_file(calls.handle_of(fd)):
        raise calls.error()


def sync_folder(path: str) -> None:
    """Where that is refused, the next sync of a file there writes the volume's journal."""
    try:
        with names.open_handle(path, names.WRITE) as handle:
            if not calls.flush_file(handle):
                raise calls.error(path)
    except OSError as error:
        if error.winerror not in _CANNOT_SYNC_A_FOLDER:
            raise


# Permissions. A file's access list is all that counts, and only trying tells what it allows.


def chmod(fd: int, mode: int) -> None:
    pass


def chown(fd: int, user: int, group: int) -> None:
    pass


def groups_of(user: int) -> list[int] | None:
    return None


def refusal_to_create_in(folder: str) -> int:
    return 0


def has_owners_rights(path: str) -> bool:
    return True


# The machine


def boot_id() -> bytes | None:
    """The time of the start, less what setting the clock has since added to it."""
    answer = ctypes.create_string_buffer(48)
    if calls.system_information(_TIME_OF_DAY, answer, len(answer), None):
        return None
    started, shift = struct.unpack_from("<q24xq", answer)
    return b"%d" % (started - shift) if started else None


@functools.cache
def memory_limit() -> int:
    status = (ctypes.c_uint64 * 8)(64)  # It starts with its own size.
    if not calls.memory_status(status):
        raise calls.error()
    return int(status[1])


def filesystem_kind(file: int | str) -> str:
    if isinstance(file, int):
        return "local"
    drive = os.path.splitdrive(file)[0]
    is_remote = calls.drive_type(f"{drive}\\") == _REMOTE_DRIVE
    return "a network drive" if is_remote else "local"
