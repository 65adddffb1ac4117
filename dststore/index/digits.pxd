from dststore.primitives.memory cimport Word


cdef class Digits:
    cpdef long at(self, bytes key, Word code, long depth) except -2
    cpdef long bytes_known(self, long depth) except -1


cdef class BitsFromLeft(Digits):
    cpdef long at(self, bytes key, Word code, long depth) except -2
    cpdef long bytes_known(self, long depth) except -1


cdef class BitsFromRight(Digits):
    cpdef long at(self, bytes key, Word code, long depth) except -2
