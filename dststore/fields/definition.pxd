cimport cython

from dststore.codec.values cimport Values
from dststore.fields.forms cimport end_of_form, form_of
from dststore.fields.paths cimport Path
from dststore.primitives.memory cimport Memory

cdef Values _NEUTRAL
cdef bytes _TAG
cdef long _MEMBER


@cython.final
cdef class Definition:
    cdef readonly bytes table, name
    cdef readonly tuple fields
    cdef readonly bint is_unique
    cdef list _paths

    @cython.locals(path=Path)
    cpdef list read(self, Memory memory, long at, long end)
    @cython.locals(path=Path, stem=bytes)
    cpdef list entries(self, bytes key, Memory memory, long at, long end)
    @cython.locals(at=long)
    cpdef bytes key_in(self, bytes entry)
    @cython.locals(at=long, place=long)
    cpdef bint has_member_from(self, bytes entry, long level) except -1


cpdef bint is_collection(object value) except -1
cdef bytes _form_of_field(object value)
