cimport cython

from dststore.engine.cursor cimport Records, is_compressed
from dststore.engine.eviction cimport oldest
from dststore.engine.keyspace cimport Keyspace, has_expired
from dststore.engine.view cimport View
from dststore.index.tree cimport Loader, Part
from dststore.storage.log cimport Record

cdef long BEFORE_ANY_EXPIRY, DELETE, NODE_SIZE, PUT, TABLE
cdef long EFFORT_OF_A_KEY, _EFFORT_OF_A_SKIP, _EFFORT_OF_A_LOG_BYTE, _FINISHED
cdef long _WARMED_KEYS, _WARMED_BYTES
cdef bytes _DEFINITIONS


@cython.final
cdef class Copier:
    cdef View _target
    cdef object _conversions, _carrier
    cdef set _recoded
    cdef readonly long start
    cdef long _table, _position, _read_until, _old_effort, _spent, _warm_until
    cdef list _names
    cdef dict _left_to_log
    cdef Loader _loader

    cpdef long effort_left(self, View source) except? -1
    cpdef long advance(self, View source, long now, long effort) except -1
    cdef _copy_part(self, View source, long now, long effort)
    @cython.locals(loader=Loader, part=Part, records=Records, record=Record)
    cdef _copy_records(self, View view, Keyspace source, Keyspace target, long now, long effort)
    cdef bint _copy_old(self, View source, Record record, Keyspace target, Loader loader, long now, bint is_ordered) except -1
    cdef bytes _value_for(self, Keyspace target, View source, Record record)
    cdef _read_log(self, View source, long now, long effort)
    @cython.locals(at=long, table=long, stop=long, keys=list, record=Record)
    cdef _warm_ahead(self, View source)
    cdef _copy_change(self, View source, Record record, long now)
    cdef bint _is_left_to_log(self, View source, bytes name, Keyspace keyspace) except -1
    cdef _delete(self, bytes name, bytes key)
    cdef _copy_table_change(self, View source, Record record)


cdef bytes _name_at(View source, long table)
cdef long _effort_for(Keyspace keyspace) except -1
cdef long _effort_of(Record record) noexcept
