"""The handles in tests/fixtures/pickles, each file of which was written by the commit it names."""

import dataclasses
import fractions
import pickle

import dststore

PLACEHOLDER = "/tmp/pickled-store"


@dataclasses.dataclass
class Point:
    x: int


def pickled(protocol):
    codec = dststore.Codec(keep_unknown=True)
    codec.register(Point, name="point")
    codec.register(fractions.Fraction, str, fractions.Fraction)
    with (
        dststore.open(PLACEHOLDER, "n", timeout=0.003, codec=codec) as db,
        dststore.open(PLACEHOLDER, "r") as reader,
    ):
        return pickle.dumps((db, db.table("é", index="tst"), reader), protocol)
