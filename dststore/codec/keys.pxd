cimport cython

from dststore.primitives.memory cimport Memory
from dststore.primitives.strings cimport prefixed, tagged_text

cdef long _ZERO, _HUGE, _BYTES, _TEXT, _TUPLE, _MAX_KEY_BYTES
cdef object _SMALL, _TUPLE_START

cpdef bytes encode_key(object key)
cpdef bytes encode_bound(object key)
@cython.locals(number=long, index=long)
cpdef decode_key(Memory memory, long at, long length)
@cython.locals(length=object, tag=object)
cdef bytes _encode_int(object number)
cdef bytes _encode_small(long number)
@cython.locals(byte=cython.uchar)
cdef bytes _escaped(bytes data)
@cython.locals(parts=list)
cdef bytes _encode_tuple(object items, long nesting)
@cython.locals(tag=long, length=object)
cdef tuple _decode_item(bytes data, long at, long nesting)
cpdef bint is_int_tag(long tag) noexcept
