"""The ternary search trie, on the bytes of the key.

A node stands for a run of bytes, of which it holds only the first and where the run ends. The rest
can be read from its entry, whose key passes through the node. So a key's own tail and a stretch
that many keys share each cost one node, and a search skips them and compares once, at its end.

Invariants:

1. A terminal node's entry is the key that ends with it. Any other node's may be an old record.
2. A node that is not terminal leads to at least two siblings, so there are under 2 nodes a key.
3. Siblings form a treap whose ranks are a fixed function of the byte. Their shape thus depends on
   which bytes there are, and not on the order in which they came.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dststore.codec.keys import is_int_tag
from dststore.errors import corrupt
from dststore.index.query import ALL, NO, Query
from dststore.index.ternary_loader import TernaryLoader
from dststore.index.tree import Loader, Tree, Walk
from dststore.index.trie_nodes import BYTE, END, EQUAL, HIGHER, LOWER, RANKS, TERMINAL, cut_run
from dststore.primitives.memory import Words
from dststore.storage.layout import LINK_MASK, MIXER, WORD_MASK
from dststore.storage.log import Record
from dststore.storage.nodes import Node, Nodes

# A loaded trie has a node's lower siblings and descendants just before it.
_NODES_FETCHED = 20
_SEARCHES_BEFORE_SHORTCUTS = 1024
_MOST_SHORTCUTS = 16384
_LEAD = 3  # How many bytes choose a shortcut.


class TernaryTrie(Tree):
    """A shortcut is one word: a key's lead, the link where it arrives, and 4 bits of depth there.

    The lead follows the `_stem`, which all keys share.
    """

    def __init__(self, nodes: Nodes, seed: int) -> None:
        Tree.__init__(self, nodes, seed)
        self._stem = 0
        self._forget_shortcuts()

    def _forget_shortcuts(self) -> None:
        """Call before any change."""
        self._searches = 0
        self._shortcuts: Words | None = None

    def find(self, key: bytes) -> Record | None:
        node = self.nodes.blank()
        link = self._top(key)
        depth = 0
        lead = self._lead_of(key)
        shortcuts = self._shortcuts
        if shortcuts is not None and lead >= 0:
            shortcut = shortcuts.at(_place_of(lead, shortcuts))
            if shortcut >> 39 == lead and self._stem + (shortcut & 15) < len(key):
                link, depth, lead = shortcut >> 4 & LINK_MASK, self._stem + (shortcut & 15), -1
                self._prefetch_siblings(link, key, depth)
        while link:
            self.nodes.load(node, link)
            side = _side(key[depth], node)
            link = node.links[side]
            if side == EQUAL:
                depth = node.links[END]
                if depth >= len(key):
                    return self._match(node, key)
                self._prefetch_siblings(link, key, depth)
                self.log.memory.prefetch(node.entry, 1)  # Likely on the page of the one sought.
                if shortcuts is not None and lead >= 0 and depth >= self._stem + _LEAD:
                    skipped = depth - self._stem
                    if skipped <= 15:
                        shortcuts.put(_place_of(lead, shortcuts), lead << 39 | link << 4 | skipped)
                    lead = -1
        return None

    def _lead_of(self, key: bytes) -> int:
        """-1 if there are no shortcuts for it."""
        if self._shortcuts is None:
            self._searches += 1
            if self._searches == _SEARCHES_BEFORE_SHORTCUTS:
                self._make_shortcuts()
            return -1
        stem = self._stem
        return key[stem] << 16 | key[stem + 1] << 8 | key[stem + 2] if len(key) > stem + 2 else -1

    def _make_shortcuts(self) -> None:
        top = self.nodes.read(self.root) if self.root else self.nodes.blank()
        self._stem = 0 if top.links[LOWER] or top.links[HIGHER] else top.links[END]
        shortcuts = Words()
        for _ in range(min(self.count // 4 + 1, _MOST_SHORTCUTS)):
            shortcuts.push(-1)
        self._shortcuts = shortcuts

    def _prefetch_siblings(self, top: int, key: bytes, depth: int) -> None:
        if depth == len(key) - 1 and is_int_tag(key[0]):
            self._prefetch_path(top, key[depth])
        else:
            self.nodes.prefetch_back(top, _NODES_FETCHED)

    def _prefetch_path(self, top: int, byte: int) -> None:
        """Consecutive integers end in all 256 bytes, and a loader puts each in a known place."""
        number, bit = top - 1, 128
        self.nodes.prefetch_back(top, 2)
        while bit > 1:
            number -= 1 if byte & bit else bit
            self.nodes.prefetch(number)
            bit >>= 1

    def insert(self, key: bytes, entry: int) -> Record | None:
        self._forget_shortcuts()
        node = self.nodes.blank()
        link = self._top(key)
        parent = side = depth = 0
        while link:
            self.nodes.load(node, link)
            if RANKS[key[depth]] > RANKS[node.tag & BYTE]:
                break
            parent, side = link, _side(key[depth], node)
            if side == EQUAL:
                depth = self._follow_run(node, key, depth)
                if depth == len(key):
                    replaced = self._match(node, key)
                    node.entry = entry
                    node.tag |= TERMINAL
                    self.nodes.save(node)
                    self.count += replaced is None
                    return replaced
            link = node.links[side]

        leaf = self.nodes.blank()
        leaf.entry = entry
        leaf.tag = key[depth] | TERMINAL
        leaf.links[END] = len(key)
        self.attach(parent, side, self.nodes.add(leaf))
        self._divide_siblings(link, leaf)
        self.count += 1
        return None

    def delete(self, key: bytes) -> Record | None:
        self._forget_shortcuts()
        node = self.nodes.blank()
        link = self._top(key)
        above = parent = side = depth = 0  # `above` is the node whose run these siblings follow.
        while link:
            self.nodes.load(node, link)
            turn = _side(key[depth], node)
            if turn == EQUAL:
                depth = node.links[END]
                if depth >= len(key):
                    break
                above = link
            parent, side = link, turn
            link = node.links[side]
        record = self._match(node, key) if link else None
        if record is None:
            return None

        if node.links[EQUAL]:
            node.tag &= BYTE
            self.nodes.save(node)
            self._absorb_only_child(node)
        else:
            self._join_siblings(node.links[LOWER], node.links[HIGHER], parent, side)
            if above:
                self._absorb_only_child(self.nodes.read(above))
        self.count -= 1
        return record

    def _top(self, key: bytes) -> int:
        if not key:
            raise corrupt(self.log.memory.path, "a record has no key")
        return self.root

    def _match(self, node: Node, key: bytes) -> Record | None:
        if node.tag & TERMINAL and node.links[END] == len(key):
            return self.log.matching(node.entry, key, 0)
        return None

    def _follow_run(self, node: Node, key: bytes, depth: int) -> int:
        """Return where the node's run ends, having cut it in two where `key` leaves it."""
        end = node.links[END]
        if end == depth + 1:
            return end
        witness = self.log.read(node.entry)
        shared = self.log.memory.mismatch(witness.key_at, key, depth + 1, min(end, len(key)))
        if shared < end:
            rest = self.nodes.blank()
            cut_run(node, rest, shared, self.log.memory.byte(witness.key_at + shared))
            node.links[EQUAL] = self.nodes.add(rest)
            self.nodes.save(node)
        return shared

    def _absorb_only_child(self, node: Node) -> None:
        """Restore invariant 2."""
        if node.tag & TERMINAL:
            return
        child = self.nodes.read(node.links[EQUAL])
        if not child.links[LOWER] and not child.links[HIGHER]:
            node.entry = child.entry
            node.tag |= child.tag & TERMINAL
            node.links[EQUAL] = child.links[EQUAL]
            node.links[END] = child.links[END]
            self.nodes.save(node)

    def _divide_siblings(self, link: int, top: Node) -> None:
        """Hang the siblings at `link`, which `top` outranks, on its two sides."""
        if not link:
            return
        node = self.nodes.blank()
        lower = higher = top.number  # The nodes with the open link on either side of `top`.
        lower_side, higher_side = LOWER, HIGHER
        while link:
            self.nodes.load(node, link)
            if node.tag & BYTE < top.tag & BYTE:
                self.attach(lower, lower_side, link)
                lower, lower_side = link, HIGHER
                link = node.links[HIGHER]
            else:
                self.attach(higher, higher_side, link)
                higher, higher_side = link, LOWER
                link = node.links[LOWER]
        self.attach(lower, lower_side, 0)
        self.attach(higher, higher_side, 0)

    def _join_siblings(self, lower: int, higher: int, parent: int, side: int) -> None:
        """Merge two treaps into one, at the given link."""
        left = self.nodes.blank()
        right = self.nodes.blank()
        while lower and higher:
            self.nodes.load(left, lower)
            self.nodes.load(right, higher)
            if RANKS[left.tag & BYTE] > RANKS[right.tag & BYTE]:
                self.attach(parent, side, lower)
                parent, side, lower = lower, HIGHER, left.links[HIGHER]
            else:
                self.attach(parent, side, higher)
                parent, side, higher = higher, LOWER, right.links[LOWER]
        self.attach(parent, side, lower or higher)

    def loader(self, is_ascending: bool) -> Loader:
        self._forget_shortcuts()
        return TernaryLoader(self) if is_ascending else Loader(self)

    def prefix_lengths(self, key: bytes) -> Sequence[int]:
        lengths = []
        node = self.nodes.blank()
        link = self.root
        depth = 0
        while link and depth < len(key):
            self.nodes.load(node, link)
            side = _side(key[depth], node)
            if side == EQUAL:
                depth = node.links[END]
                if node.tag & TERMINAL and 0 < depth <= len(key):
                    lengths.append(depth)
            link = node.links[side]
        return lengths

    def is_ordered(self) -> bool:
        return True

    def walk(self, query: Query | None, reverse: bool) -> Walk:
        return TernaryWalk(self.nodes, self.root, query, reverse)

    def edges(self) -> tuple[str, ...]:
        return ("<", "=", ">")

    def holds_key(self, node: Node) -> bool:
        return node.tag & TERMINAL != 0

    def label(self, node: Node) -> bytes:
        return self.log.key(self.log.read(node.entry))[: node.links[END]]

    def faults(self) -> Iterator[str]:
        node = self.nodes.blank()
        pending = [(self.root, b"", 256)] if self.root else []
        while pending:
            number, prefix, rank_above = pending.pop()
            self.nodes.load(node, number)
            path = self.label(node)
            rank = RANKS[node.tag & BYTE]
            if len(path) != node.links[END] or not path.startswith(
                prefix + bytes([node.tag & BYTE])
            ):
                yield f"the entry of trie node {number} does not pass through it"
            if rank >= rank_above:
                yield f"trie node {number} outranks the sibling above it"
            if not self.holds_key(node) and not self._branches(node.links[EQUAL]):
                yield f"trie node {number} is not needed"
            for side in (LOWER, HIGHER):
                if node.links[side]:
                    pending.append((node.links[side], prefix, rank))
            if node.links[EQUAL]:
                pending.append((node.links[EQUAL], path, 256))

    def _branches(self, link: int) -> bool:
        node = self.nodes.read(link) if link else self.nodes.blank()
        return node.links[LOWER] != 0 or node.links[HIGHER] != 0


