cimport cython

from dststore.engine.cursor cimport Records, records_of
from dststore.engine.eviction cimport Hits, make_room, refuse_too_large
from dststore.engine.keyspace cimport Keyspace, cursor_in, open_keyspace
from dststore.index.query cimport Query
from dststore.primitives.strings cimport keyed_hash
from dststore.storage.log cimport Record, length_of, record_size
from dststore.storage.nodes cimport Node, Nodes
from dststore.storage.volume cimport Volume

cdef long NODE_SIZE, _TABLE_BYTES
cdef bytes _DEFINITIONS


@cython.final
cdef class View:
    cdef readonly Volume volume
    cdef readonly Nodes nodes
    cdef readonly long root
    cdef public long growth
    cdef public bint keeps_definitions, is_private
    cdef Keyspace _recent
    cdef dict _opened
    cdef list _written

    @cython.locals(keyspace=Keyspace)
    cpdef Keyspace keyspace(self, bytes name)
    @cython.locals(keyspace=Keyspace)
    cdef Keyspace _if_open(self, bytes name)
    cpdef Record find(self, bytes name, bytes key, long now)
    cpdef long count(self, bytes name, long now) except -1
    cpdef long instant(self, bytes name, long now) except? -1
    cpdef warm_many(self, bytes name, list keys)
    cpdef Records records(self, bytes name, long now, Query query, bint in_order, bint reverse)
    cpdef Record any_record(self, bytes name)
    @cython.locals(side=long)
    cdef long _search(self, bytes name, Node node) except -2
    cdef bint _is_named(self, Node node, bytes name) except -1
    cdef Keyspace _open(self, bytes name, Node descriptor)
    cpdef bint has_any(self, bytes name, Query query) except -1
    cpdef View at(self, long horizon)
    @cython.locals(is_limited=bint, size=long)
    cpdef bint put(self, bytes name, long index_code, bytes key, object value, long expiry, bint replace, long limit, Hits hits, bint is_one_of_many) except -1
    cpdef bint is_behind(self, bytes name) except -1
    @cython.locals(keyspace=Keyspace)
    cpdef Record find_unchanged(self, bytes name, bytes key)
    cpdef keep_age(self, bytes name)
    cpdef bint keeps_age(self, bytes name) except -1
    cpdef bint delete(self, bytes name, bytes key) except -1
    cpdef Keyspace writable(self, bytes name)
    @cython.locals(volume=Volume)
    cpdef long version(self) except -1
    cpdef bint has_definitions(self) except -1
    cdef bint _may_be_defined(self, bytes name) except -1
    @cython.locals(keyspace=Keyspace)
    cpdef reopen(self, bytes name)
    cpdef describe(self, Record record)
    @cython.locals(keyspace=Keyspace)
    cpdef flush(self)


cpdef View committed_view(Volume volume, long committed)
cpdef View writer_view(Volume volume)
cpdef bytes companion_of(bytes name)
cpdef bint is_companion(bytes name) except -1
cpdef bint is_internal(bytes name) except -1
cpdef long live_size(bytes name, bytes key, object value, long expiry) except -1
