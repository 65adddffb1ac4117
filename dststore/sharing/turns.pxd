cimport cython

from dststore.primitives.memory cimport Word
from dststore.primitives.process cimport Latch, context_value, process_id
from dststore.sharing.writer cimport Writer

cdef object _entered, _THREADS


@cython.final
cdef class Block:
    cdef readonly Block parent
    cdef readonly long process
    cdef public long horizon, digest
    cdef public bint is_open, has_ended, is_doomed
    cdef public Word thread
    cdef public object loop, guard

    @cython.locals(block=Block)
    cpdef join(self)
    @cython.locals(entered=tuple)
    cpdef bint is_entered(self) except -1


@cython.final
cdef class ThreadBell:
    cdef readonly object host
    cdef object _lock

    cpdef ring(self)
    cpdef sleep(self, double seconds)


@cython.final
cdef class Turns:
    cdef readonly str path
    cdef readonly long process
    cdef readonly Latch latch
    cdef readonly dict lines, riders
    cdef public bint is_compaction_due, must_roll_back
    cdef readonly Block innermost
    cdef public Writer locked
    cdef public list leaving
    cdef readonly list severed, compacting_threads
    cdef readonly set threads_at_chores

    cpdef bint has_others_ahead(self) except -1
    cpdef bint is_far_ahead_of_compaction(self, bint is_newcomer) except -1
    cpdef Block own_block(self, Block bound)
    cpdef Block usable_block(self, Block bound)
    cpdef Block deepest_of_caller(self, Block bound)
    @cython.locals(block=Block)
    cdef _refuse_leftovers(self, Block bound)
    cpdef list stack(self)
    cpdef push(self, Block block)
    cpdef pop(self, Block block)
    cpdef end(self, Block block)
