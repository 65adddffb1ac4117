cimport cython

from dststore.index.tree cimport Loader
from dststore.index.trie_nodes cimport cut_run
from dststore.primitives.memory cimport Words
from dststore.storage.nodes cimport Node

cdef long BYTE, END, EQUAL, HIGHER, LOWER, TERMINAL
cdef bytes RANKS


cdef class TernaryLoader(Loader):
    cdef bytes _last_key
    cdef list _siblings
    cdef Words _depths

    cdef _reopen(self, long link)
    cdef _read_siblings(self, long link, long rank_above)
    cpdef add(self, bytes key, long entry)
    cpdef finish(self)
    cdef _branch_at(self, long depth)
    cdef _store_below(self, long depth)
    @cython.locals(node=Node)
    cdef long _store_deepest(self) except -1
    @cython.locals(node=Node)
    cdef long _store_spine(self, list spine, long rank) except -1
    cdef long _depth(self) except -1
    cdef list _deepest(self)
    cdef Node _last_node(self)
