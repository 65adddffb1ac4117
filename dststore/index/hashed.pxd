cimport cython

from dststore.index.digital cimport DigitalTree, DigitalWalk
from dststore.index.query cimport Query
from dststore.index.tree cimport Walk
from dststore.primitives.memory cimport Word, Words
from dststore.primitives.strings cimport keyed_hash
from dststore.storage.nodes cimport Node

cdef Word TAG_MASK, _DIGITS_MASK
cdef long _FEWEST_KEYS, _DEEPEST


cdef class HashedTree(DigitalTree):
    cdef readonly long depth, ready, previous

    cdef long start(self, Node node, Word code) except -1
    @cython.locals(slot=long)
    cdef long _directory_node(self, Word code) noexcept
    cdef grew(self)
    cdef bint _wants_deeper(self, long count) noexcept
    @cython.locals(side=long)
    cdef _split_next(self)
    @cython.locals(side=long, below=long)
    cdef _warm_split(self, Node above)
    @cython.locals(side=long)
    cdef _split(self, long top)
    cpdef bint add_leaf(self, long number, Word code, long entry) except -1
    cpdef load_anchor(self, Node anchor)
    cpdef fill_anchor(self, Node anchor)
    cpdef warm(self, bytes key)
    @cython.locals(searches=Words, key=bytes, shift=long, at=long, skipped=long)
    cpdef warm_many(self, list keys)
    cpdef Walk walk(self, Query query, bint reverse)
    cpdef bint shows_every_change(self) except -1
    cpdef bint has_parts(self) except -1
    cpdef long any_entry(self) except -1


cdef long _level_size(long depth) noexcept
