from hypothesis import given
from hypothesis import strategies as st

from dststore.engine.creation import new_scratch
from dststore.index.ternary import TernaryTrie
from dststore.index.trie_nodes import END, HIGHER, LOWER
from dststore.storage.layout import PUT

KEYS = st.sets(st.lists(st.sampled_from(b"\0abcm\xff"), min_size=1, max_size=5).map(bytes))


def filled(keys, is_ascending):
    volume = new_scratch("trie", 2)
    trie = TernaryTrie(volume.nodes, 0)
    loader = trie.loader(is_ascending)
    for key in keys:
        loader.add(key, volume.log.append(PUT, 0, 0, key, b"\0"))
    loader.finish()
    return trie


def shape(trie):
    return [(trie.label(node), node.tag, node.links[END], depth) for node, depth in trie.visits()]


@given(KEYS)
def test_it_builds_the_trie_that_inserts_do(keys):
    loaded = filled(sorted(keys), True)
    assert shape(loaded) == shape(filled(sorted(keys, reverse=True), False))
    assert loaded.count == len(keys)
    assert all(loaded.log.key(loaded.find(key)) == key for key in keys)


def test_siblings_lie_together():
    letters = b"abcdefgh"
    trie = filled([bytes([first, second]) for first in letters for second in letters], True)
    place = sorted(node.number for node, _ in trie.visits()).index  # Skips the gaps between slabs.
    for node, _ in trie.visits():
        for sibling in filter(None, (node.links[LOWER], node.links[HIGHER])):
            assert 0 < place(node.number) - place(sibling) < len(letters)
