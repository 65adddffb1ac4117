cimport cython

from dststore.index.tree cimport Loader, Tree
from dststore.primitives.memory cimport Words
from dststore.primitives.process cimport breathe
from dststore.storage.log cimport Log

cdef long _MOST_SORTED, _MOST_UNSORTED, _FEWEST_TO_LOAD, _FETCHED_AHEAD, _OFFSET_MASK


@cython.final
cdef class Backlog:
    cdef Tree _tree
    cdef Log _log
    cdef bint _is_ordered
    cdef list _keys
    cdef readonly Words spans

    cpdef bint add(self, bytes key, long at, long key_at) except -1
    @cython.locals(place=long)
    cpdef index(self, Words replaced)
    cdef _insert(self, bytes key, long span, Words replaced)
    @cython.locals(place=long, loader=Loader, key=bytes, following=bytes)
    cdef _index_in_order(self, Words replaced)
    cdef bytes _key_at(self, long place)


cdef long _key_offset(long span) noexcept
cdef long _record_at(long span) noexcept
