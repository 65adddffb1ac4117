"""What the stores in tests/fixtures hold. Like those files, this only ever gets additions."""

import datetime as dt
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace
from uuid import UUID
from zoneinfo import ZoneInfo

from dststore import Foreign

FIXTURES = Path(__file__).parent / "fixtures"
YEAR_3000 = 32503680000.0

UNNAMED = {
    **{f"word {number}": number for number in range(200)},
    "": None,
    "é\0日本🙂\ud800": "é\0日本🙂\ud800",
    b"": b"",
    b"\0\1\xff": bytes(range(256)) * 10,
    0: [True, False, -1, 2**63, 1.5],
    -(2**80): 2**80,
    2**64: {"a": {(1, "b"): {2}, frozenset({3}): -(2**70)}},
    (): dt.datetime(2024, 10, 27, 2, 30, tzinfo=ZoneInfo("Europe/Paris"), fold=1),
    ("a\0", -7, (b"\1",)): [dt.date(1, 2, 3), dt.time(4, 5, 6, 7), dt.timedelta(-8, 9, 10)],
    "others": [Decimal("1.50"), UUID(int=11), Foreign("Point", {"x": 1, "y": 2})],
}
NAMED = {"expiring": {"later": 1, "never": 2}, "cleared": {"after": 3}, "empty": {}}

# From version 2 on. The fields have every form that docs/format.md lists under "Field indexes".
FORMS = [
    *(True, 1, -7, -0.0, 1.5, 2**53 + 1, 2**53 + 3, -(10**400), float("inf"), Decimal("0.1")),
    *(float("nan"), None, "", "é\0\1🙂", "t" * 256, "t" * 257, b"\0\xff", b"b" * 257),
    *(dt.date(1, 2, 3), dt.datetime(2024, 1, 2, 3), dt.timedelta(-8, 9, 10), dt.time(4, 5, 6, 7)),
    *(dt.datetime(2024, 1, 2, 3, tzinfo=ZoneInfo("Europe/Paris")), UUID(int=11)),
    *({"a": 1, "b": ["c"]}, [], [1, "a", None, [2]], ("a", dt.date(1, 2, 3)), {1}, frozenset("z")),
    Foreign("Point", {"x": 1, "y": 2}),
    SimpleNamespace(pickled=True),
]
INDEXED = {
    "forms": {
        **{number: {"form": form} for number, form in enumerate(FORMS)},
        "missing": {},
        "named": Foreign("Point", {"x": 1, "y": 2}),
        "pickled": SimpleNamespace(pickled=True),
    },
    "people": {
        "ann": {"mail": "a@x", "land": "DE", "age": 30, "home": {"town": "Ulm"}, "tags": ["a"]},
        b"bo": {"mail": "b@x", "land": "DE", "age": 41.5, "tags": ["b", "a"]},
        ("cy", 1): {"mail": None, "land": "FR", "age": 30, "home": {"town": "Pau"}, "tags": []},
        "later": {"mail": "l@x", "land": "DE", "age": 7, "home": {"town": "Ulm"}, "tags": ["b"]},
    },
    "grids": {"small": {"x": [1, 2], "y": [3]}, "wide": {"x": [*range(101)], "y": [*range(101)]}},
    "whole": {"one": 1, "two": "2"},
}
# By table, oldest first: the fields, and whether the index is unique.
FIELD_INDEXES = {
    "forms": [(("form",), False)],
    "people": [
        (("mail",), True),
        (("land", "age"), False),
        ((("home", "town"),), False),
        (("tags",), False),
        ((("tags", 0),), False),
    ],
    "grids": [(("x", "y"), False)],
    "whole": [(((),), False)],
}

# Enough for a table to train a dictionary on the way.
_DIGITS = [str(7**number)[:90] for number in range(200, 212)]
COMPRESSED = {
    "short": "a",
    "zeros": bytes(100_000),
    **{number: {"id": number, "parts": _DIGITS[number % 7 :]} for number in range(200)},
}
