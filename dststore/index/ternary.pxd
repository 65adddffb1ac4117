from dststore.codec.keys cimport is_int_tag
from dststore.index.query cimport Query
from dststore.index.tree cimport Tree, Walk
from dststore.index.trie_nodes cimport cut_run
from dststore.primitives.memory cimport Word, Words
from dststore.storage.log cimport Record
from dststore.storage.nodes cimport Node, Nodes

cdef Word MIXER, WORD_MASK
cdef long LINK_MASK, _LEAD, _SEARCHES_BEFORE_SHORTCUTS, _MOST_SHORTCUTS
cdef long ALL, NO, _NODES_FETCHED
cdef long LOWER, EQUAL, HIGHER, END, BYTE, TERMINAL, _EMIT, _TAKE_ALL, _SEARCH, _SEARCH_RUN
cdef bytes RANKS


cdef class TernaryTrie(Tree):
    cdef long _searches, _stem
    cdef Words _shortcuts

    @cython.locals(stem=long)
    cdef long _lead_of(self, bytes key) except -2
    cdef void _forget_shortcuts(self) noexcept
    cdef _make_shortcuts(self)
    cdef _prefetch_siblings(self, long top, bytes key, long depth)
    cpdef Record find(self, bytes key)
    cdef _prefetch_path(self, long top, long byte)
    cpdef Record insert(self, bytes key, long entry)
    cpdef Record delete(self, bytes key)
    cdef long _top(self, bytes key) except -1
    cdef Record _match(self, Node node, bytes key)
    cdef long _follow_run(self, Node node, bytes key, long depth) except -1
    cdef _absorb_only_child(self, Node node)
    cdef _divide_siblings(self, long link, Node top)
    cdef _join_siblings(self, long lower, long higher, long parent, long side)
    cpdef bint is_ordered(self) except -1
    cpdef Walk walk(self, Query query, bint reverse)


cdef long _place_of(long lead, Words shortcuts) noexcept
cdef long _side(long byte, Node node) noexcept


cdef class TernaryWalk(Walk):
    cdef Nodes _nodes
    cdef Query _query
    cdef bint _reverse
    cdef Node _node
    cdef Words _steps

    cpdef fill(self, Words entries, long wanted)
    cdef _take_all(self, Node node, Words entries)
    cdef _search_siblings(self, Query query, Node node, long depth)
    cdef _search_run(self, Query query, Node node, long depth)
    cdef _plan_run(self, Node node, bint emit, long kind)
    cdef _plan(self, long target, long depth, long kind)
