cimport cython

from dststore.codec.lowering cimport Lowering, may_repeat
from dststore.primitives.memory cimport Memory
from dststore.primitives.packing cimport copy_ahead, pack_lowered, pack_plain, unpack
from dststore.primitives.strings cimport prefixed

cdef long _MAX_VALUE_BYTES, _LONG_PIECE
cdef object _LARGEST_SHORT_CUT
cdef bytes _ARRAY_START


@cython.final
cdef class Values:
    cdef readonly object codec
    cdef object _read_extension
    cdef list _overridden
    cdef bint _can_pickle

    @cython.locals(data=bytes, number=long)
    cpdef encode(self, object value)
    cdef _lower_and_pack(self, object value)
    @cython.locals(head=long, number=long, offset=long)
    cpdef decode(self, Memory memory, long at, long length)
    cpdef decode_array(self, Memory memory, long at, long length, long crc)
    cpdef decode_bytes(self, bytes data)
    cdef _unpack(self, Memory memory, long at, long length, tuple copied)


@cython.final
cdef class _Bytes:
    cdef bytes _data


cpdef Memory memory_of(bytes data)
cpdef bytes joined(object packed)
cpdef bint is_int(long first) noexcept
cdef _with_length(bytes data, long first_format)
cdef bytes _sized(long first_format, long number, bytes data)
cpdef long head_of_bytes(long first) noexcept
cpdef bint is_array(Memory memory, long at) except -1
