"""Holds `salvage` to what the records that escaped the damage say."""

from collections import Counter

import dststore
from dststore.codec.keys import encode_key
from dststore.fields.definition import TAG
from dststore.storage import layout
from tests.damage import anatomy
from tests.damage.specimens import SEARCHES, contents, table_of


class Ledger:
    """Which records of a sound specimen decide the fate of each key."""

    def __init__(self, specimen):
        self._specimen = specimen
        image = specimen.image
        self.records = list(anatomy.records(image))
        self._last_change = {}  # By table and key.
        self._table_records = {}  # By table, the latest.
        self._voids = {}  # By table and key, the records that roll back a later change to it.
        voids = [record for record in self.records if record.kind == layout.VOID]
        keys = {encode_key(key): key for key in specimen.ever_written}
        names = {0: None}
        for record in self.records:
            raw_key = image[record.key_at : record.key_end]
            if raw_key[:1] in (layout.DEFINITIONS, TAG):  # Field indexes are built anew.
                continue
            if record.kind == layout.TABLE:
                names[record.at] = raw_key.decode() or None
                self._table_records[names[record.at]] = record
            elif record.kind in (layout.PUT, layout.DELETE):
                place = names[record.table], keys[raw_key]
                undoing = [v for v in voids if anatomy.word(image, v.at + 8) <= record.at < v.at]
                self._voids[place] = [*self._voids.get(place, []), *undoing] if undoing else []
                if not undoing:
                    self._last_change[place] = record

    def judge(self, damaged, salvaged):
        """Returns how many intact entries there were, all of which are in `salvaged`."""

        def is_intact(record):
            return damaged[record.at : record.end] == self._specimen.image[record.at : record.end]

        for table in salvaged.values():
            for key, value in table.items():
                assert value in self._specimen.ever_written.get(key, ()), f"{key!r} is invented"

        intact = 0
        for (name, key), record in self._last_change.items():
            # Without the record that voids it, a write that was rolled back passes for a real one.
            if not is_intact(record) or not all(map(is_intact, self._voids[name, key])):
                continue
            expected = self._specimen.tables.get(name, {}).get(key)
            if name is None or is_intact(self._table_records[name]):
                found = salvaged.get(name, {}).get(key)
            elif expected is not None:
                found = salvaged.get(f"lost-table-{record.table}", {}).get(key)
            else:
                continue
            assert found == expected, f"salvage has {found!r:.99} for {key!r} of table {name}"
            intact += expected is not None
        return intact


def searched_indexes(db):
    """The field indexes by table, each of which has given the right answer to a search."""
    indexes = {name: table_of(db, name).indexes() for name in [None, *db.tables()]}
    for name, values in contents(db).items():
        for fields in SEARCHES.keys() & {index.fields for index in indexes[name]}:
            condition, test = SEARCHES[fields]
            found = table_of(db, name).find(condition)
            assert "index on" in found.explain()
            assert dict(iter(found)) == {key: value for key, value in values.items() if test(value)}
    return {name: listed for name, listed in indexes.items() if listed}


def examine_salvage(specimen, ledger, path):
    damaged = path.read_bytes()
    target = path.with_suffix(".salvaged")
    try:
        report = dststore.salvage(path, target)
    except dststore.NotAStoreError:
        assert not target.exists()
        assert ledger.judge(damaged, {}) == 0
        return Counter({"files with no trace of a store left": 1})
    finally:
        assert path.read_bytes() == damaged, "salvage changed its source"
    with dststore.open(target, "r") as db:
        assert db.check() == [], "salvage wrote an unsound store"
        salvaged = contents(db)
        indexes = searched_indexes(db)
    target.unlink()
    assert report.keys == sum(map(len, salvaged.values()))
    assert report.damaged or salvaged == specimen.tables, "salvage lost something in silence"
    assert report.damaged or indexes == specimen.field_indexes, "salvage lost an index in silence"
    return Counter({"intact entries, all salvaged": ledger.judge(damaged, salvaged)})
