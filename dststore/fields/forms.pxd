cimport cython

from dststore.primitives.strings cimport keyed_hash, prefixed

cdef long _NUMBER, _TEXT, _MEMBER, _EXACT
cdef object _pack_number, _WHOLE

cpdef bytes form_of(object value)
@cython.locals(kind=long)
cpdef long end_of_form(bytes data, long at) except -1
cdef bytes _number_form(double number, long exactness)
cdef bytes _string_form(long kind, bytes data)
cdef bytes _escaped(bytes data)
