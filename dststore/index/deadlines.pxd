cimport cython

from dststore.primitives.memory cimport Word, Words
from dststore.storage.nodes cimport Node, Nodes

cdef Word MIXER, WORD_MASK
cdef long LINK_MASK, _PLACES, _PLACE_BITS


@cython.final
cdef class Deadlines:
    cdef readonly Nodes nodes
    cdef readonly long root

    cpdef insert(self, long entry, long expiry)
    cpdef delete(self, long entry)
    cdef _pull_up(self, Node node, long parent, long side)
    cdef long _earlier_side(self, Node node) except -1
    cdef _attach(self, long parent, long side, long child)
    cpdef long first_expired(self, long now) except -1
    @cython.locals(pending=Words, first=long, step=long, link=long, depth=long, side=long)
    cpdef long list_expired(self, long now, long start, long most, Words entries) except -1
    @cython.locals(pending=Words)
    cpdef long count_expired(self, long now) except -1


cdef Word _scattered(Word entry) noexcept
cpdef long place_of(long entry) noexcept
cdef long _bit(long entry, long depth) noexcept
cdef long _expiry(Node node) noexcept
cdef void _hold(Node node, long entry, long expiry) noexcept
