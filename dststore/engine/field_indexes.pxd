cimport cython

from dststore.engine.cursor cimport is_compressed, plain
from dststore.engine.keyspace cimport Keyspace
from dststore.fields.definition cimport Definition
from dststore.storage.log cimport Record

cdef long _LONGEST_KEY, _MOST_SORTED_IN_A_BUILD
cdef list _NO_ENTRIES


@cython.final
cdef class Indexes:
    cdef list _definitions, _keyspaces
    cdef bint _is_any_unique

    cpdef vet(self, Keyspace table, bytes key, object value)
    @cython.locals(place=long, definition=Definition, index=Keyspace, added=list)
    cpdef replace(self, bytes key, Record old, Record new)
    @cython.locals(index=Keyspace, size=long)
    cpdef long footprint(self) except -1
    @cython.locals(index=Keyspace, growth=long)
    cpdef long flush(self) except? -1


cpdef list entries_of(Definition definition, bytes key, Record record)
@cython.locals(record=Record)
cpdef tuple definitions_of(object view, bytes table)
@cython.locals(index=Keyspace, key=bytes, record=Record, end=long)
cpdef index_records(object view, Definition definition, object records)
cdef _refuse_long_key(bytes key)
