cimport cython

from dststore.index.digits cimport Digits
from dststore.index.query cimport Query
from dststore.index.tree cimport Tree, Walk
from dststore.primitives.memory cimport Word, Words
from dststore.primitives.process cimport breathe
from dststore.primitives.strings cimport keyed_hash
from dststore.storage.log cimport Record
from dststore.storage.nodes cimport Node, Nodes

cdef Word TAG_MASK
cdef long _NODES_FETCHED_FROM_DISK


cdef class DigitalTree(Tree):
    cdef readonly Digits digits

    cdef long start(self, Node node, Word code) except -1
    cpdef Record find(self, bytes key)
    cpdef Record insert(self, bytes key, long entry)
    cdef grew(self)
    cpdef Record delete(self, bytes key)
    @cython.locals(below=long)
    cdef _swap_with_leaf(self, Node node, long parent, long side)
    @cython.final
    cdef long side(self, bytes key, Word code, long depth) except -2
    @cython.final
    cdef Record match(self, Node node, bytes key, Word code, long depth)
    @cython.locals(walk=DigitalWalk)
    cpdef Walk walk(self, Query query, bint reverse)


cdef long _first_child(Node node) noexcept


cdef class DigitalWalk(Walk):
    cdef Nodes _nodes
    cdef Query _query
    cdef Node _node
    cdef Words _runs, _pending, _wave
    cdef long _unfetched

    cpdef add_run(self, long start, long stop)
    @cython.locals(side=long)
    cpdef fill(self, Words entries, long wanted)
    cdef _fetch_ahead(self)
    @cython.locals(number=long)
    cdef bint _next_wave(self, long size) except -1
