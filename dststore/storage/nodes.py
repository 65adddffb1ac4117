"""Nodes: 32 bytes each, changed in place, and readable as they were at any earlier commit.

A node's stamp is the log offset of its latest before-image, or of its creation. An offset is a
point in time, so a reader that knows its horizon can step back past any later change.
"""

from __future__ import annotations

from dststore.errors import corrupt
from dststore.primitives.memory import Memory
from dststore.storage.file import Scratch
from dststore.storage.layout import (
    IMAGE,
    IMAGE_NODE,
    IMAGE_OF,
    IMAGE_SIZE,
    LINK_MASK,
    LOG_START,
    MIXER,
    NODE_SIZE,
    RUNNING_TOTAL,
    TOTAL_MASK,
    WORD_MASK,
)
from dststore.storage.log import Log, Record
from dststore.system.space import NO_ROOM

_GUARD = 24  # Where the word with the stamp and the checksum lies.
_CHECKSUM_MASK = (1 << 27) - 1
_SMALLEST_SLAB = 32
_LARGEST_SLAB = 32768
_LONG_CHAIN = 8
_MOST_SHORTCUTS = 65536


class Node:
    """A copy of a node. Loading another node into it moves it along a walk."""

    __slots__ = ("entry", "hops", "links", "number", "tag", "words")

    number: int  # The node's offset over 32. No node has number 0.
    links: list[int]  # Four of 35 bits: node numbers, or whatever else the tree keeps there.
    entry: int  # The offset of a record.
    tag: int  # 15 bits.
    hops: int
    words: list[int]  # As stored. The last holds the stamp and the checksum.

    def pack(self, first: int, second: int, third: int, fourth: int, entry: int) -> None:
        self.words[0] = first | (fourth & 0x1FFFFFFF) << 35
        self.words[1] = second | (fourth >> 29 | self.tag << 6 | entry >> 29 << 21) << 35
        self.words[2] = third | (entry & 0x1FFFFFFF) << 35

    def unpack(self) -> None:
        self.links[0] = self.words[0] & LINK_MASK
        self.links[1] = self.words[1] & LINK_MASK
        self.links[2] = self.words[2] & LINK_MASK
        self.links[3] = self.words[0] >> 35 | (self.words[1] >> 35 & 0x3F) << 29
        self.tag = self.words[1] >> 41 & 0x7FFF
        self.entry = (self.words[2] >> 35 | self.words[1] >> 56 << 29) << 3

    def stamp(self) -> int:
        return _stamp(self.words[3])

    def share(self) -> int:
        return _share(self.words[3])

    def is_sound(self) -> bool:
        return self.words[3] & _CHECKSUM_MASK == self.checksum()

    def checksum(self) -> int:
        """27 bits that depend on the node's place, body and stamp."""
        mixed = (self.number * MIXER ^ self.words[0]) * MIXER & WORD_MASK
        mixed = (mixed ^ mixed >> 32 ^ self.words[1]) * MIXER & WORD_MASK
        mixed = (mixed ^ mixed >> 32 ^ self.words[2]) * MIXER & WORD_MASK
        mixed = (mixed ^ mixed >> 32 ^ self.words[3] >> 27) * MIXER & WORD_MASK
        return mixed >> 37


