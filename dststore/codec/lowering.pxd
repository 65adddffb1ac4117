cimport cython

from dststore.primitives.packing cimport Buffer, extension

cdef long _LARGEST, _MAX_NESTING, _LONG_PIECE, _WORTH_REMEMBERING
cdef long _MOST_PICKLES, _MOST_REPEATED
cdef object _LEAST_INT, _INT_LIMIT
cdef frozenset _SCALARS


@cython.locals(count=long)
cpdef bint may_repeat(object value, set seen) except -1


@cython.final
cdef class Whole:
    cdef readonly dict links
    cdef dict _met
    cdef long _pickles, _repeated

    cpdef meet(self, object part)
    cpdef repeat(self, long size)


@cython.final
cdef class Lowering:
    cdef object _codec
    cdef bint _can_pickle
    cdef Whole _whole
    cdef long _size, _deepest
    cdef dict _lowered

    @cython.locals(size=long, deepest=long, inner=long, code=object, nests=bint, lowered=object)
    cpdef lower(self, object value, long nesting)
    @cython.locals(length=long)
    cdef _lower_scalar(self, object value)
    cdef _count(self, long size)
    @cython.locals(bits=long)
    cdef _lower_int(self, object number)
    @cython.locals(size=long, height=long)
    cdef _recall(self, object value, long nesting)
    cdef long _descend(self, long nesting) except -1
    cdef list _lower_items(self, list array, object items, long nesting)
    cdef dict _lower_dict(self, dict items, long nesting)
