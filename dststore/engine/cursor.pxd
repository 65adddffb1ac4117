cimport cython

from dststore.codec.keys cimport decode_key
from dststore.codec.values cimport Values, head_of_bytes, is_array, memory_of
from dststore.engine.keyspace cimport Keyspace, has_expired
from dststore.index.query cimport Query
from dststore.index.tree cimport Walk
from dststore.primitives.memory cimport Words
from dststore.storage.log cimport Log, Record, detached
from dststore.system.paging cimport Pager

cdef long COMPRESSED, FRAME_AT, _BATCH


@cython.final
cdef class Records:
    cdef readonly Log log
    cdef Walk _walk
    cdef Words _batch, _upcoming
    cdef long _now, _taken, _wanted
    cdef object _failure

    cpdef Record next(self)
    @cython.locals(index=long)
    cdef bint _refill(self) except -1


@cython.locals(walk=Walk)
cpdef Records records_of(Keyspace keyspace, long now, Query query, bint in_order, bint reverse)


cdef class SweepingWalk(Walk):
    cdef Walk _walk
    cdef Words _share
    cdef Pager _pager
    cdef object _damage
    cdef long _taken

    cpdef fill(self, Words entries, long wanted)
    cdef _take_share(self, long size)


cdef class SortingWalk(Walk):
    cdef Walk _unread
    cdef Log _log
    cdef bint _reverse
    cdef list _rest

    cpdef fill(self, Words entries, long wanted)
    @cython.locals(batch=Words, index=long)
    cdef _sort(self, Walk walk)


@cython.final
cdef class Cursor:
    cdef Records _records
    cdef bint _with_keys
    cdef Values _values


cpdef decode_value(Values values, Record record)
cpdef bint is_compressed(Record record) except -1
@cython.locals(at=long, place=long)
cpdef long dictionary_offset(Record record) except -1
@cython.locals(data=bytes)
cpdef bytes plain_value(Record record)
cpdef Record plain(Record record)
