from dststore.primitives.memory cimport Memory, Words
from dststore.primitives.process cimport breathe
from dststore.storage.log cimport Log, Record
from dststore.storage.voids cimport Voids
from dststore.system.paging cimport Pager

cdef long COMMIT_DIGEST, VOID_START
cdef long COMMIT, DELETE, HALF_MASK, LOG_START, NODE_SIZE, PUT, SLAB, TABLE, VOID


cdef class History:
    cdef readonly Log log
    cdef readonly long limit
    cdef public long end, digest, sound_until
    cdef readonly Memory _memory
    cdef readonly Pager _pager
    cdef readonly Voids _voids
    cdef readonly Words slabs
    cdef long _synced, _at, _steps

    cpdef survey(self)
    cdef _pass(self, long at)
    cpdef Record next_change(self)
    cpdef long past_damage(self, long at) except -1
