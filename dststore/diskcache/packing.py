"""Keys, values and tags as plain data, which a table can read without running anything.

A key or a value is stored as a form and a payload:

    PLAIN       a text, bytes or a number, as it is
    INLINE      a small dict, list or tuple of the simplest types, as it is
    PACKED      what a `Codec` without pickle makes of an everyday value
    ROW         the mode, the file's name, the file's bytes and the value, as `Disk.store` gave them
    SIGNED      a signature and a pickle
    SIGNED_ROW  a signature and a packed row of MODE_PICKLE, which holds a file or is not bytes
"""

from __future__ import annotations

import contextlib
import datetime
import hashlib
import io
import os
import pickle
import tempfile
from typing import Any

from dststore import Codec, Error
from dststore.diskcache.constants import MODE_BINARY, MODE_PICKLE, MODE_RAW
from dststore.diskcache.disk import INT_LIMIT, Disk, is_raw
from dststore.diskcache.signing import Signer

PLAIN, INLINE, PACKED, ROW, SIGNED, SIGNED_ROW = range(6)
LONGEST_KEY = 4096  # A longer one is stored under its digest.

# An inline value is decoded whenever its entry is, even to be overwritten, so it must be small.
_MOST_INLINE_PARTS, _LONGEST_INLINE_TEXT = 32, 256
_INLINE_SCALARS = frozenset({type(None), bool, int, float})


def _refuse(kind: type, base: type) -> None:
    raise TypeError(f"a {kind.__name__} would come back as a {base.__name__}")


_CODEC = Codec()
# Shows whether a value needs pickle. What it signs is never stored, so it refuses every pickle.
_TRIAL = Codec(pickle=True, secret=os.urandom(32)).knowing(None, on_type_change=_refuse)
_PICKLE_MARK = b"dststore.signed"
# Any other class needs pickle, so its instances are spared the trial.
_EVERYDAY_MODULES = frozenset(
    {"builtins", "datetime", "decimal", "fractions", "numpy", "os", "time", "uuid"}
    | {"pathlib", "pathlib._local"}
)


