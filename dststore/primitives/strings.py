"""Hashing and joining byte strings."""

from __future__ import annotations

_MASK = (1 << 64) - 1


def keyed_hash(data: bytes, seed: int) -> int:
    """A 64-bit hash that cannot be steered without knowing `seed`. Not cryptographic."""
    secret = _fold(seed ^ 0x243F6A8885A308D3, 0x9E3779B97F4A7C15)
    state = seed
    for start in range(0, len(data), 16):
        pair = int.from_bytes(data[start : start + 16], "little")
        state = _fold((pair & _MASK) ^ secret, (pair >> 64) ^ state)
    return _fold(state ^ len(data), 0x9E3779B97F4A7C15)


def _fold(left: int, right: int) -> int:
    product = left * right
    return (product & _MASK) ^ (product >> 64)


def prefixed(head: int, head_length: int, data: bytes) -> bytes:
    """`head` as up to 8 big-endian bytes, then `data`."""
    return head.to_bytes(head_length, "big") + data


def tagged_text(tag: int, text: str) -> bytes:
    """One byte, then `text` in UTF-8, lone surrogates included."""
    return tag.to_bytes(1, "big") + text.encode("utf-8", "surrogatepass")
