cimport cython

from dststore.index.query cimport Query
from dststore.index.tree cimport Tree, Walk
from dststore.primitives.memory cimport Word, Words
from dststore.primitives.strings cimport keyed_hash
from dststore.storage.log cimport Record
from dststore.storage.nodes cimport Node, Nodes

cdef Word TAG_MASK
cdef long _LEFT, _RIGHT


cdef class SortedTree(Tree):
    cpdef Record find(self, bytes key)
    cdef Record _search(self, bytes key, Node node, Words path)
    cpdef Record insert(self, bytes key, long entry)
    @cython.locals(path=Words)
    cpdef Record delete(self, bytes key)
    cdef long _tag(self, bytes key) noexcept
    cpdef bint is_ordered(self) except -1
    cpdef Walk walk(self, Query query, bint reverse)


cdef long _bit(bytes key, long depth) except -1


cdef class SortedWalk(Walk):
    cdef Nodes _nodes
    cdef Query _query
    cdef bint _reverse
    cdef Node _node
    cdef Words _pending

    cpdef fill(self, Words entries, long wanted)
    cdef _descend(self, long link, bint seeking)
    cdef bint _is_outside(self, long entry, bint below) except -1
