"""Builds a ternary search trie from ascending keys, with each set of siblings in one stretch.

The trie is the one that inserts would give. But inserts scatter siblings over the file, and a
search then waits for memory at every node, where here it waits about once for each set.
"""

from __future__ import annotations

from dststore.errors import corrupt
from dststore.index.tree import Loader, Tree
from dststore.index.trie_nodes import BYTE, END, EQUAL, HIGHER, LOWER, RANKS, TERMINAL, cut_run
from dststore.primitives.memory import Words
from dststore.storage.nodes import Node


class TernaryLoader(Loader):
    """Holds the sets of siblings along the path of the last key. Those left of it are stored."""

    def __init__(self, tree: Tree) -> None:
        Loader.__init__(self, tree)
        self._last_key = b""
        self._siblings: list[list[Node]] = [[]]
        self._depths = Words()  # For each set, the place in the key of its bytes.
        self._depths.push(0)
        self._reopen(tree.root)

    def _reopen(self, link: int) -> None:
        """Take back the sets along the last key of the trie. Their stored nodes become garbage."""
        while link:
            self._read_siblings(link, 256)
            last = self._last_node()
            link = last.links[EQUAL]
            if link:
                if last.links[END] <= self._depth():
                    raise corrupt(self.tree.log.memory.path, "its nodes form a loop")
                self._siblings.append([])
                self._depths.push(last.links[END])
            else:
                self._last_key = self.tree.log.key(self.tree.log.read(last.entry))

    def _read_siblings(self, link: int, rank_above: int) -> None:
        if link:
            node = self.tree.nodes.read(link)
            rank = RANKS[node.tag & BYTE]
            if rank >= rank_above:
                raise corrupt(self.tree.log.memory.path, "its nodes form a loop")
            self._read_siblings(node.links[LOWER], rank)
            self._deepest().append(node)
            self._read_siblings(node.links[HIGHER], rank)

    def add(self, key: bytes, entry: int) -> None:
        last = self._last_key
        shared = 0
        while shared < min(len(last), len(key)) and key[shared] == last[shared]:
            shared += 1
        if shared == len(key) or (shared < len(last) and key[shared] < last[shared]):
            raise corrupt(self.tree.log.memory.path, "an ordered index is out of order")
        self._store_below(shared)
        if self._depth() < shared:
            self._branch_at(shared)

        leaf = self.tree.nodes.blank()
        leaf.entry = entry
        leaf.tag = key[shared] | TERMINAL
        leaf.links[END] = len(key)
        self._deepest().append(leaf)
        self._last_key = key
        self.tree.count += 1

    def finish(self) -> None:
        self._store_below(0)
        self.tree.root = self._store_deepest()

    def _branch_at(self, depth: int) -> None:
        """Open a set under the last node, cutting its run there if it goes further."""
        node = self._last_node()
        self._siblings.append([])
        self._depths.push(depth)
        if node.links[END] > depth:
            rest = self.tree.nodes.blank()
            cut_run(node, rest, depth, self._last_key[depth])
            self._deepest().append(rest)

    def _store_below(self, depth: int) -> None:
        while self._depth() > depth:
            link = self._store_deepest()
            self._last_node().links[EQUAL] = link

    def _store_deepest(self) -> int:
        """Store a set as a treap, and return its top, which comes last."""
        self._depths.pop()
        spine: list[Node] = []  # The treap's right edge so far, whose nodes may yet get a child.
        for node in self._siblings.pop():
            node.links[LOWER] = self._store_spine(spine, RANKS[node.tag & BYTE])
            spine.append(node)
        return self._store_spine(spine, 256)

    def _store_spine(self, spine: list[Node], rank: int) -> int:
        """Store the part of the spine that ranks below `rank`, and return its top."""
        link = 0
        while spine:
            node = spine[len(spine) - 1]
            if RANKS[node.tag & BYTE] >= rank:
                break
            node.links[HIGHER] = link
            link = self.tree.nodes.add(spine.pop())
        return link

    def _depth(self) -> int:
        return self._depths.at(self._depths.count - 1)

    def _deepest(self) -> list[Node]:
        return self._siblings[len(self._siblings) - 1]

    def _last_node(self) -> Node:
        siblings = self._deepest()
        return siblings[len(siblings) - 1]
