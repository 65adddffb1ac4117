from dststore.index.tree cimport Tree
from dststore.primitives.memory cimport Word
from dststore.storage.nodes cimport Nodes

cpdef Tree empty_tree(long code, Nodes nodes, Word seed)
