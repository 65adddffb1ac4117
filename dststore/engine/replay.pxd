cimport cython

from dststore.engine.keyspace cimport Keyspace
from dststore.engine.view cimport View
from dststore.storage.history cimport History
from dststore.storage.log cimport Record

cdef long PUT, TABLE, _LONGEST_RUN

@cython.locals(record=Record, table=long)
cpdef replay(History history, View view)
@cython.locals(record=Record, place=long)
cdef _apply(list run, View view, bytes name)
