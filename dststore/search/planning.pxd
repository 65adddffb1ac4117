cimport cython

from dststore.fields.definition cimport Definition
from dststore.search.spans cimport are_points, member_spans_for, spans_for


@cython.final
cdef class Route:
    cdef readonly Definition definition
    cdef readonly list doubtful, stems, last
    cdef readonly bint may_repeat, is_ordered
    cdef readonly long fixed, bounded, levels

    cpdef list spans(self)


@cython.locals(best=Route)
cpdef list routes_for(object definitions, object condition, object order, object count)
@cython.locals(route=Route, routes=list)
cdef Route _best_route(object definitions, object conditions, object order, object count)
cdef list _after(list stems, list spans)
