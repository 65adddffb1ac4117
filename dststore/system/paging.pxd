cimport cython

from dststore.primitives.memory cimport Memory, Words

cdef long _PAGE, _SMALL_FILE, _GAP_IN_A_RUN, _LONGEST_READ_AHEAD, _KEPT_MAPPED, _BYTES_IN_A_SEEK
cdef long _PAGE_BITS, _RECENT_PAGES


@cython.final
cdef class Pager:
    cdef readonly bint is_sparing, is_scarce
    cdef public long visits_left, splits_left
    cdef bint _is_new, _has_grown, _is_durable
    cdef set _small_pages
    cdef Words _recent_pages
    cdef long _run_start, _run_end, _expected_until, _forgotten_until, _expected_page

    cpdef count_read(self, long length)
    cpdef expect(self, Memory memory, long start, long stop)
    cpdef follow(self, Memory memory, long at)
    @cython.locals(place=long)
    cpdef expect_scattered(self, Memory memory, Words offsets)
    cpdef expect_page(self, Memory memory, long at)
    cpdef long longest_sweep(self) except -1
    cpdef forget_before(self, Memory memory, long at)
    cpdef before_store(self, Memory memory, long start, long stop)
    cdef _split_once(self, Memory memory, long page)
    cpdef split(self, Memory memory, long at)
