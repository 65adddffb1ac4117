from dststore.storage.nodes cimport Node

cpdef cut_run(Node node, Node rest, long depth, long byte)
