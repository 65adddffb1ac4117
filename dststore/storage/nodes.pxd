cimport cython

from dststore.primitives.memory cimport Memory, Word
from dststore.storage.log cimport Log, Record
from dststore.system.paging cimport Pager

cdef Word MIXER, WORD_MASK, LINK_MASK, _CHECKSUM_MASK
cdef long IMAGE_NODE, IMAGE_OF
cdef long IMAGE, IMAGE_SIZE, LOG_START, NODE_SIZE, RUNNING_TOTAL, TOTAL_MASK
cdef long _GUARD, _SMALLEST_SLAB, _LARGEST_SLAB, _LONG_CHAIN, _MOST_SHORTCUTS


@cython.final
cdef class Node:
    cdef public long number, entry, tag, hops
    cdef readonly long[4] links
    cdef Word[4] words

    cdef inline void pack(self, Word first, Word second, Word third, Word fourth, Word entry) noexcept
    cdef inline void unpack(self) noexcept
    cpdef long stamp(self) noexcept
    cpdef long share(self) noexcept
    cdef inline bint is_sound(self) noexcept
    @cython.locals(mixed=Word)
    cdef inline Word checksum(self) noexcept


@cython.final
cdef class Nodes:
    cdef readonly Log log
    cdef readonly Memory memory
    cdef readonly long horizon
    cdef public bint hides_changes
    cdef public long epoch, next_free, slab_end, total
    cdef Pager _pager
    cdef dict _shortcuts
    cdef object _private
    cdef long _private_end

    @cython.locals(node=Node)
    cpdef Node blank(self)
    cpdef Node read(self, long number)
    cpdef load(self, Node node, long number)
    cdef _count_visit(self)
    cpdef expect_run(self, long start, long stop)
    cpdef long peek(self, Node node, long number) except -1
    cdef _take_slab(self, long count)
    cpdef bint has_changed(self, long number) except -1
    cpdef bint could_hold(self, long count) except -1
    cpdef void prefetch(self, long number) noexcept
    cpdef bint is_on_disk(self) noexcept
    cpdef fetch(self, long number)
    cpdef void prefetch_back(self, long number, long count) noexcept
    cdef _load_past(self, Node node)
    cdef long _image_at_horizon(self, Node node) except -1
    cdef _damaged(self, long number)
    cpdef long add(self, Node node) except -1
    cpdef long reserve(self, long count) except -1
    cpdef occupy(self, Node node)
    cpdef save(self, Node node)
    cpdef relink(self, long number, long side, long child)
    @cython.locals(at=long)
    cpdef undo(self, Record image, long savepoint, long watched)
    cdef _store(self, Node node, long stamp, long old_share)


cdef long _stamp(Word guard) noexcept
cdef long _share(Word guard) noexcept
