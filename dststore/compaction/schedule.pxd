cimport cython

from dststore.engine.view cimport View
from dststore.primitives.process cimport ticks


@cython.final
cdef class Schedule:
    cdef readonly dict limits
    cdef readonly long weight, written
    cdef long _next_weight, _next_tail, _next_tick

    cpdef bint is_due(self, View live, long written) except -1
