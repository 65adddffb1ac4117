"""The package's trees on bare keys: in memory, with no key encoding, locks or commits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from dststore.engine.creation import new_scratch
from dststore.index.kinds import DEFAULT_INDEX_CODE, empty_tree, index_code
from dststore.index.tree import Tree
from dststore.storage.layout import PUT
from dststore.storage.nodes import Nodes

HASH_SEED = 1


@dataclass(frozen=True)
class Depths:
    """Nodes visited by a hit. The root counts 1."""

    mean: float
    greatest: int

    @classmethod
    def of(cls, depths: Iterable[int]) -> Depths:
        listed = list(depths)
        return cls(sum(listed) / len(listed), max(listed))


def scratch_nodes() -> Nodes:
    return new_scratch("bare tree", DEFAULT_INDEX_CODE).nodes


def bare_tree(index: str) -> Tree:
    return empty_tree(index_code(index), scratch_nodes(), HASH_SEED)


def append_key(tree: Tree, key: bytes) -> int:
    """Write the record that `tree.insert` will point to, and return its offset."""
    return tree.log.append(PUT, 0, 0, key, b"")


def tree_depths(tree: Tree) -> Depths:
    return Depths.of(depth for node, depth in tree.visits() if tree.holds_key(node))
