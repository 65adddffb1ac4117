cimport cython

from dststore.codec.keys cimport encode_key
from dststore.codec.values cimport Values
from dststore.engine.cursor cimport Cursor, Records, decode_value
from dststore.engine.keyspace cimport Keyspace, clock
from dststore.engine.view cimport View
from dststore.index.query cimport Query
from dststore.primitives cimport breathe
from dststore.sharing.connection cimport Connection
from dststore.sharing.steps cimport Delete, Increment, Reset, new_put
from dststore.sharing.turns cimport Block
from dststore.storage.log cimport Record

cdef long _KEYS_AT_A_TIME


@cython.final
cdef class Moment:
    cdef public View view
    cdef readonly long now


@cython.final
cdef class Access:
    cdef readonly Connection connection
    cdef readonly str path
    cdef readonly Values values
    cdef readonly bytes name
    cdef readonly Moment moment
    cdef readonly Block block
    cdef readonly long index_code, now

    cpdef Access bound_to(self, Block block)
    cpdef View view(self)
    cpdef Keyspace keyspace(self)
    cpdef Record find(self, bytes key)
    cpdef get(self, bytes key, object default)
    @cython.locals(record=Record)
    cpdef tuple with_expiry(self, bytes key, object default)
    @cython.locals(start=long, key=bytes)
    cpdef list get_many(self, list keys, object default)
    cdef _get_from(self, Keyspace keyspace, bytes key, object default, long now)
    cpdef iterate(self, Query query, bint in_order, bint reverse, bint with_keys, bint with_values)
    cpdef Connection writer(self)
    cpdef bint put(self, bytes key, object value, long expiry, bint replace) except -1
    cpdef bint delete(self, bytes key) except -1
    @cython.locals(step=long)
    cpdef put_all(self, object pairs)
