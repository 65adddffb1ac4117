cimport cython

from dststore.index.query cimport Query
from dststore.primitives.memory cimport Word, Words
from dststore.storage.log cimport Log, Record
from dststore.storage.nodes cimport Node, Nodes


cdef class Walk:
    cpdef fill(self, Words entries, long wanted)


@cython.final
cdef class Part:
    cdef readonly Walk walk
    cdef readonly long next_position


cdef class Loader:
    cdef Tree tree

    cpdef add(self, bytes key, long entry)
    cpdef finish(self)


cdef class Tree:
    cdef readonly Nodes nodes
    cdef readonly Log log
    cdef readonly Word seed
    cdef readonly long root, count

    cpdef Record find(self, bytes key)
    cpdef Record insert(self, bytes key, long entry)
    cpdef Record delete(self, bytes key)
    cpdef bint is_ordered(self) except -1
    cpdef Walk walk(self, Query query, bint reverse)
    cpdef bint has_parts(self) except -1
    cpdef bint shows_every_change(self) except -1
    cpdef attach(self, long parent, long side, long child)
    cpdef hang(self, Node parent, long side, long child)
    cpdef load_anchor(self, Node anchor)
    cpdef fill_anchor(self, Node anchor)
    cpdef warm(self, bytes key)
    cpdef warm_many(self, list keys)
    @cython.locals(entries=Words)
    cpdef long any_entry(self) except -1
