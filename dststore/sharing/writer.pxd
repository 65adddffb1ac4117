cimport cython

from dststore.compaction.schedule cimport Schedule
from dststore.engine.view cimport View, writer_view
from dststore.primitives.process cimport ticks
from dststore.storage.lock cimport FileLock
from dststore.storage.volume cimport Volume

cdef long FOR_PUTS, _REST_BEFORE_A_RING


@cython.final
cdef class Writer:
    cdef readonly FileLock lock
    cdef object _descriptor, _compactor
    cdef Volume _volume
    cdef View _live
    cdef Schedule _schedule
    cdef bint _auto_compact, _has_begun, _has_unsynced_commits
    cdef readonly bint is_replaced
    cdef public bint may_need_upgrade
    cdef long _next_look, _next_check, _began_at, _watched, _published_at
    cdef object _doorbell

    cpdef bint try_lock(self) except -1
    @cython.locals(live=View)
    cpdef begin(self)
    cpdef draw_on_reserve(self, long quarters_to_spare)
    cpdef spare_reserve(self)
    cpdef note_limit(self, bytes name, long limit)
    cpdef View live(self)
    cpdef tuple savepoint(self)
    cpdef View view_at(self, long horizon)
    cpdef bint has_changes(self) except -1
    cpdef long bytes_logged(self) except -1
    cpdef bint is_published(self) except -1
    cpdef seal(self, bint durable)
    @cython.locals(last=long)
    cpdef commit(self, bint durable)
    cdef bint _needs_upgrade(self) except -1
    cpdef bint is_time_to_look(self) except -1
    cpdef unlock(self)
