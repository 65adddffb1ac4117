cimport cython

from dststore.engine.view cimport View, committed_view
from dststore.primitives.memory cimport Word
from dststore.primitives.process cimport ticks
from dststore.sharing.writer cimport Writer
from dststore.storage.log cimport Record
from dststore.storage.volume cimport Volume

cdef long COMMITTED, LEAVING, NOTICE


@cython.final
cdef class StoreFile:
    cdef readonly object descriptor
    cdef readonly Writer writer
    cdef Volume _volume
    cdef View _latest
    cdef set _listeners
    cdef bint _is_empty
    cdef long _next_look
    cdef Word _committed_word

    cpdef View latest(self)
    cpdef Record find(self, bytes name, bytes key)
    cpdef bint may_be_outdated(self) except -1
    @cython.locals(notice=long)
    cpdef bint settle_and_may_write(self) except -1
