"""The file that `export` writes, which is replaced only when the new one is complete."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from dststore import system
from dststore.cli import stores
from dststore.cli.failures import Failure


@contextmanager
def writing(file: str) -> Iterator[IO[bytes]]:
    is_special = os.path.exists(file) and not os.path.isfile(file)
    if is_special or file.startswith(("/dev/std", "/dev/fd/")):
        with open(file, "ab") as stream:
            yield stream
    elif stores.is_store(file):
        raise Failure(f"{file}: this is a store, which export never overwrites; name another file")
    else:
        try:
            with _replacing(os.path.realpath(file)) as stream:
                yield stream
        except OSError as error:
            raise Failure(f"{file}: {error.strerror}") from None


@contextmanager
def _replacing(file: str) -> Iterator[IO[bytes]]:
    """Write beside the file and rename, so that a failure leaves an earlier export whole."""
    folder = os.path.dirname(file)
    draft = os.path.join(folder, f".dststore-export-{os.urandom(6).hex()}")
    try:
        with open(draft, "xb") as stream:
            with suppress(FileNotFoundError):
                shutil.copymode(file, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, file)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(draft)
    system.sync_folder(folder)
