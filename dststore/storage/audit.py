"""Tells whether the nodes of a file that was not closed are all there, so that none is rebuilt.

Each commit publishes a total over every node in the slabs. A node that did not reach the disk, or
that is newer than the log, changes that total.
"""

from __future__ import annotations

from dststore.errors import CorruptError
from dststore.primitives.process import breathe
from dststore.storage.history import History
from dststore.storage.layout import NODE_SIZE, TOTAL_MASK
from dststore.storage.nodes import Node, Nodes

_NODES_AT_A_TIME = 32768


class Audit:
    """Adds up the nodes as they were at the history's last commit, and as they are now."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._nodes = Nodes(history.log, history.end)
        self._total_at_commit = 0
        self.total_now = 0

    def adds_up(self) -> bool:
        history = self._history
        log = history.log
        expected = log.node_total(log.read_commit(history.end))
        if expected < 0 or history.is_end_void():
            return False
        node = self._nodes.blank()
        for slab in range(0, history.slabs.count, 2):
            stop = history.slabs.at(slab + 1)
            for start in range(history.slabs.at(slab), stop, _NODES_AT_A_TIME):
                if not self._add_run(node, start, min(start + _NODES_AT_A_TIME, stop)):
                    return False
        return self._total_at_commit & TOTAL_MASK == expected

    def _add_run(self, node: Node, start: int, stop: int) -> bool:
        """Returns whether the log accounts for every change to these nodes."""
        history, nodes = self._history, self._nodes
        breathe(0)
        nodes.expect_run(start, stop)
        for number in range(start, stop):
            share = nodes.peek(node, number)
            if share and node.stamp() >= history.sound_until:
                return False
            self.total_now = (self.total_now + share) & TOTAL_MASK
            if history.end <= node.stamp() < history.sound_until:
                share = self._share_at_commit(node) if number * NODE_SIZE < history.end else 0
            self._total_at_commit = (self._total_at_commit + share) & TOTAL_MASK
        return True

    def _share_at_commit(self, node: Node) -> int:
        node.hops = 0
        try:
            self._nodes.load(node, node.number)
        except CorruptError:  # It has no before-image, so it was made later.
            return 0
        return node.share()
