cimport cython

from dststore.engine.backlog cimport Backlog
from dststore.index.deadlines cimport Deadlines
from dststore.index.kinds cimport empty_tree
from dststore.index.tree cimport Loader, Tree
from dststore.primitives.memory cimport Word, Words
from dststore.storage.log cimport Log, Record
from dststore.storage.nodes cimport Node, Nodes

cdef long DELETE, HALF_MASK, NODE_SIZE, PUT, _SWEPT_PER_PUT, _CURSOR_LAG

cpdef long clock() except -1


@cython.final
cdef class Keyspace:
    cdef readonly Log log
    cdef public bytes name
    cdef readonly Tree tree
    cdef readonly Deadlines deadlines
    cdef readonly long table, made_at, index_code, live_bytes
    cdef public long oldest_from, age_node, limit, skips_left, longest_skipped
    cdef readonly bint is_changed, is_behind
    cdef public bint is_noted, is_defined
    cdef public object indexes, compressor
    cdef Backlog _backlog
    cdef Tree _unchanged
    cdef Nodes _nodes
    cdef Node _anchor
    cdef long _descriptor, _stored_deadlines

    cdef _open(self, Nodes nodes, Word seed, Node descriptor, bytes name)
    cpdef Record find(self, bytes key, long now)
    cpdef long instant(self, long now) except? -1
    cpdef warm_many(self, list keys)
    cpdef Record any_record(self)
    cpdef long count(self, long now) except -1
    cpdef long more_bytes_a_key(self) except -1
    cpdef long footprint(self) except -1
    cpdef put(self, bytes key, object value, long expiry)
    cpdef put_later(self, bytes key, object value, long expiry)
    @cython.locals(replaced=Words)
    cpdef catch_up(self)
    @cython.locals(nodes=Nodes, unchanged=Tree)
    cpdef Record find_unchanged(self, bytes key)
    cpdef bint delete(self, bytes key) except -1
    cpdef long puts_behind(self) except -1
    cpdef evict(self, bytes key)
    cdef _store_cursor(self)
    cpdef sweep(self)
    cpdef Record link(self, bytes key, long at, long end, long expiry)
    cpdef load(self, Loader loader, bytes key, bytes value, long expiry)
    cdef _count_in(self, long at, long end, long expiry)
    cpdef Record unlink(self, bytes key)
    cdef _forget(self, Record record)
    @cython.locals(growth=long)
    cpdef long flush(self) except? -1


@cython.locals(keyspace=Keyspace)
cpdef Keyspace open_keyspace(Nodes nodes, Word seed, Node descriptor, bytes name)
cpdef bint has_expired(Record record, long now) except -1
cpdef long cursor_in(Node age_node) noexcept
