cimport cython

from dststore.primitives.memory cimport Memory


@cython.final
cdef class Tag:
    cdef readonly object build
    cdef readonly bint takes_buffers


@cython.final
cdef class Buffer:
    cdef readonly object data


cpdef extension(long code, bytes payload)
cpdef pack_plain(object value)
cpdef pack_lowered(object value)
cpdef tuple copy_ahead(Memory memory, long at, long length, long crc)
cpdef unpack(Memory memory, long at, long length, object read_extension, tuple copied=*)
