"""What the file says of a table, so that every writer keeps to it."""

from __future__ import annotations

from typing import Any, NamedTuple

from dststore.codec.keys import MAX_KEY_BYTES
from dststore.errors import corrupt
from dststore.fields.definition import packed
from dststore.fields.forms import NEUTRAL
from dststore.index.kinds import DEFAULT_INDEX_CODE
from dststore.storage.layout import DEFINITIONS, SETTINGS

View = Any  # It imports this module, at its first need.


class Settings(NamedTuple):
    limit: int = 0
    compress: bool = False
    dictionary: int = 0  # The digest of the one for new values.
    trained_at: int = 0  # The table's live bytes when it last tried to train one.


def settings_of(view: View, table: bytes) -> Settings:
    record = view.find(DEFINITIONS, SETTINGS + table, 0)
    if record is None:
        return Settings()
    view.version()  # Raises if an earlier release may have written without them.
    try:
        return settings_in(record.log.value(record))
    except (ValueError, TypeError):
        raise corrupt(view.nodes.memory.path, "the settings of a table are malformed") from None


def settings_in(data: bytes) -> Settings:
    settings = Settings(**NEUTRAL.decode_bytes(data))
    if not all(isinstance(each, int) and 0 <= each < 1 << 63 for each in settings):
        raise ValueError("a setting is out of range")
    return settings


def store_settings(view: View, table: bytes, settings: Settings) -> None:
    """In the writer's view."""
    if settings == settings_of(view, table):
        return
    if len(table) >= MAX_KEY_BYTES:
        raise ValueError(f"the name of a table with settings is under {MAX_KEY_BYTES:,} bytes")
    if view.keyspace(DEFINITIONS) is None:
        view.reset(DEFINITIONS, DEFAULT_INDEX_CODE)
    if any(settings):
        chosen = {name: value for name, value in settings._asdict().items() if value}
        view.writable(DEFINITIONS).put(SETTINGS + table, packed(chosen), 0)
    else:
        view.delete(DEFINITIONS, SETTINGS + table)
    view.reopen(table)
