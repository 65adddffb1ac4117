cimport cython

from dststore.engine.schedule cimport Schedule
from dststore.engine.view cimport View, committed_view, writer_view
from dststore.primitives.process cimport ticks
from dststore.storage.lock cimport FileLock
from dststore.storage.volume cimport Volume

cdef long COMMITTED, LEAVING, NOTICE, _MILLISECONDS_BETWEEN_LOOKS


@cython.final
cdef class StoreFile:
    cdef object _descriptor, _original
    cdef Volume _volume
    cdef FileLock _lock
    cdef View _latest, _live
    cdef Schedule _schedule
    cdef bint _is_private, _has_begun, _has_unsynced_commits
    cdef long _next_look, _watched

    cpdef View latest(self)
    cpdef bint may_be_outdated(self) except -1
    cpdef bint can_lock(self) except -1
    cpdef bint should_give_way(self) except -1
    cpdef bint try_lock(self) except -1
    @cython.locals(notice=long)
    cpdef bint heed_notice(self) except -1
    @cython.locals(live=View)
    cpdef begin(self)
    cpdef View live(self)
    cpdef tuple savepoint(self)
    cpdef View view_at(self, long horizon)
    cpdef bint has_changes(self) except -1
    cpdef seal(self, bint durable)
    cpdef commit(self, bint durable)
    cpdef unlock(self)
    cpdef bint is_due_for_compaction(self) except -1
