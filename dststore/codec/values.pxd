cimport cython

from dststore.primitives.memory cimport Memory
from dststore.primitives.strings cimport prefixed

cdef long _MAX_VALUE_BYTES, _MAX_NESTING, _LARGEST_KEPT_BUFFER, _ITEM_BYTES, _PLAIN_NESTING
cdef object _LARGEST_SHORT_CUT, _LEAST_INT, _INT_LIMIT


@cython.final
cdef class Tag:
    cdef readonly object build


@cython.final
cdef class Values:
    cdef object _codec, _msgpack, _unpack, _ext_hook
    cdef list _idle_packers

    @cython.locals(data=bytes, number=long)
    cpdef bytes encode(self, object value)
    @cython.locals(head=long, number=long, offset=long)
    cpdef decode(self, Memory memory, long at, long length)
    cdef _decode_with_library(self, Memory memory, long at, long length)
    @cython.locals(data=bytes)
    cdef bytes _pack(self, object value)


@cython.final
cdef class Lowering:
    cdef object _codec, _extension
    cdef long _size

    cpdef lower(self, object value, long nesting)
    cdef list _lower_items(self, list array, object items, long nesting)
    cdef dict _lower_dict(self, dict items, long nesting)


@cython.locals(size=long, item_size=long)
cdef long _plain_size(object value, long nesting, long room) except -2
@cython.locals(tag=Tag)
cpdef _from_array(list items)
cdef bytes _with_length(bytes data, long first_format)
cdef bytes _sized(long first_format, long number, bytes data)
cdef _check_nesting(long nesting)
cpdef bint is_int(long first) noexcept
