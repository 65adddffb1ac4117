"""Finds the secret that signs a cache's pickles. It lives with the user, never with the data."""

from __future__ import annotations

import contextlib
import os
import stat
import warnings

from dststore import Error

OF_THIS_PROCESS = os.urandom(32)
_HAS_MODES = os.name == "posix"  # On Windows, the user's folder keeps others out.
_NO_WAIT = getattr(os, "O_NONBLOCK", 0)
_warned: set[str] = set()


def find_secret(given: str | bytes | None = None) -> bytes:
    """`given`, or else DSTSTORE_SECRET, or else the user's file, which is made if it is missing."""
    if given is not None:
        return _checked(given, "the secret")
    if "DSTSTORE_SECRET" in os.environ:
        return _checked(os.fsencode(os.environ["DSTSTORE_SECRET"]), "DSTSTORE_SECRET")
    try:
        path = _path()
        if not os.path.lexists(path):
            _create(path)
        return _read(path)
    except OSError as error:
        message = (
            f"dststore cannot keep a secret in the user's configuration folder ({error}), so no "
            "other process or later run can read what this one pickles; set DSTSTORE_SECRET"
        )
        if not _warned:
            warnings.warn(message, stacklevel=2)
            _warned.add(message)
        return OF_THIS_PROCESS


def _checked(secret: object, name: str) -> bytes:
    if not isinstance(secret, (str, bytes)):
        raise TypeError(f"secret is a str or bytes, not {type(secret).__name__}")
    if not secret:
        raise ValueError(f"{name} is empty, so anyone could sign with it")
    return secret.encode("utf-8", "surrogatepass") if isinstance(secret, str) else secret


def _path() -> str:
    for folder in (os.environ.get("XDG_CONFIG_HOME", ""), os.path.expanduser("~/.config")):
        if os.path.isabs(folder):
            return os.path.join(folder, "dststore", "secret")
    raise FileNotFoundError("the user has no home")


def _create(path: str) -> None:
    """The file appears whole. Of several processes, the first to link its draft wins."""
    os.makedirs(os.path.dirname(path), 0o700, exist_ok=True)
    draft = f"{path}.{os.urandom(8).hex()}"
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        with open(descriptor, "w", encoding="ascii", newline="\n") as file:
            file.write(f"{os.urandom(32).hex()}\n")
            file.flush()
            os.fsync(descriptor)
        with contextlib.suppress(FileExistsError):
            os.link(draft, path)
    finally:
        os.unlink(draft)
    _sync(os.path.dirname(path))


def _sync(folder: str) -> None:
    """So that a power cut does not take the secret and leave what it signed."""
    with contextlib.suppress(OSError):  # Some file systems cannot sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _read(path: str) -> bytes:
    """A fault that the user can mend is an `Error`. The file is never replaced: data needs it."""
    with open(path, "rb", opener=lambda name, flags: os.open(name, flags | _NO_WAIT)) as file:
        status = os.fstat(file.fileno())
        if (_HAS_MODES and status.st_uid != os.geteuid()) or not stat.S_ISREG(status.st_mode):
            raise PermissionError(f"{path} is not a file of this user's")
        if _HAS_MODES and status.st_mode & 0o077:
            raise Error(
                f"{path} is open to other users, who could sign pickles with it; "
                "give it mode 600 with chmod, or delete it to have a new secret made"
            )
        secret = file.read().strip()
    if not secret:
        raise Error(f"{path} is empty; restore it, or delete it to have a new secret made")
    return secret
