"""What the fields of a node mean in the ternary search trie."""

from dststore.storage.nodes import Node

# Links
LOWER = 0
EQUAL = 1
HIGHER = 2
END = 3  # Not a link: the length of the keys' prefix up to the end of this node's run.

# The tag
BYTE = 0xFF
TERMINAL = 0x100

# By byte. Reversed bits rank the middle of any run of byte values above its two halves.
RANKS = bytes(int(f"{(byte - 1) & 0xFF:08b}"[::-1], 2) for byte in range(256))


def cut_run(node: Node, rest: Node, depth: int, byte: int) -> None:
    """End the node's run at `depth`, and give what follows, starting with `byte`, to `rest`."""
    rest.entry = node.entry
    rest.tag = byte | node.tag & TERMINAL
    rest.links[EQUAL] = node.links[EQUAL]
    rest.links[END] = node.links[END]
    node.tag &= BYTE
    node.links[END] = depth
