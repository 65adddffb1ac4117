cimport cython

from dststore.engine.keyspace cimport Keyspace, clock
from dststore.primitives.memory cimport Words
from dststore.primitives.strings cimport keyed_hash
from dststore.storage.log cimport Record

cdef long PUT, _WAYS, _MOST_SLOTS, _MOST_BYTES_RENEWED, _BYTES_FOR_A_RENEWAL
cdef long _KEY_MASK, _REWRITTEN, _PLACE_SHIFT, _PLACES


@cython.final
cdef class Hits:
    cdef Words _slots
    cdef long _arrived_until

    cpdef long expect(self, bytes key) except -1
    @cython.locals(slot=long)
    cpdef note(self, long code, Record record)
    cpdef bint was_read(self, bytes key, Record record) except -1
    cpdef note_rewrite(self, bytes key)
    @cython.locals(at=long, slots=Words)
    cpdef move_to_new_file(self, long horizon)
    @cython.locals(at=long)
    cdef _grow(self)


@cython.locals(lower=long)
cpdef refuse_too_large(long size, Keyspace keyspace, long limit)
@cython.locals(renewed=long, expired=long, record=Record, is_spared=bint)
cpdef make_room(Keyspace keyspace, long limit, Hits hits, bytes key, long size)
cdef bint _is_over(Keyspace keyspace, long limit, long size) except -1
cdef long _code_of(bytes key) noexcept
cdef long _bucket(Words slots, long code) noexcept
cdef long _place_of(Record record) except -1
@cython.locals(at=long)
cdef long _find(Words slots, long code) except -2
@cython.locals(at=long, free=long)
cdef bint _put(Words slots, long slot) except -1
@cython.locals(at=long, slots=Words)
cdef Words _zeros(long count)
cpdef Record oldest(Keyspace keyspace)
