cimport cython

from dststore.codec.values cimport Values
from dststore.engine.cursor cimport decode_value
from dststore.fields.paths cimport Path
from dststore.storage.log cimport Record

cdef long _EQUAL, _UNEQUAL, _BELOW, _AT_MOST, _ABOVE, _AT_LEAST
cdef long _IS_IN, _HAS, _STARTS_WITH, _EXISTS, _ALL, _ANY, _NOT
cdef object _MISSING, _FOREIGN


@cython.final
cdef class Matcher:
    cdef long _code
    cdef Values _values
    cdef Path _path
    cdef object _operand
    cdef list _parts, _others
    cdef set _plain

    @cython.locals(part=Matcher)
    cpdef bint matches(self, Record record) except -1
    cdef bint _accepts(self, object value) except -1


@cython.locals(end=long)
cpdef read_field(Path path, Values values, Record record)
cdef bint _is_plain(object value) except -1
cdef bint _any_equal(object members, object value) except -1
cdef bint _compares(object left, long code, object right) except -1
