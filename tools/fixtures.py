"""Write the test fixtures of the current format version. Files that exist are left alone.

python -m tools.fixtures
"""

import contextlib
import shutil
import tempfile
from pathlib import Path

import dststore
from dststore.storage.layout import VERSION
from tests.released import COMPRESSED, FIELD_INDEXES, FIXTURES, INDEXED, NAMED, UNNAMED, YEAR_3000

CODEC = dststore.Codec(keep_unknown=True, pickle=True)


def fill(db):
    """Leave every kind of record in the log."""
    fill_indexed(db)  # First, as the first index leaves the log's garbage behind.
    db.update(dict.fromkeys(["", "deleted"], "old"))
    db.update(UNNAMED)
    del db["deleted"]
    for name in [*NAMED, "dropped"]:
        db.table(name, index=db.index)["before"] = 0
        db.table(name).clear()
    db.drop_table("dropped")
    for name, items in NAMED.items():
        db.table(name).update(items)
    db.table("expiring").put("later", NAMED["expiring"]["later"], expires=YEAR_3000)
    db.table("expiring").put("gone", 0, expires=1)
    with contextlib.suppress(InterruptedError), db.transaction():
        db["rolled back"] = db[""] = 0
        raise InterruptedError
    # It stays in the file, and in the indexes, after it has expired.
    gone = {"mail": "g@x", "land": "DE", "age": 30, "tags": ["a"]}
    db.table("people").put("gone", gone, ttl=0.5)


def fill_indexed(db):
    for name, items in INDEXED.items():
        table = db.table(name, index=db.index)
        table.update(list(items.items())[::2])
        for fields, unique in FIELD_INDEXES[name]:
            table.create_index(*map(dststore.field, fields), unique=unique)
        table.update(list(items.items())[1::2])
    people = db.table("people")
    people.create_index("age")
    people.drop_index("age")
    people["later"] = people["deleted"] = {"land": "DE", "age": 1, "tags": ["a"]}
    del people["deleted"]
    people.put("later", INDEXED["people"]["later"], expires=YEAR_3000)
    db.table("dropped", index=db.index).create_index("age")
    with contextlib.suppress(InterruptedError), db.transaction():
        people.drop_index("tags")
        people.create_index("land")
        raise InterruptedError


def fill_queue(db):
    """Leave a job in every state."""
    queue = db.queue("mail", lease=10**11, attempts=1)
    queue.put("failed")
    queue.claim(0).retry()
    queue.put("claimed")
    queue.claim(0)
    queue.put("lapsed")
    db.queue("mail", lease=0).claim(0)
    queue.put("delayed", delay=10**11)
    queue.put("ready", priority=-1)
    queue.put({"urgent": True}, priority=1)


def fill_compressed(db):
    """Leave values that are plain, compressed without a dictionary, and compressed with one."""
    db.table("packed", compress=True).update(COMPRESSED)


def fill_limited(db):
    """Leave a table that has evicted keys."""
    table = db.table("bounded")
    table.set_limit(2000)
    table.update((number, bytes(100)) for number in range(30))


def keep(source, name, folder=f"v{VERSION}"):
    target = FIXTURES / folder / name
    target.parent.mkdir(exist_ok=True)
    if not target.exists():
        shutil.copy(source, target)
        print(target)


def main():
    features = {"queue": fill_queue, "compressed": fill_compressed, "limited": fill_limited}
    for name, fill_feature in features.items():
        with tempfile.TemporaryDirectory() as folder:
            with dststore.open(Path(folder, "store")) as db:
                fill_feature(db)
            keep(db.path, f"{name}.dst", "features")
    for index in dststore.INDEXES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "store")
            with dststore.open(path, index=index, codec=CODEC) as db:
                fill(db)
            keep(path, f"{index}.closed.dst")
            if index == "dst":
                with dststore.open(path) as db, db.transaction():
                    db["unfinished"] = db[""] = 0
                    db.table("people")["ann"] = {"mail": "u@x", "land": "FR", "tags": ["u"]}
                    db.table("people").create_index("age")
                    keep(path, f"{index}.crashed.dst")


if __name__ == "__main__":
    main()
