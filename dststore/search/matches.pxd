cimport cython

from dststore.codec.keys cimport decode_key
from dststore.codec.values cimport Values
from dststore.engine.cursor cimport Records, decode_value, plain, records_of
from dststore.engine.keyspace cimport Keyspace
from dststore.fields.definition cimport Definition
from dststore.index.query cimport Query
from dststore.primitives.process cimport breathe
from dststore.search.matching cimport Matcher
from dststore.search.planning cimport Route
from dststore.storage.log cimport Record

cdef long _KEYS_AT_A_TIME


cdef class Matches:
    cdef Keyspace _table
    cdef long _now, _visits
    cdef Matcher _matcher
    cdef Records _records

    cdef Record _candidate(self)


cdef class IndexMatches(Matches):
    cdef Keyspace _index
    cdef Definition _definition
    cdef long _levels
    cdef list _spans, _entries, _keys
    cdef bint _reverse, _notes_keys
    cdef set _seen
    cdef readonly bytes entry

    cpdef follow(self, Keyspace index, Route route, list spans, bint reverse)
    cpdef leave_out(self, set seen, bint notes_keys)
    cdef Record _candidate(self)
    @cython.locals(record=Record, entry=bytes, has_more_fields=bint)
    cdef bint _read_ahead(self) except -1
    @cython.locals(record=Record)
    cdef Record _next_entry(self)


@cython.final
cdef class Decoded:
    cdef object _records, _failure
    cdef bint _with_keys
    cdef Values _values
