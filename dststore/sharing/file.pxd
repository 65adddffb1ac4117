cimport cython

from dststore.compaction.schedule cimport Schedule
from dststore.engine.view cimport View, committed_view, writer_view
from dststore.primitives.memory cimport Word
from dststore.primitives.process cimport ticks
from dststore.storage.lock cimport FileLock
from dststore.storage.log cimport Record
from dststore.storage.volume cimport Volume

cdef long COMMITTED, FOR_PUTS, LEAVING, NOTICE, _MILLISECONDS_BETWEEN_LOOKS


@cython.final
cdef class StoreFile:
    cdef readonly object descriptor
    cdef object _compactor
    cdef Volume _volume
    cdef FileLock _lock
    cdef View _latest, _live
    cdef Schedule _schedule
    cdef bint _is_empty, _is_recovered, _has_begun, _has_unsynced_commits
    cdef long _next_look, _next_check, _began_at, _watched
    cdef Word _committed_word

    cpdef View latest(self)
    cpdef Record find(self, bytes name, bytes key)
    cpdef bint may_be_outdated(self) except -1
    cpdef bint can_lock(self) except -1
    cpdef bint should_give_way(self) except -1
    cpdef bint try_lock(self) except -1
    @cython.locals(notice=long)
    cpdef bint heed_notice(self) except -1
    @cython.locals(live=View)
    cpdef begin(self)
    cpdef draw_on_reserve(self, long quarters_to_spare)
    cpdef bint is_same_file(self, StoreFile other) except -1
    cpdef View live(self)
    cpdef tuple savepoint(self)
    cpdef View view_at(self, long horizon)
    cpdef bint has_changes(self) except -1
    cpdef seal(self, bint durable)
    cpdef commit(self, bint durable)
    cpdef unlock(self)
    cpdef bint is_due_for_compaction(self, bint is_automatic) except -1
