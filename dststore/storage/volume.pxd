cimport cython

from dststore.primitives.memory cimport Memory, Word
from dststore.storage.header cimport Header
from dststore.storage.log cimport Log, Record
from dststore.storage.nodes cimport Nodes
from dststore.system.paging cimport Pager

cdef long COMMIT_DIGEST, COMMIT_NEXT_NODE, COMMIT_ROOT, COMMIT_SIZE, _UNKNOWN
cdef long RUNNING_TOTAL, TOTAL_MASK
cdef long COMMITTED, DOUBT, HALF_MASK, IDENTITY, IMAGE, LINK_MASK, STATE, SYNCED, TAIL, UNCLEAN


@cython.final
cdef class Volume:
    cdef readonly object medium
    cdef readonly Memory memory
    cdef readonly Header header
    cdef readonly Log log
    cdef readonly Nodes nodes
    cdef readonly Word seed
    cdef readonly long identity
    cdef public long root
    cdef Pager _pager
    cdef long _committed, _sealed, _missed_nodes_until
    cdef bint _holes_filled, _knows_total
    cdef object _failure

    cpdef long version(self) except -1
    cpdef bint has_root(self, long committed, long root) except -1
    cpdef long root_at(self, long committed) except -1
    cpdef bint is_marked(self) except -1
    cpdef bint begin(self) except -1
    cpdef long savepoint(self) except -1
    cpdef bint has_changes(self) noexcept
    cpdef bint seal(self, bint durable) except -1
    cpdef publish(self)
    cpdef commit(self, bint durable)
    cpdef abort(self, long watched)
    cpdef roll_back(self, long savepoint, long digest, long watched)
    cdef _catch_up(self)
    cdef long _digest_after(self, Record commit) except -1
    cdef _sync(self, long start=*, long stop=*)
