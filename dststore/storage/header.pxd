cimport cython

from dststore.primitives.memory cimport Memory, Word

cdef Word MIXER, WORD_MASK


@cython.final
cdef class Header:
    cdef readonly Memory memory

    cpdef long get(self, long field) except -1
    @cython.locals(word=Word)
    cpdef long hint(self, long field) except -1
    cpdef set(self, long field, long value)


cdef Word _sealed(Word field, Word value) noexcept
