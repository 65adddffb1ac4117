"""Counts a store's expired bytes, a part at each look, in whichever processes write to it.

Garbage never becomes live again. So the garbage at the start of a census, with the bytes of the
keys that it then finds expired, is a lower bound for good, whatever is written meanwhile.
"""

from __future__ import annotations

from dststore.compaction.estimate import Estimate
from dststore.engine.expired import expired_sizes
from dststore.engine.keyspace import clock
from dststore.engine.view import View
from dststore.index.deadlines import PLACES
from dststore.storage.layout import CENSUS_GARBAGE, CENSUS_PLACE, CENSUS_START, GARBAGE

# So a census ends before the file has grown by about the size of the smallest keys that it counts.
_BYTES_FOR_A_VISIT = 128
_FEWEST_VISITS = 1024
_MOST_VISITS = 1 << 16


def take_stock(view: View, written: int) -> Estimate:
    """`view` is the last commit, and the caller holds the lock and has `written` so many bytes."""
    estimate = Estimate(view)
    if estimate.expiring:
        visits = min(_FEWEST_VISITS + written // _BYTES_FOR_A_VISIT, _MOST_VISITS)
        unindexed = view.nodes.horizon - estimate.indexed_bytes
        estimate.deduct(_count_on(view, estimate, visits) - unindexed)
    return estimate


def _count_on(view: View, estimate: Estimate, visits: int) -> int:
    """Returns the garbage that has been counted, or a low guess if that is more."""
    header, tail = view.volume.header, view.nodes.horizon
    start, place, garbage = map(header.hint, (CENSUS_START, CENSUS_PLACE, CENSUS_GARBAGE))
    if not 0 < place < PLACES or not garbage <= start <= tail:
        start, place, garbage = tail, 0, max(tail - estimate.indexed_bytes, 0)
    sizes, stop = expired_sizes(estimate.expiring, clock(), place, visits, start)
    garbage = min(garbage + sum(sizes), start)
    known = min(max(header.hint(GARBAGE), garbage), tail)
    header.set(CENSUS_PLACE, 0)  # A kill among these must not count a part twice.
    header.set(GARBAGE, known)
    header.set(CENSUS_START, start)
    header.set(CENSUS_GARBAGE, garbage)
    header.set(CENSUS_PLACE, stop % PLACES)
    return max(known, garbage + _without_outliers(sizes) * (PLACES - stop) // (stop - place))


def _without_outliers(sizes: list[int]) -> int:
    """The sum, with the largest eighth cut down: a few large values say nothing of the rest."""
    sizes.sort()
    kept = len(sizes) * 7 // 8
    return sum(sizes[:kept]) + (len(sizes) - kept) * sizes[kept - 1] if kept else 0
