"""Filling a tree by hand, and reading where everything in it is."""

from typing import NamedTuple

from tools.trees.bare import append_key, bare_tree


class Place(NamedTuple):
    number: int
    entry: int
    key: bytes | None
    label: bytes


def put(tree, *keys):
    for key in keys:
        tree.insert(key, append_key(tree, key))
    return tree


def filled(index, keys):
    return put(bare_tree(index), *keys)


def tree_of(db):
    return db._view().keyspace(db._name).tree


def places(tree):
    """Each node by its path: a number for the top it starts at, then the link taken each step."""
    found = {}
    pending = [((order,), top) for order, top in enumerate(tree.tops())]
    while pending:
        path, number = pending.pop()
        node = tree.nodes.read(number)
        key = tree.log.key(tree.log.read(node.entry)) if tree.holds_key(node) else None
        found[path] = Place(number, node.entry, key, tree.label(node))
        for side in range(len(tree.edges())):
            if node.links[side]:
                pending.append(((*path, side), node.links[side]))
    return found


def binary_layout(tree, show=bytes):
    """The keys of a binary tree by their paths, such as "LRL". The root's is empty."""
    return {
        "".join("LR"[side] for side in path[1:]): show(place.key)
        for path, place in places(tree).items()
    }


def bits_of(key):
    return "".join(f"{byte:08b}" for byte in key)
