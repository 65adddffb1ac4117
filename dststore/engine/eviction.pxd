cimport cython

from dststore.engine.keyspace cimport Keyspace, clock
from dststore.primitives.memory cimport Words
from dststore.primitives.strings cimport keyed_hash
from dststore.storage.log cimport Record

cdef long PUT, _WAYS, _MOST_SLOTS, _MOST_BYTES_RENEWED, _BYTES_FOR_A_RENEWAL


@cython.final
cdef class Hits:
    cdef Words _slots

    cpdef long expect(self, bytes key) except -1
    cpdef note(self, long code)
    @cython.locals(at=long)
    cpdef bint take(self, bytes key) except -1
    @cython.locals(at=long)
    cdef _grow(self)


@cython.final
cdef class Limit:
    cdef readonly long size
    cdef readonly Hits hits

    @cython.locals(renewed=long, expired=long, record=Record)
    cpdef make_room(self, Keyspace keyspace, long live_bytes)


cdef long _code_of(bytes key) noexcept
cdef long _bucket(Words slots, long code) noexcept
@cython.locals(at=long, free=long)
cdef bint _put(Words slots, long code) except -1
@cython.locals(at=long, slots=Words)
cdef Words _zeros(long count)
cpdef Record oldest(Keyspace keyspace)
