cimport cython

from dststore.primitives.memory cimport Words
from dststore.storage.log cimport Record

cdef long VOID_START


@cython.final
cdef class Voids:
    cdef Words _starts, _ends

    cpdef add(self, Record record)
    @cython.locals(low=long, high=long, middle=long)
    cpdef long past(self, long at) except -1
