cimport cython

from dststore.primitives.memory cimport Word


@cython.final
cdef class Latch:
    cdef object holder
    cdef Word taker

    cpdef bint take(self, object holder) noexcept
    cpdef bint is_held_by(self, object holder) noexcept
    cpdef Word thread(self) noexcept
    cpdef void release(self) noexcept


cpdef context_value(object variable)
cpdef Word thread_id() noexcept
cpdef long process_id() noexcept
cpdef void disarm_at_fork(long fd, bint wanted) noexcept
cpdef long ticks() noexcept
cpdef int breathe(long step) except -1
