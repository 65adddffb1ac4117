cimport cython

from dststore.index.hashed cimport HashedTree
from dststore.primitives.memory cimport Word, Words
from dststore.primitives.process cimport breathe
from dststore.primitives.strings cimport keyed_hash

cdef long HALF_MASK, NODE_SIZE
cdef long _PART_BITS, _PARTS, _PLACE_BITS, _RANK_MASK, _MOST_PUTS, _MOST_RUNS, _LOOK_EVERY


@cython.final
cdef class HashedLoader:
    cdef readonly long count
    cdef HashedTree _tree
    cdef Words _runs, _ends, _lowest
    cdef long _part, _next_node

    cpdef bint add(self, bytes key, long at, long end) except -1
    @cython.locals(total=long, empty=long, part=long)
    cdef long _distinct_keys(self) except -1
    cpdef bint index(self, Words replaced) except -1
    @cython.locals(part=long, run=long, number=long, at=long)
    cdef _deal(self)
    @cython.locals(number=long, place=long)
    cdef _make_nodes(self, long start, long stop, Words replaced)


cdef Word _joined(Word high, Word low) noexcept
cdef long _part_of(Word code) noexcept
cdef long _rank_of(Word code) noexcept
