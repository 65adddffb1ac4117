from dststore.fields.forms cimport form_of

cpdef list spans_for(object conditions, tuple steps)
cpdef list member_spans_for(object conditions, tuple steps)
cpdef bint are_points(list spans) except -1
cdef list _spans(object condition, tuple steps)
cdef list _compared(str operator, object operand)
cdef list _overlap(list first, list second)
