cimport cython

from dststore.codec.keys cimport encode_key
from dststore.codec.values cimport Values, is_int, joined
from dststore.engine.cursor cimport decode_value, plain_value
from dststore.engine.eviction cimport Hits
from dststore.engine.keyspace cimport clock
from dststore.engine.view cimport View
from dststore.index.query cimport Query
from dststore.sharing.connection cimport Connection
from dststore.sharing.steps cimport Edit, Step
from dststore.sharing.writer cimport Writer
from dststore.sharing.turns cimport Block, Turns
from dststore.storage.log cimport Record, length_of

cdef long FOR_CLEARING, FOR_DELETES
cdef object _ABSENT


cdef class Put(Edit):
    cdef bytes name, key
    cdef object value
    cdef long index_code, expiry
    cdef bint replace, is_stored
    cdef long limit
    cdef Hits hits

    cdef long length(self) except -1
    cdef run(self, Writer writer, Turns turns)


@cython.locals(step=Put)
cpdef Put new_put(bytes name, long index_code, long limit, Hits hits)


cdef class PutMany(Step):
    cdef Put _put
    cdef list _items

    @cython.locals(place=long)
    cdef run(self, Writer writer, Turns turns)


cdef class Delete(Edit):
    cdef bytes _name, _key
    cdef bint was_there

    cdef run(self, Writer writer, Turns turns)


cdef class Touch(Edit):
    cdef Put _put

    cdef run(self, Writer writer, Turns turns)


cdef class Increment(Edit):
    cdef Put _put
    cdef Values _values
    cdef object _by, count
    cdef long _first_expiry
    cdef Record other

    cdef run(self, Writer writer, Turns turns)


cdef class Reset(Step):
    cdef bytes _name
    cdef long _index_code

    cdef run(self, Writer writer, Turns turns)


cdef class Alter(Step):
    cdef object _function
    cdef readonly object result

    cdef run(self, Writer writer, Turns turns)


cdef class UpdateIf(Edit):
    cdef Put put
    cdef list expected, changes
    cdef double deadline
    cdef Query vacant
    cdef bint is_refused
    cdef long failed_at
    cdef Record found

    cdef long length(self) except -1
    cpdef double seconds_left(self) except -1
    @cython.locals(place=long, horizon=long, digest=long)
    cdef run(self, Writer writer, Turns turns)
    @cython.locals(place=long, put=Put)
    cdef _apply(self, Writer writer, Turns turns)


@cython.locals(step=UpdateIf, place=long)
cpdef bint write_if(Connection connection, Block bound, Put put, Values values, object expected, object changes, Query vacant, double deadline) except -1
@cython.locals(items=list)
cdef list _packed(Values values, object entries)
