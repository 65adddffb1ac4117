cimport cython

from dststore.primitives.memory cimport Memory
from dststore.primitives.process cimport breathe, disarm_at_fork, process_id

cdef long COMMITTED, FAVOUR, INSIDE, WANTED, _STREAK_FOR_FAVOUR


@cython.final
cdef class FileLock:
    cdef readonly object descriptor
    cdef readonly long fd
    cdef long _burst, _busy_bytes, _marked_end, _seen_end
    cdef double _marked_at, _seen_at, _rests_until, _busy_time, _credit, _leeway
    cdef Memory _memory
    cdef bint _may_hold_flock, _is_favourite
    cdef long _streak, _process
    cdef object __weakref__

    cpdef bint is_ours(self) except -1
    cpdef bint should_give_way(self) except -1
    cpdef bint try_acquire(self) except -1
    cdef bint _try_flock(self) except -1
    cdef bint _enter_as_favourite(self, Memory memory) except -1
    cdef bint _dismiss_favourite(self, Memory memory) except -1
    cpdef bint acquire(self, double timeout) except -1
    @cython.locals(memory=Memory)
    cpdef release(self)
    cdef _end_burst(self, Memory memory)
    @cython.locals(memory=Memory, end=long)
    cpdef double rest_left(self) except -1


cdef long _end(Memory memory) except -1
