"""The indexes by name. A file records an index as its place in `INDEXES`, counted from 1."""

from __future__ import annotations

import functools
from collections.abc import Callable

from dststore.codec.libraries import Late
from dststore.hints import TYPE_CHECKING
from dststore.index.digital import DigitalTree
from dststore.index.digits import BitsFromLeft, BitsFromRight
from dststore.index.hashed import HashedTree
from dststore.index.tree import Tree
from dststore.storage.nodes import Nodes

if TYPE_CHECKING:
    from dststore.index import sorted as sorted_tree
    from dststore.index import ternary
else:
    sorted_tree = Late("dststore.index.sorted")
    ternary = Late("dststore.index.ternary")

INDEXES = ("dst", "tst", "sorted", "dst-msb", "dst-lsb")
DEFAULT_INDEX_CODE = 1


def index_code(name: object) -> int:
    if name not in INDEXES:
        raise ValueError(f"there is no index {name!r}; choose one of {', '.join(INDEXES)}")
    return INDEXES.index(name) + 1


@functools.cache  # Each new view asks, and a name in a late module is slow to look up.
def _ordered_kind(code: int) -> Callable[[Nodes, int], Tree]:
    return ternary.TernaryTrie if code == 2 else sorted_tree.SortedTree


def empty_tree(code: int, nodes: Nodes, seed: int) -> Tree:
    if code == 1:
        return HashedTree(nodes, seed)
    if code in (2, 3):
        return _ordered_kind(code)(nodes, seed)
    return DigitalTree(nodes, seed, BitsFromLeft() if code == 4 else BitsFromRight())
