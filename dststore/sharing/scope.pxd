cimport cython

from dststore.primitives.process cimport process_id
from dststore.sharing.connection cimport Connection
from dststore.sharing.steps cimport Begin, Commit, RollBack
from dststore.sharing.turns cimport Block


cdef class Scope:
    cdef readonly Connection _connection
    cdef readonly Block _bound
    cdef readonly list _entered
    cdef Block _upcoming

    cdef _prepare(self, Connection connection, Block bound)
    cpdef Block _next_block(self)
    cpdef _start(self, Block block)
    @cython.locals(block=Block)
    cpdef _leave(self, object kind, object error, object traceback)
    cpdef _abandon(self, Block block, RollBack step)
    cpdef _after_begin(self, Block block)
    cpdef _before_commit(self, Block block)


@cython.final
cdef class Guarded:
    cdef object _method

    cdef _way_out(self, Scope scope)


cdef _note_what_must_run(Block block, object caller)
