cimport cython

from dststore.codec.values cimport Values
from dststore.fields.forms cimport end_of_form
from dststore.fields.paths cimport Path
from dststore.search.matching cimport read_field


@cython.final
cdef class Order:
    cdef Path _path
    cdef bint _reverse
    cdef Values _values


cpdef tuple rank_of(object value)
