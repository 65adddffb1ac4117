"""The classes that users extend to serialize keys and values in their own way.

They sign nothing. `Packer` signs what they pickle, and verifies it before it hands it back.
"""

from __future__ import annotations

import contextlib
import io
import json
import os
import pickle
import shutil
import struct
import zlib
from typing import Any

from dststore.diskcache.constants import MODE_BINARY, MODE_PICKLE, MODE_RAW, MODE_TEXT, UNKNOWN

INT_LIMIT = 1 << 63


def is_raw(value: object) -> bool:
    """Whether diskcache keeps this as it is, in a column."""
    if type(value) is int:
        return -INT_LIMIT <= value < INT_LIMIT
    return type(value) is str or type(value) is bytes or type(value) is float


class Disk:
    """Turns keys and values into the fields that a cache stores, and back."""

    def __init__(self, directory: str, min_file_size: int = 0, pickle_protocol: int = 0) -> None:
        self._directory = directory
        self.min_file_size = min_file_size
        self.pickle_protocol = pickle_protocol

    def hash(self, key: Any) -> int:
        """A number for the key that is the same in every process."""
        stored, _ = self.put(key)
        if isinstance(stored, int):
            return stored % 0xFFFFFFFF
        if isinstance(stored, float):
            return zlib.adler32(struct.pack("!d", stored))
        if isinstance(stored, str):
            return zlib.adler32(stored.encode("utf-8", "surrogatepass"))
        return zlib.adler32(stored)

    def put(self, key: Any) -> tuple[Any, bool]:
        """What stands for the key, and whether that is the key itself and not a pickle."""
        if is_raw(key):
            return key, True
        pickler = pickle.Pickler(file := io.BytesIO(), self.pickle_protocol)
        pickler.fast = True  # Without a memo, equal parts pickle alike whether shared or not.
        try:
            pickler.dump(key)
        except (ValueError, RecursionError):  # A cycle needs the memo.
            return pickle.dumps(key, self.pickle_protocol), False
        return file.getvalue(), False

    def get(self, key: Any, raw: bool) -> Any:
        """The key that `put` gave these for."""
        return key if raw else pickle.loads(key)

    def store(self, value: Any, read: bool, key: Any = UNKNOWN) -> tuple[int, int, str | None, Any]:
        """The size of a file, a mode, the file's name, and what is stored beside the file."""
        if read:
            name, path = self.filename(key, value)
            with open(path, "wb") as file:
                shutil.copyfileobj(value, file)
                return file.tell(), MODE_BINARY, name, None
        if is_raw(value):
            return 0, MODE_RAW, None, value
        return 0, MODE_PICKLE, None, pickle.dumps(value, self.pickle_protocol)

    def fetch(self, mode: int, filename: str | None, value: Any, read: bool) -> Any:
        """The value that `store` gave these for, or with `read`, maybe a file that holds it."""
        if filename is not None and value is None:
            path = os.path.join(self._directory, filename)
            if read and mode == MODE_BINARY:
                return open(path, "rb")
            with open(path, "rb") as file:
                value = file.read()
            if mode == MODE_TEXT:
                return value.decode("utf-8")
        if mode == MODE_PICKLE:
            return pickle.loads(value)
        if read and type(value) is bytes and len(value) >= self.min_file_size:
            return io.BytesIO(value)
        return value

    def filename(self, key: Any = UNKNOWN, value: Any = UNKNOWN) -> tuple[str, str]:
        """A new name for `store` to write to, within the directory and in full."""
        name = f"{os.urandom(16).hex()}.val"
        return name, os.path.join(self._directory, name)

    def _write(self, full_path: str, iterator: Any, mode: str, encoding: str | None = None) -> int:
        """Subclasses that were written for diskcache call this."""
        os.makedirs(os.path.dirname(full_path), exist_ok=True)
        with open(full_path, mode, encoding=encoding) as file:
            return sum(map(file.write, iterator))

    def remove(self, file_path: str) -> None:
        """Delete a file of the directory, if that can be done."""
        with contextlib.suppress(OSError):
            os.remove(os.path.join(self._directory, file_path))


class JSONDisk(Disk):
    """Keeps keys and values as JSON, compressed by zlib."""

    def __init__(self, directory: str, compress_level: int = 1, **kwargs: Any) -> None:
        super().__init__(directory, **kwargs)
        self.compress_level = compress_level

    def put(self, key: Any) -> tuple[Any, bool]:
        return super().put(self._compressed(key))

    def get(self, key: Any, raw: bool) -> Any:
        return json.loads(zlib.decompress(super().get(key, raw)))

    def store(self, value: Any, read: bool, key: Any = UNKNOWN) -> tuple[int, int, str | None, Any]:
        return super().store(value if read else self._compressed(value), read, key=key)

    def fetch(self, mode: int, filename: str | None, value: Any, read: bool) -> Any:
        data = super().fetch(mode, filename, value, read)
        return data if read else json.loads(zlib.decompress(data))

    def _compressed(self, value: Any) -> bytes:
        return zlib.compress(json.dumps(value).encode(), self.compress_level)
