"""The data sets. Every process makes the same keys and values from the same numbers."""

import random
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

try:
    from _md5 import md5  # The same digests as OpenSSL's, in half the time for a short text.
except ImportError:
    from hashlib import md5

WORD_LIST = Path("/usr/share/dict/american-english-insane")


def random_key(number):
    return md5(b"%d" % number).hexdigest()[:20].encode()


def url(number):
    digest = random_key(number).decode()
    return f"https://www.example.com/{digest[:2]}/articles/{number % 977}/{digest}.html"


@cache
def words():
    if not WORD_LIST.exists():
        raise SystemExit(f"{WORD_LIST} is missing; it is in Debian's wamerican-insane")
    shuffled = WORD_LIST.read_text(encoding="utf-8").split()
    random.Random(0).shuffle(shuffled)
    return shuffled


def word(number):
    """A new object each time, so that no contender finds a hash cached in it."""
    listed = words()
    return listed[number].encode().decode() if number < len(listed) else f"no word {number}"


def as_bytes(key):
    """The key for a peer that takes only bytes. Converting is never timed."""
    if isinstance(key, int):
        return key.to_bytes(8, "big")
    return key.encode() if isinstance(key, str) else key


def hundred_bytes(number):
    return b"%010d" % number * 10


def five_fields(number):
    return {
        "id": number,
        "name": f"user {number}",
        "email": f"user{number}@example.com",
        "score": number / 7,
        "active": number % 3 == 0,
    }


def rich(number):
    return {
        "when": datetime(2024, 1, 1) + timedelta(seconds=number),
        "points": [(number + step, step / 4) for step in range(8)],
        "tags": {"red", "green", f"tag {number % 100}"},
    }


def uneven(number):
    """Half are under 250 bytes, and one in 10,000 is of 2 to 8 MB."""
    rank = int(random_key(number)[:8], 16) / 16**8
    return hundred_bytes(number) * min(int((rank + 1e-9) ** -1.08), 80_000)


def repeated(times):
    return lambda number: hundred_bytes(number) * times


_KEYS = {
    "words": word,
    "urls": url,
    "integers": int,
    "ids": lambda number: random_key(number).decode(),
}
_VALUES = {
    "dicts": five_fields,
    "rich": rich,
    "uneven": uneven,
    "blobs": repeated(1000),
    "150 kB": repeated(1500),
    "8 MB": repeated(80_000),
}


@dataclass(frozen=True)
class Data:
    """Keys 0 to `count` are stored, in that order. Later numbers give keys that are missing."""

    name: str
    count: int

    @property
    def key(self):
        """The function from a number to its key."""
        return _KEYS.get(self.name, random_key)

    @property
    def value(self):
        return _VALUES.get(self.name, hundred_bytes)

    @property
    def serializer(self):
        """What a peer that takes only bytes needs for these values."""
        return {"dicts": "msgpack", "rich": "pickle"}.get(self.name)

    @property
    def batch(self):
        """How many values are fetched before they are checked and freed."""
        return {"blobs": 10, "150 kB": 10, "8 MB": 1}.get(self.name, 1000)