def _place_of(lead: int, shortcuts: Words) -> int:
    return ((lead * MIXER & WORD_MASK) >> 32) * shortcuts.count >> 32


def _side(byte: int, node: Node) -> int:
    return (byte >= node.tag & BYTE) + (byte > node.tag & BYTE)


# A step of a walk is one word: a node's number or an entry, then 17 bits of depth, then its kind.
_EMIT = 0
_TAKE_ALL = 1  # Every key under the node and its siblings.
_SEARCH = 2  # Those of the node and its siblings that the query admits.
_SEARCH_RUN = 3  # The same, for the node alone.


class TernaryWalk(Walk):
    """An in-order walk that feeds the query each byte on the way, and turns back on a no."""

    def __init__(self, nodes: Nodes, root: int, query: Query | None, reverse: bool) -> None:
        self._nodes = nodes
        self._query = query
        self._reverse = reverse
        self._node = nodes.blank()
        self._steps = Words()
        self._plan(root, 0, _TAKE_ALL if query is None else _SEARCH)

    def fill(self, entries: Words, wanted: int) -> None:
        query = self._query
        node = self._node
        while self._steps.count and entries.count < wanted:
            step = self._steps.pop()
            kind, depth, target = step & 3, step >> 2 & 0x1FFFF, step >> 19
            if kind == _EMIT:
                entries.push(target)
                continue
            self._nodes.load(node, target)
            if kind == _TAKE_ALL or query is None:
                self._take_all(node, entries)
            elif kind == _SEARCH:
                self._search_siblings(query, node, depth)
            else:
                self._search_run(query, node, depth)

    def _take_all(self, node: Node, entries: Words) -> None:
        before = node.links[HIGHER if self._reverse else LOWER]
        self._plan(node.links[LOWER if self._reverse else HIGHER], 0, _TAKE_ALL)
        if before or node.links[EQUAL]:
            self._plan_run(node, node.tag & TERMINAL != 0, _TAKE_ALL)
            self._plan(before, 0, _TAKE_ALL)
        elif node.tag & TERMINAL:
            entries.push(node.entry)

    def _search_siblings(self, query: Query, node: Node, depth: int) -> None:
        byte = node.tag & BYTE
        lowest, highest = query.lowest(depth), query.highest(depth)
        lower = node.links[LOWER] if lowest < byte else 0
        higher = node.links[HIGHER] if byte < highest else 0
        self._plan(lower if self._reverse else higher, depth, _SEARCH)
        if lowest <= byte <= highest:
            self._plan(node.number, depth, _SEARCH_RUN)
        self._plan(higher if self._reverse else lower, depth, _SEARCH)

    def _search_run(self, query: Query, node: Node, depth: int) -> None:
        end = node.links[END]
        verdict = query.advance(depth, node.tag & BYTE)
        if end != depth + 1 and verdict != NO and verdict != ALL:
            log = self._nodes.log
            witness = log.read(node.entry)
            if not depth < end <= witness.key_length:
                raise corrupt(log.memory.path, f"trie node {node.number} does not fit its entry")
            verdict = query.advance_over(log, witness, depth + 1, end)
        is_terminal = node.tag & TERMINAL != 0
        if verdict == ALL:
            self._plan_run(node, is_terminal, _TAKE_ALL)
        elif verdict != NO:
            self._plan_run(node, is_terminal and query.accepts(end), _SEARCH)

    def _plan_run(self, node: Node, emit: bool, kind: int) -> None:
        """Plan the node's own key, which sorts first, and the keys that go on from it."""
        if emit and self._reverse:
            self._plan(node.entry, 0, _EMIT)
        self._plan(node.links[EQUAL], node.links[END] & 0xFFFF, kind)
        if emit and not self._reverse:
            self._plan(node.entry, 0, _EMIT)

    def _plan(self, target: int, depth: int, kind: int) -> None:
        """Steps are taken in the reverse of the order in which they are planned."""
        if target:
            if kind != _EMIT:
                self._nodes.prefetch(target)
            self._steps.push(target << 19 | depth << 2 | kind)
