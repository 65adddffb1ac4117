cimport cython

from dststore.codec.values cimport Values
from dststore.primitives.memory cimport Memory
from dststore.primitives.packing cimport pack_lowered

cdef long _MISSING_AT, _UNSTORED_AT, _OPAQUE_AT, _TUPLE, _NAMED
cdef list _NO_FIELD


@cython.final
cdef class Path:
    cdef readonly tuple steps
    cdef list _packed

    @cython.locals(place=long)
    cpdef read(self, Values values, Memory memory, long at, long end)


@cython.locals(count=long, first=long, code=long)
cdef long _enter(Memory memory, long at, long end, object step, bytes packed) except -4
@cython.locals(count=long, length=long, value_at=long, is_sure=bint)
cdef long _in_map(Memory memory, long at, long end, object step, bytes packed) except -4
@cython.locals(state=long, name_at=long, found=long, name=bytes)
cdef long _in_named(Memory memory, long at, long end, object step, bytes packed) except -4
@cython.locals(first=long)
cdef bint _may_be_equal(Memory memory, long at, object step) except -1
cdef bint _is_model(Memory memory, long at, long end) except -1
cdef bint _is_map(long first) noexcept
cdef bint _is_array(long first) noexcept
cdef long _head(long first) noexcept
@cython.locals(first=long)
cdef long _count(Memory memory, long at) except -1
@cython.locals(number=long, offset=long)
cdef long _number(Memory memory, long at, long width) except -1
@cython.locals(first=long)
cdef long _code_at(Memory memory, long at) except -1
cdef long _extension_code(Memory memory, long at) except -1
@cython.locals(items=long, first=long, width=long)
cpdef long end_of_value(Memory memory, long at, long end) except -1
