cimport cython

from dststore.engine.keyspace cimport Keyspace
from dststore.index.deadlines cimport place_of
from dststore.primitives.memory cimport Words
from dststore.primitives.process cimport breathe
from dststore.storage.log cimport Record

cdef long NODE_SIZE

@cython.locals(entries=Words, table=Keyspace, record=Record, entry=long, stop=long, sizes=list)
cpdef tuple expired_sizes(list tables, long now, long start, long visits, long before)