class Packer:
    """Goes through the `Disk` only where a subclass has changed what it does."""

    def __init__(self, directory: str, disk: Disk, signer: Signer) -> None:
        self._directory, self._disk, self.signer = directory, disk, signer
        kind = type(disk)
        self._has_own_keys = kind.put is not Disk.put or kind.get is not Disk.get
        self._has_own_values = kind.store is not Disk.store or kind.fetch is not Disk.fetch
        self.is_standard = not (self._has_own_keys or self._has_own_values)

    # Keys

    def slot(self, key: Any) -> Any:
        """The table's key for the cache's key."""
        stored, raw = self._disk.put(key)
        stored = _column(stored)
        if not raw:
            return _digest("pickle", stored)
        if isinstance(stored, (str, bytes)):
            return stored if len(stored) <= LONGEST_KEY else _digest("long", stored)
        if isinstance(stored, float):
            is_whole = stored.is_integer() and -INT_LIMIT <= stored < INT_LIMIT
            return int(stored) if is_whole else (stored.hex(),)
        return stored

    def pack_key(self, key: Any, slot: Any) -> list[Any] | None:
        """The form and payload of a key that its slot does not show."""
        if slot is key:
            return None
        stored, raw = self._disk.put(key)
        if raw:
            stored = _column(stored)
            return None if type(stored) is type(slot) else [PLAIN, stored]
        packed = None if self._has_own_keys else _packed(key)
        return list(self._signed(key, stored)) if packed is None else [PACKED, packed]

    def unpack_key(self, slot: Any, packed: list[Any] | None) -> Any:
        form, payload = packed or (PLAIN, slot)
        if form == PLAIN:
            return self._disk.get(payload, True)
        if form == PACKED:
            key = _TRIAL.loads(payload)
            return self._disk.get(*Disk.put(self._disk, key)) if self._has_own_keys else key
        return self._disk.get(self._row(form, payload)[3], False)

    def rank(self, key: Any) -> tuple[int, Any, bool]:
        """Sorts keys as diskcache does: numbers, texts, and then bytes and pickles together."""
        stored, raw = self._disk.put(key)
        stored = _column(stored)
        if isinstance(stored, (str, bytes)):
            return 2 if isinstance(stored, str) else 3, stored, raw
        return (1, stored, raw) if stored == stored else (0, 0, raw)

    # Values

    def pack(self, value: Any, read: bool, key: Any) -> tuple[int, Any]:
        if self._has_own_values:
            _, mode, name, stored = self._disk.store(value, read, key=key)
            content = None if name is None else self._take_file(name)
            if mode == MODE_PICKLE:
                return self._signed(value, stored, name, content)
            if mode == MODE_RAW and name is None:
                return PLAIN, _column(stored)
            return ROW, [mode, name and os.fspath(name), content, _column(stored)]
        if read:
            content = b"".join(iter(lambda: value.read(1 << 22) or b"", b""))
            return ROW, [MODE_BINARY, "read.val", content, None]
        kind = type(value)
        if (kind is dict or kind is list or kind is tuple) and _fits_inline(value):
            return INLINE, value
        if kind.__module__ in _EVERYDAY_MODULES:
            if is_raw(value):
                return PLAIN, value
            if (packed := _packed(value)) is not None:
                return PACKED, packed
        return self._signed(value, pickle.dumps(value, self._disk.pickle_protocol))

    def unpack(self, form: int, payload: Any, read: bool = False) -> Any:
        if form == SIGNED and not self._has_own_values:
            return pickle.loads(self.signer.verified(SIGNED, payload))
        if form == PLAIN:
            return self._disk.fetch(MODE_RAW, None, payload, read)
        if form in (PACKED, INLINE):
            value = _TRIAL.loads(payload) if form == PACKED else payload
            if self._has_own_values:
                return self._disk.fetch(MODE_PICKLE, None, pickle.dumps(value), read)
            return value
        mode, name, content, stored = self._row(form, payload)
        if name is None:
            return self._disk.fetch(mode, None, stored, read)
        if mode == MODE_BINARY and type(self._disk).fetch is Disk.fetch:
            return io.BytesIO(content) if read else content
        # In a folder of this user's alone, so that nobody can change what has been verified.
        with tempfile.TemporaryDirectory(prefix="dststore-") as folder:
            path = os.path.join(os.path.realpath(folder), os.path.basename(name))
            with open(path, "xb") as file:
                file.write(content)
            try:
                name = os.path.relpath(path, os.path.realpath(self._directory))
            except ValueError:  # It is on another drive.
                name = path
            return self._disk.fetch(mode, name, stored, read)

    def verify(self, form: int, payload: Any) -> None:
        """Raise `SignatureError` if `unpack` would."""
        if form == SIGNED:
            self.signer.verified(SIGNED, payload)
        elif form not in (PLAIN, INLINE, PACKED):
            self._row(form, payload)

    def _row(self, form: int, payload: Any) -> Any:
        if form == SIGNED:
            return MODE_PICKLE, None, None, bytes(self.signer.verified(SIGNED, payload))
        if form != ROW:
            return _CODEC.loads(self.signer.verified(SIGNED_ROW, payload))
        row = list(payload)
        if row[0] == MODE_PICKLE:
            raise self.signer.refusal("since it is not signed")
        return row

    def _signed(
        self, original: Any, stored: Any, name: str | None = None, content: bytes | None = None
    ) -> tuple[int, bytes]:
        if not self.signer.can_pickle:
            raise TypeError(
                f"this {type(original).__name__} can be stored as it is only by pickle, "
                "and the cache was opened with pickle=False"
            )
        if name is None and type(stored) is bytes:
            return SIGNED, self.signer.sign(SIGNED, stored)
        row = [MODE_PICKLE, name and os.fspath(name), content, _column(stored)]
        return SIGNED_ROW, self.signer.sign(SIGNED_ROW, _CODEC.dumps(row))

    def _take_file(self, name: str) -> bytes:
        """A file moves into its entry, so that it counts towards the limit and goes with it."""
        with open(os.path.join(self._directory, name), "rb") as file:
            content = file.read()
        Disk.remove(self._disk, name)
        with contextlib.suppress(OSError):
            while (name := os.path.dirname(name)) and not os.path.isabs(name):
                os.rmdir(os.path.join(self._directory, name))
        return content


def pack_tag(tag: Any) -> Any:
    """A date becomes text, as it does in SQLite."""
    return str(tag) if isinstance(tag, datetime.date) else _column(tag)


def _column(value: Any) -> Any:
    """The value as one of the types of a column."""
    if value is None or is_raw(value):
        return value
    if isinstance(value, (bytes, bytearray, memoryview)):
        return bytes(value)
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, (int, float)):
        return int(value) if isinstance(value, int) else float(value)
    raise TypeError(
        "a tag, and what a Disk stores, must be None, a number, a str or bytes, "
        f"not {type(value).__name__}"
    )


def _digest(kind: str, stored: Any) -> tuple[str, bytes]:
    return kind, hashlib.sha256(_CODEC.dumps(stored)).digest()


def _fits_inline(value: Any) -> bool:
    """Whether it is small, has only types that every table gives back, and no container twice."""
    parts, seen = [value], set()
    for part in parts:
        kind = type(part)
        if kind is str or kind is bytes:
            if len(part) > _LONGEST_INLINE_TEXT:
                return False
        elif kind not in _INLINE_SCALARS:
            is_container = kind is dict or kind is list or kind is tuple
            if not is_container or len(parts) + len(part) > _MOST_INLINE_PARTS or id(part) in seen:
                return False
            seen.add(id(part))
            parts += part
            if kind is dict:
                parts += part.values()
    return True


def _packed(value: Any) -> bytes | None:
    """The value's bytes, if it comes back from them exactly and without pickle."""
    if type(value).__module__ not in _EVERYDAY_MODULES:
        return None
    try:
        packed = _TRIAL.dumps(value)
        if _PICKLE_MARK in packed:
            _CODEC.loads(packed)  # Raises, unless the mark was only a part of some text.
    except (TypeError, Error):
        return None
    return packed
