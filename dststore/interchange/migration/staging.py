"""A hidden folder in which the target is made, and the step that puts it in place."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import stat
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress

import dststore
from dststore import Error, NotAStoreError, system
from dststore.storage import layout
from dststore.storage.draft import Target, draft_path
from dststore.system.permissions import permissions_for_copy

_TIMEOUT = 30.0
_ONLY_A_FOLDER = getattr(os, "O_DIRECTORY", 0)
_INSTALLS = "installs.json"


@contextmanager
def hidden_folder(target: str) -> Iterator[str]:
    """An empty, private folder beside `target`. What a killed migration left is removed."""
    folder = draft_path(f"{target}.migration")
    try:
        with suppress(FileExistsError):
            os.mkdir(folder, 0o700)
        descriptor = system.open_file(folder, os.O_RDONLY | _ONLY_A_FOLDER | system.NO_FOLLOW)
    except OSError as error:
        raise Error(
            f"{os.path.dirname(target)}: {error.strerror}; name a TARGET in a folder that you can "
            "write to"
        ) from None
    try:
        _take(descriptor, folder, target)
        try:
            _undo_installs(folder)
            for entry in list(os.scandir(folder)):
                (shutil.rmtree if entry.is_dir(follow_symlinks=False) else os.unlink)(entry.path)
            yield folder
        finally:
            _undo_installs(folder)
            shutil.rmtree(folder, ignore_errors=True)
    finally:
        system.close(descriptor)


def _take(descriptor: int, folder: str, target: str) -> None:
    status = os.fstat(descriptor)
    if hasattr(os, "geteuid") and status.st_uid != os.geteuid():
        raise Error(f"{folder} is another user's; remove it, unless they are migrating")
    with suppress(BlockingIOError, FileNotFoundError):
        system.lock_folder(descriptor)
        if os.path.samestat(status, system.stat(folder)) and not os.path.islink(folder):
            return
    raise Error(f"{target} is being written by another migration")


def has_data(path: str, ignored: Collection[str] = ()) -> bool:
    """Whether there is a store with keys outside the `ignored` tables. Refuses any other file."""
    if not os.path.lexists(path):
        return False
    if stat.S_ISREG(os.lstat(path).st_mode):
        with suppress(NotAStoreError), dststore.open(path, "r") as db:
            names = [name for name in db.tables(hidden=True) if name not in ignored]
            return any(map(len, [db, *map(db.table, names)]))
    raise Error(f"{path} exists, and is not a store; name another TARGET")


def share_like(draft: str, original: str) -> None:
    """Give a file or a folder the owner and the permissions of the one whose data it holds."""
    with ExitStack() as stack:
        stack.callback(system.close, new := system.open_file(draft, os.O_RDONLY))
        stack.callback(system.close, old := system.open_file(original, os.O_RDONLY))
        permissions = permissions_for_copy(new, os.fstat(old), old)
        permissions.mode &= 0o7777 if os.path.isdir(draft) else 0o666
        permissions.mode |= stat.S_IWUSR
        permissions.give_to(new)


def install(draft: str, target: str, refuse_occupied: Callable[[str], object]) -> None:
    """Move a closed store into place. Programs that have an empty one open there move to it."""
    with Target(target) as old:
        old.lock(_TIMEOUT)
        refuse_occupied(target)  # Under the lock, so that no write can come after it.
        if old.header is not None:
            old.header.set(layout.NOTICE, layout.LEAVING)
        system.rename(draft, target)
        system.sync_folder(os.path.dirname(target))


def install_all(
    folder: str, targets: dict[str, str], refuse_occupied: Callable[[str], object]
) -> None:
    """Install each draft at its target, in order.

    Several renames are not one step. So a list in the hidden `folder` lets this migration, or
    after a kill the next, take back those that were made without the last.
    """
    record = os.path.join(folder, _INSTALLS)
    *others, last = targets
    with open(f"{record}.new", "w", encoding="ascii") as file:
        digests = {targets[draft]: _digest(draft) for draft in others}
        json.dump({"last": last, "digests": digests}, file)
        file.flush()
        os.fsync(file.fileno())
    os.replace(f"{record}.new", record)
    system.sync_folder(folder)
    for draft, target in targets.items():
        install(draft, target, refuse_occupied)


def _undo_installs(folder: str) -> None:
    """A store that a program has written to since is left where it is."""
    record = os.path.join(folder, _INSTALLS)
    if not os.path.exists(record):
        return
    with open(record, encoding="ascii") as file:
        installs = json.load(file)
    if os.path.exists(installs["last"]):
        for target, digest in installs["digests"].items():
            if os.path.isfile(target) and _digest(target) == digest:
                system.unlink(target)
    os.unlink(record)


def _digest(path: str) -> str:
    """Of the log. Merely opening a store can change its header."""
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        file.seek(layout.LOG_START)
        while piece := file.read(1 << 20):
            digest.update(piece)
    return digest.hexdigest()
