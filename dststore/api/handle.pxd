cimport cython

from dststore.api.expiry cimport expiry_of
from dststore.codec.keys cimport decode_key, encode_key
from dststore.codec.values cimport Values
from dststore.engine.cursor cimport Cursor, decode_value
from dststore.engine.eviction cimport Hits
from dststore.engine.view cimport View
from dststore.index.query cimport Query, between
from dststore.primitives.process cimport breathe
from dststore.sharing.connection cimport Connection
from dststore.sharing.scope cimport Scope
from dststore.sharing.edits cimport Delete, Increment, Put, PutMany, Reset, Touch, UpdateIf, new_put, write_if
from dststore.sharing.turns cimport Block
from dststore.storage.log cimport Record, length_of

cdef object _MISSING
cdef long _KEYS_AT_A_TIME, _LARGE


@cython.final
cdef class Moment:
    cdef public View view
    cdef readonly long now


# `Table` is a subclass, so a `cpdef` method would look for an override at every call.
cdef class Handle:
    cdef readonly object _origin, _codec
    cdef readonly Connection _connection
    cdef readonly Values _values
    cdef readonly bytes _name
    cdef readonly Moment _moment
    cdef readonly Block _block
    cdef Hits _hits
    cdef readonly long _index_code, _now, _limit

    @cython.locals(copy=Handle)
    cdef Handle _copy_as(self, object kind)
    @cython.locals(copy=Handle)
    cpdef _bound_to(self, object kind, Block block)
    cpdef View _view(self)
    cdef Record _find(self, bytes key)
    cpdef _iterate(self, Query query, bint in_order, bint reverse, bint with_keys, bint with_values)
    @cython.locals(hits=Hits)
    cdef Record _fetch(self, bytes key)
    @cython.locals(latest=Record)
    cdef _note_hit(self, Hits hits, long code, bytes key, Record record)
    cdef Put _new_put(self, bytes key, object value, long expiry, bint replace)
    cdef Connection _writer(self)
    cdef bint _put(self, object key, object value, long expiry, bint replace) except -1
    cdef bint _delete(self, bytes key) except -1
    @cython.locals(record=Record)
    cpdef tuple _pop_any(self)
    cdef tuple _pair_of(self, Record record)
    cdef _put_many(self, list items)
    @cython.locals(count=long, is_inert=bint, items=list, encoded=bytes)
    cpdef _put_all(self, object pairs)
    @cython.locals(record=Record, start=long, key=bytes, batch=list, hits=Hits)
    cdef list _get_many(self, list keys, object default)


cdef class Binding(Scope):
    cdef readonly Handle _table
    cdef object _kind

    cpdef _after_begin(self, Block block)


cdef _key_of(Record record)
