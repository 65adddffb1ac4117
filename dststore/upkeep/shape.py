"""Figures on a table's tree, and a picture of its top."""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass

from dststore.codec.keys import Key, decode_key, type_name
from dststore.codec.libraries import load
from dststore.engine import expired
from dststore.engine.cursor import FRAMES, is_compressed
from dststore.engine.keyspace import clock
from dststore.engine.view import View
from dststore.index.kinds import INDEXES
from dststore.index.tree import Tree
from dststore.storage.layout import FIRST_VERSION

_DIRECTORY_NODES_SHOWN = 4
_MOST_LEVELS = 200


@dataclass(frozen=True)
class Stats:
    """A table's figures. A depth is the number of nodes that a hit visits."""

    keys: int
    index: str
    nodes: int
    mean_depth: float
    max_depth: int
    file_bytes: int
    live_bytes: int  # Of the whole file, as `file_bytes` is.
    depths: tuple[int, ...]  # How many keys lie at depth 1, 2, and so on.
    compression_ratio: float = 1.0  # The size of its values, over what they take as stored.


@dataclass(frozen=True)
class Branch:
    """A node of a tree, with what lies below it."""

    edge: str  # The link that leads here.
    key: Key | None
    label: str  # What the node stands for, where that is not a whole key.
    children: tuple[Branch, ...]
    more: bool  # Whether children are left out.


def stats(view: View, name: bytes, index_code: int, now: int, file_bytes: int) -> Stats:
    """`index_code` is for a table that does not exist."""
    live_bytes = expired.live_bytes(view, now or clock())
    keyspace = view.keyspace(name)
    if keyspace is None:
        return Stats(0, INDEXES[index_code - 1], 0, 0.0, 0, file_bytes, live_bytes, ())
    nodes = 0
    depths: Counter[int] = Counter()
    for node, depth in keyspace.tree.visits():
        nodes += 1
        if keyspace.tree.holds_key(node):
            depths[depth] += 1
    max_depth = max(depths, default=0)
    return Stats(
        keys=keyspace.count(now),
        index=INDEXES[keyspace.index_code - 1],
        nodes=nodes,
        mean_depth=sum(depth * keys for depth, keys in depths.items()) / (depths.total() or 1),
        max_depth=max_depth,
        file_bytes=file_bytes,
        live_bytes=live_bytes,
        depths=tuple(depths[depth] for depth in range(1, max_depth + 1)),
        compression_ratio=_compression_ratio(view, name, now),
    )


def _compression_ratio(view: View, name: bytes, now: int) -> float:
    is_plain = view.volume.version() == FIRST_VERSION and not view.has_definitions()
    records = None if is_plain else view.records(name, now, None, False, False)
    plain = stored = 0
    for record in () if records is None else iter(records.next, None):
        stored += record.value_length
        plain += load(FRAMES).plain_size(record) if is_compressed(record) else record.value_length
    return plain / stored if stored else 1.0


def outline(view: View, name: bytes, levels: int) -> Branch | None:
    keyspace = view.keyspace(name)
    if keyspace is None:
        return None
    tree = keyspace.tree
    if not 1 <= levels <= _MOST_LEVELS:
        raise ValueError(f"levels must be from 1 to {_MOST_LEVELS}, not {levels}")
    if not tree.count:
        return None
    painter = _Painter(tree)
    count = sum(1 for _ in tree.tops())
    if count == 1:
        return painter.branch("", next(iter(tree.tops())), levels, 0)
    in_use = ((at, top) for at, top in enumerate(tree.tops()) if any(tree.nodes.read(top).links))
    shown = itertools.islice(in_use, _DIRECTORY_NODES_SHOWN if levels > 1 else 0)
    children = tuple(painter.branch(str(at), top, levels - 1, 0) for at, top in shown)
    return Branch("", None, f"directory of {count} nodes", children, any(in_use))


class _Painter:
    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._node = tree.nodes.blank()

    def branch(self, edge: str, number: int, levels: int, spelled: int) -> Branch:
        """`spelled` is how many bytes of the key the nodes above stand for."""
        tree, node = self._tree, self._node
        tree.nodes.load(node, number)
        key = None
        if tree.holds_key(node):
            record = tree.log.read(node.entry)
            key = decode_key(tree.log.memory, record.key_at, record.key_length)
        path = tree.label(node)
        label = _readable(path, spelled) if path else "" if node.entry else "directory"
        links = [(name, link) for name, link in zip(tree.edges(), node.links, strict=False) if link]
        if levels == 1:
            return Branch(edge, key, label, (), bool(links))
        children = []
        for name, link in links:
            children.append(
                self.branch(name, link, levels - 1, len(path) if name == "=" else spelled)
            )
        return Branch(edge, key, label, tuple(children), False)


def _readable(path: bytes, start: int) -> str:
    text = path[max(start, 1) :].decode("utf-8", "backslashreplace")
    return text if start else f"({type_name(path[0])}){text}"
