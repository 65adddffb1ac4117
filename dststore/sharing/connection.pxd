cimport cython

from dststore.engine.eviction cimport Hits
from dststore.engine.view cimport View
from dststore.primitives.process cimport process_id
from dststore.sharing.file cimport StoreFile
from dststore.sharing.steps cimport Call, ClearDoubt, Close, Freeze, RollBack, Step, new_find
from dststore.sharing.turns cimport Block, ThreadBell, Turns
from dststore.sharing.writer cimport Writer
from dststore.storage.log cimport Record


@cython.final
cdef class Connection:
    cdef readonly str path
    cdef readonly bint writable, durable, is_closed
    cdef readonly double timeout
    cdef bint _is_closing
    cdef StoreFile _file
    cdef readonly Turns _turns
    cdef dict _hits, _turns_by_process
    cdef object _file_to_leave, _last_act, _open, _replaced
    cdef object __weakref__

    cpdef View latest(self)
    cpdef StoreFile current_file(self)
    cpdef View view(self, Block bound)
    cpdef Record find(self, Block bound, bytes name, bytes key)
    cpdef bint is_in_transaction(self, Block bound) except -1
    cpdef Hits hits_if_any(self, bytes name)
    cpdef write(self, Block bound, Step step)
    cpdef bint attempt(self, Block bound, Step step) except -1
    @cython.locals(file=StoreFile, writer=Writer)
    cdef bint _admit(self, Turns turns, Block bound, Step step) except -1
    cdef _commit(self, Writer writer, Turns turns, Step step)
    cdef _fail(self, Turns turns, Step step, bint may_be_half_done)
    cdef _release(self, Turns turns)
    cpdef abandon(self, Block block, RollBack step, bint may_wait)
    @cython.locals(turns=Turns)
    cdef Turns _own_turns(self)
    cdef _wait(self, Block bound, Step step)
    cpdef bint retry(self, Block bound, Step step, object waiter) except -1
    cdef StoreFile _follow(self)
    cpdef refuse_if_closed(self)
