cimport cython

from dststore.codec.values cimport Values
from dststore.engine.field_indexes cimport definitions_of
from dststore.engine.keyspace cimport Keyspace
from dststore.engine.view cimport View
from dststore.search.matches cimport IndexMatches, Matches
from dststore.search.matching cimport Matcher
from dststore.search.planning cimport Route, routes_for


@cython.final
cdef class Search:
    cdef View _view
    cdef Keyspace _table
    cdef long _now
    cdef Values _values
    cdef Matcher _matcher
    cdef object _order
    cdef list _routes

    cdef bint _follows_order(self) except -1
    @cython.locals(route=Route, seen=set, parts=list)
    cdef _in_any_order(self, Keyspace table)
    @cython.locals(matches=IndexMatches)
    cdef IndexMatches _along(self, Keyspace table, Route route, list spans, bint reverse, set seen, bint may_repeat)
