cimport cython

from dststore.engine.view cimport View
from dststore.sharing.writer cimport Writer
from dststore.sharing.turns cimport Block, Turns
from dststore.storage.log cimport Record


cdef class Step:
    cdef public bint is_waiting, was_held_up, has_given_way, has_started, goes_alone
    cdef public bint skips_compaction, defers_chore, is_compaction_due
    cdef public object chore

    cdef void prepare(self) noexcept
    cdef drop_chore(self)
    cdef long length(self) except -1
    cpdef double seconds_left(self) except -1
    cpdef bint needs_turn(self) except -1
    cdef bint is_change(self) except -1
    cdef bint admit(self, Turns turns, Block bound) except -1
    cdef run(self, Writer writer, Turns turns)


cdef class Edit(Step):
    cdef bint admit(self, Turns turns, Block bound) except -1


cdef class Read(Step):
    cdef Block block

    cpdef bint needs_turn(self) except -1
    cdef bint admit(self, Turns turns, Block bound) except -1
    @cython.locals(nested=Block)
    cdef View outside_nested_blocks(self, Writer writer, Turns turns)


cdef class Find(Read):
    cdef bytes name, key
    cdef Record record
    cdef bint changes_tree

    cdef bint is_change(self) except -1
    cdef run(self, Writer writer, Turns turns)


@cython.locals(step=Find)
cpdef Find new_find(bytes name, bytes key)


cdef class Freeze(Read):
    cdef View view

    cdef bint is_change(self) except -1
    cdef run(self, Writer writer, Turns turns)


cdef class Begin(Step):
    cdef Block _block

    cdef run(self, Writer writer, Turns turns)


cdef class Ending(Step):
    cdef Block _block
    cdef readonly bint has_changes

    cdef bint admit(self, Turns turns, Block bound) except -1
    cdef run(self, Writer writer, Turns turns)


cdef class Presync(Ending):
    cdef run(self, Writer writer, Turns turns)


cdef class Commit(Ending):
    cdef run(self, Writer writer, Turns turns)


cdef class RollBack(Step):
    cdef Block _block

    cdef bint is_change(self) except -1
    cdef bint admit(self, Turns turns, Block bound) except -1
    cdef run(self, Writer writer, Turns turns)


cdef class ClearDoubt(Step):
    cdef run(self, Writer writer, Turns turns)


cdef class Call(Step):
    cdef object _function
    cdef readonly object result

    cdef bint admit(self, Turns turns, Block bound) except -1
    cdef run(self, Writer writer, Turns turns)


cdef class Close(Step):
    cdef object _close

    cdef bint is_change(self) except -1
    cdef bint admit(self, Turns turns, Block bound) except -1
    cdef run(self, Writer writer, Turns turns)