class Nodes:
    """The nodes as of `horizon`. Only the writer's, whose horizon is endless, can be changed."""

    def __init__(self, log: Log, horizon: int) -> None:
        self.log = log
        self.memory: Memory = log.memory
        self.horizon = horizon
        self.epoch = 0  # A node stamped before this needs a before-image when it changes.
        self.next_free = 0
        self.slab_end = 0
        self.hides_changes = False  # Whether a node changed since reads as a leaf with no tag.
        self.total = 0  # Of every node's share. A commit records it.
        self._pager = log.pager
        self._shortcuts: dict[int, int] | None = None
        self._private: Scratch | None = None
        self._private_end = LOG_START

    # Reading

    def blank(self) -> Node:
        node: Node = Node.__new__(Node)
        node.words = [0, 0, 0, 0]
        node.links = [0, 0, 0, 0]
        node.number = node.entry = node.tag = node.hops = 0
        return node

    def read(self, number: int) -> Node:
        node = self.blank()
        self.load(node, number)
        return node

    def load(self, node: Node, number: int) -> None:
        """Move `node` to `number`. No sound walk takes more than two hops for each node."""
        node.number = number
        self.memory.load_block(number * NODE_SIZE, node.words)
        if _stamp(node.words[3]) >= self.horizon or not node.is_sound():
            if self.hides_changes:
                node.links = [0, 0, 0, 0]
                node.tag = -1
                return
            self._load_past(node)
        node.hops += 1
        if node.hops * 16 > self.memory.size and not self.could_hold(node.hops // 2):
            raise corrupt(self.memory.path, "its nodes form a loop")
        node.unpack()
        if self._pager.visits_left > 0:
            self._count_visit()

    def _count_visit(self) -> None:
        pager = self._pager
        pager.visits_left -= 1
        if pager.visits_left <= 0:
            pager.read_freely(self.log.memory)

    def expect_run(self, start: int, stop: int) -> None:
        """Call along a pass over the slabs, before peeking at the nodes of these numbers."""
        self._pager.forget_before(self.memory, start * NODE_SIZE)
        self._pager.expect(self.memory, start * NODE_SIZE, stop * NODE_SIZE)

    def peek(self, node: Node, number: int) -> int:
        """Load the words that lie there now. Returns their share, or 0 if they are no node."""
        node.number = number
        self.memory.load_block(number * NODE_SIZE, node.words)
        return node.share() if node.words[3] and node.is_sound() else 0

    def has_changed(self, number: int) -> bool:
        """Since the horizon, in a commit or not."""
        return _stamp(self.memory.load(number * NODE_SIZE + _GUARD)) >= self.horizon

    def could_hold(self, count: int) -> bool:
        """Whether the file is large enough for this many nodes."""
        size = self.memory.size
        self.memory.reach(0, 0)  # Raises if that size was 0 because another thread closed it.
        return count * NODE_SIZE <= size

    def prefetch(self, number: int) -> None:
        self.memory.prefetch(number * NODE_SIZE, NODE_SIZE)

    def is_on_disk(self) -> bool:
        """Whether most nodes cannot be in memory."""
        return self._pager.is_scarce

    def fetch(self, number: int) -> None:
        self._pager.expect_page(self.memory, number * NODE_SIZE)

    def prefetch_back(self, number: int, count: int) -> None:
        """Prefetch the `count` nodes that end with this one."""
        self.prefetch(number)
        self.memory.prefetch((number + 1 - count) * NODE_SIZE, (count - 1) * NODE_SIZE)

    def _load_past(self, node: Node) -> None:
        # Look again: an interpreter has no fences, so it may have met a change half made.
        self.memory.load_block(node.number * NODE_SIZE, node.words)
        if _stamp(node.words[3]) >= self.horizon:
            self.memory.load_block(self._image_at_horizon(node) + IMAGE_NODE, node.words)
            node.words[3] ^= 1
        if not node.is_sound():
            raise self._damaged(node.number)

    def _image_at_horizon(self, node: Node) -> int:
        shortcuts = self._shortcuts
        if shortcuts is not None and node.number in shortcuts:
            return shortcuts[node.number]
        steps = 0
        at = _stamp(node.words[3])
        while True:
            image = self.log.read(at)
            if image.kind != IMAGE or self.log.word(image, IMAGE_OF) != node.number * NODE_SIZE:
                raise self._damaged(node.number)
            earlier = _stamp(self.log.word(image, IMAGE_NODE + _GUARD))
            if earlier < self.horizon:
                break
            if earlier >= at:
                raise self._damaged(node.number)
            at = earlier
            steps += 1
        if steps > _LONG_CHAIN:
            if shortcuts is None or len(shortcuts) >= _MOST_SHORTCUTS:
                shortcuts = self._shortcuts = {}
            shortcuts[node.number] = at
        return at

    def _damaged(self, number: int) -> Exception:
        return corrupt(
            self.memory.path, f"the node at byte {number * NODE_SIZE} fails its checksum"
        )

    # Writing

    def add(self, node: Node) -> int:
        """Store `node` as a new node, and return its number."""
        if self.next_free >= self.slab_end:
            self._take_slab(min(max(self.log.tail >> 10, _SMALLEST_SLAB), _LARGEST_SLAB))
        node.number = self.next_free
        self.next_free += 1
        self._store(node, self.epoch, 0)
        return node.number

    def _take_slab(self, count: int) -> None:
        self.slab_end = 0
        try:
            self.next_free = self.reserve(count)
        except OSError as error:
            if error.errno not in NO_ROOM:
                raise
            count = _SMALLEST_SLAB
            self.next_free = self.reserve(count)
        self.slab_end = self.next_free + count

    def reserve(self, count: int) -> int:
        """Set aside a run of nodes for `occupy`, and return the number of the first."""
        if self._private is None:
            return self.log.append_slab(count * NODE_SIZE) // NODE_SIZE
        start, self._private_end = self._private_end, self._private_end + count * NODE_SIZE
        if self._private_end > self.memory.size:
            self._private.grow(self.memory, self._private_end, 0)
        return start // NODE_SIZE

    def keep_in(self, scratch: Scratch) -> None:
        """Start an index that is in memory, while its records stay in the file."""
        self._private = scratch
        self.memory = Memory(scratch)

    def occupy(self, node: Node) -> None:
        """Store `node` in reserved space, where a rolled-back change may have left one in sight."""
        share = self.peek(node, node.number)
        if share and node.stamp() < self.log.tail:
            self.save(node)
        else:
            self._store(node, self.epoch, share)

    def save(self, node: Node) -> None:
        """Store a changed node, after a before-image if anyone could still need the old one."""
        at = node.number * NODE_SIZE
        guard = self.memory.load(at + _GUARD)
        stamp = _stamp(guard)
        if stamp < self.epoch:
            stamp = self.log.append_image(at)
        self._store(node, stamp, _share(guard))

    def relink(self, number: int, side: int, child: int) -> None:
        node = self.read(number)
        if node.links[side] != child:
            node.links[side] = child
            self.save(node)

    def undo(self, image: Record, savepoint: int, watched: int) -> None:
        """Put a before-image back, if it shows its node as it was at `savepoint`.

        Stamps never go back. Readers inside the transaction have horizons of at most `watched`,
        and for them the undoing is a change like any other.
        """
        at = self.log.word(image, IMAGE_OF) & (WORD_MASK >> 1)
        if image.end - image.at != IMAGE_SIZE or at % NODE_SIZE:
            raise self._damaged(at // NODE_SIZE)
        if _stamp(self.log.word(image, IMAGE_NODE + _GUARD)) >= savepoint:
            return
        node = self.blank()
        node.number = at // NODE_SIZE
        self.memory.load_block(at, node.words)
        stamp, share = node.stamp(), node.share()
        if stamp < savepoint:
            return  # The writer stopped between the image and the change.
        if stamp < watched and node.is_sound():
            stamp = self.log.append_image(at)
        self.memory.load_block(image.at + IMAGE_NODE, node.words)
        node.unpack()
        self._store(node, stamp, share)

    def _store(self, node: Node, stamp: int, old_share: int) -> None:
        at = node.number * NODE_SIZE
        if self._pager.splits_left > 0:
            self._pager.before_store(self.memory, at, at + NODE_SIZE)
        node.pack(node.links[0], node.links[1], node.links[2], node.links[3], node.entry >> 3)
        node.words[3] = stamp
        node.words[3] <<= 24
        node.words[3] |= node.checksum()
        self.memory.store_block(at, node.words)
        self.total = (self.total + node.share() - old_share) & TOTAL_MASK
        self.memory.store(RUNNING_TOTAL, self.total)


def _stamp(guard: int) -> int:
    return guard >> 27 << 3


def _share(guard: int) -> int:
    """What a node adds to the total. Its guard word depends on all of it."""
    return ((guard ^ guard >> 29) * MIXER & WORD_MASK) >> 6
