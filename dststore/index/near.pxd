cimport cython

from dststore.index.query cimport Query
from dststore.primitives.memory cimport Words

cdef long MAYBE, NO


cdef class Near(Query):
    cdef Words _text, _first_bytes, _characters, _cells
    cdef long _limit, _width
    cdef bint _swaps

    @cython.locals(lacking=long, character=long)
    cpdef long advance(self, long depth, long byte) except -1
    @cython.locals(column=long, left=long, least=long, differs=long)
    cdef long _fill_row(self, long row, long character) except -1
    cdef bint _is_swap(self, long row, long column) except -1
    cpdef bint accepts(self, long depth) except -1
    @cython.locals(depth=long)
    cpdef long distance_to(self, bytes key) except -1
    cdef long _distance_at(self, long depth) except -1
    cpdef long lowest(self, long depth) except -1
    cpdef long highest(self, long depth) except -2
    @cython.locals(column=long, extreme=long)
    cdef long _extreme_byte(self, long depth, bint highest) except -1
    cdef long _cell(self, long row, long column) except -1
    cdef long _first_column(self, long row) noexcept
    cdef long _last_column(self, long row) noexcept
