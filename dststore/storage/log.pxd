cimport cython

from dststore.primitives.memory cimport Memory, Word
from dststore.storage.header cimport Header
from dststore.system.paging cimport Pager

cdef Word MIXER, WORD_MASK
cdef long TOTAL, TOTAL_MASK, TOTAL_SEAL
cdef long COMMIT_DIGEST, COMMIT_NEXT_NODE, COMMIT_ROOT, IMAGE_NODE, IMAGE_OF, VOID_START
cdef long COMMIT, COMMIT_SIZE, HALF_MASK, IMAGE, IMAGE_SIZE, LONG_VALUE, SLAB, TAIL, VOID
cdef long _HAS_TABLE, _HAS_EXPIRY, _HEADROOM, _POSITIVE, _USUAL_SIZE


@cython.final
cdef class Record:
    cdef readonly Log log
    cdef readonly long at, end, crc, checked_until, shape, kind, table, expiry
    cdef readonly long key_at, key_length, value_at, value_length, value_crc


@cython.final
cdef class Log:
    cdef readonly object medium
    cdef readonly Header header
    cdef readonly Memory memory
    cdef readonly Pager pager
    cdef readonly dict dictionaries
    cdef public long tail, digest, quarters_to_spare

    cpdef Record read(self, long at)
    cpdef Record parse(self, long at, long limit)
    @cython.locals(record=Record, shape=Word, field=long)
    cpdef Record unverified(self, long at, long limit)
    cpdef void prefetch(self, long at) noexcept
    cpdef bytes key(self, Record record)
    cpdef long key_offset(self, long at) except -1
    cpdef expect_value(self, Record record)
    cpdef bytes value_after(self, Record record, long skipped)
    cpdef Record matching(self, long at, bytes key, long known)
    cpdef long compare(self, bytes key, Record record) except? -1
    cpdef bint value_is_sound(self, Record record) except -1
    cpdef verify_value(self, Record record)
    cpdef bytes value(self, Record record)
    cpdef Word word(self, Record record, long offset) except? 1
    cpdef Record read_commit(self, long end)
    @cython.locals(shape=Word, is_long=bint, length=long)
    cpdef long append(self, long kind, long table, long expiry, bytes key, object value) except -1
    @cython.locals(crc=long)
    cdef long _write_long(self, long at, object value) except -1
    @cython.locals(offset=long)
    cpdef long append_image(self, long node_at) except -1
    cpdef long append_slab(self, long size) except -1
    cpdef append_void(self, long start)
    cpdef append_commit(self, long root, long next_node, long nodes_left, long total)
    @cython.locals(total=long)
    cpdef long node_total(self, Record commit) except -2
    cdef _reserve(self, long end, long more)
    cdef long _seal(self, Word shape, long covered, long end) except -1
    cdef long _crc(self, long at, Word shape, long covered) except -1


cdef Word _shape(Word kind, Word key_length, Word value_length) noexcept
cdef long _fields_size(Word shape) noexcept
cdef Word _pair(Word high, Word low) noexcept
cdef long _aligned(long offset) noexcept
cdef Word _total_seal(Word crc, Word total) noexcept
@cython.locals(copy=Record)
cpdef Record detached(Record record, Memory memory)
cpdef long length_of(object value) except -1
cpdef long record_size(bint has_table, bint has_expiry, long key_length, long value_length) noexcept
