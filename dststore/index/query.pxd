cimport cython

from dststore.codec.keys cimport encode_key
from dststore.primitives.memory cimport Words
from dststore.storage.log cimport Log, Record

cdef long _NO, _MAYBE, _ALL, _AT_START, _AT_STOP


cdef class Query:
    cdef readonly bytes start, stop
    cdef Words states

    cdef bound(self, bytes start, bytes stop)
    cpdef long advance(self, long depth, long byte) except -1
    cpdef bint accepts(self, long depth) except -1
    cpdef long lowest(self, long depth) except -1
    cpdef long highest(self, long depth) except -2
    cpdef long advance_over(self, Log log, Record record, long start, long stop) except -1
    cpdef bint admits(self, Log log, long entry) except -1


@cython.locals(query=Query, low=bytes, high=bytes)
cpdef Query between(object start, object stop, object prefix)
