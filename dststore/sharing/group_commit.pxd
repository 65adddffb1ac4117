cimport cython

from dststore.primitives.process cimport process_id, thread_id
from dststore.sharing.steps cimport Edit, Step
from dststore.sharing.turns cimport Block, ThreadBell, Turns
from dststore.sharing.writer cimport Writer

cdef long _MOST_BYTES


@cython.final
cdef class Rider:
    cdef Step step
    cdef ThreadBell bell
    cdef object error
    cdef dict _seat

    cdef Group seat_in(self, Group group)


@cython.final
cdef class Group:
    cdef Step leader
    cdef list riders
    cdef bint has_ended, is_committed
    cdef tuple failure

    cdef end(self, Turns turns, bint is_committed)
    @cython.locals(rider=Rider, waiting=list)
    cdef wake_next(self, Turns turns)


cpdef bint may_ride(Turns turns, Block bound, Step step) except -1
cpdef bint ride_at_once(Turns turns, Block bound, Step step, ThreadBell bell, double timeout) except -1
@cython.locals(rider=Rider, group=Group)
cpdef bint ride(Turns turns, Step step, ThreadBell bell, double seconds) except -1
@cython.locals(group=Group)
cdef Group _get_up(Turns turns, Rider rider)
cdef bint _is_at_work(Turns turns, Step leader) except -1
@cython.locals(rider=Rider, group=Group)
cpdef lead(Writer writer, Turns turns, Step step)
cdef _run_for_another(Writer writer, Turns turns, Step step)
cdef _try(Writer writer, Turns turns, Step step)
