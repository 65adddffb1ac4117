cimport cython

from dststore.primitives.memory cimport Word
from dststore.primitives.process cimport breathe
from dststore.storage.history cimport History
from dststore.storage.nodes cimport Node, Nodes

cdef long NODE_SIZE, TOTAL_MASK, _NODES_AT_A_TIME


@cython.final
cdef class Audit:
    cdef History _history
    cdef Nodes _nodes
    cdef long _total_at_commit
    cdef readonly long total_now

    @cython.locals(number=long, share=long)
    cdef bint _add_run(self, Node node, long start, long stop) except -1
    cdef long _share_at_commit(self, Node node) except -1
