cimport cython

from dststore.index.hashed cimport HashedTree
from dststore.index.hashed_loader cimport HashedLoader
from dststore.index.tree cimport Loader, Tree
from dststore.primitives.memory cimport Words
from dststore.primitives.process cimport breathe
from dststore.storage.log cimport Log

cdef long _MOST_SORTED, _MOST_UNSORTED, _FEWEST_TO_LOAD, _FETCHED_AHEAD, _OFFSET_MASK
cdef long _FEWEST_TO_DEAL, _WRITTEN_AT_A_TIME


@cython.final
cdef class Backlog:
    cdef Tree _tree
    cdef Log _log
    cdef bint _is_ordered
    cdef list _keys
    cdef Words _spans
    cdef HashedLoader _loader
    cdef long _unwritten_from

    cpdef long count(self) noexcept
    cpdef bint add(self, bytes key, long at, long end) except -1
    cdef _write_behind(self, long at)
    @cython.locals(place=long)
    cdef _hand_over(self, HashedLoader loader)
    @cython.locals(place=long)
    cpdef bint index(self, Words replaced) except -1
    cdef _insert(self, bytes key, long span, Words replaced)
    @cython.locals(place=long, loader=Loader, key=bytes, following=bytes)
    cdef _index_in_order(self, Words replaced)
    cdef bytes _key_at(self, long place)


cdef long _key_offset(long span) noexcept
cdef long _record_at(long span) noexcept
