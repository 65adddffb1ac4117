from dststore.storage.nodes cimport Node

cdef long LOWER, EQUAL, HIGHER, END, BYTE, TERMINAL
cdef bytes RANKS

cpdef void cut_run(Node node, Node rest, long depth, long byte) noexcept
