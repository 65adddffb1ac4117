cimport cython
from cpython.contextvars cimport get_value
from cpython.exc cimport PyErr_CheckSignals
from cpython.pythread cimport PyThread_get_thread_ident

import sys

cdef extern from "Python.h":
    bytes PyUnicode_EncodeFSDefault(object text)

cdef extern from "process.h":
    long forks
    int watch_forks()
    void mark_for_fork(long fd, bint wanted)
    void request_writing(int fd, long start, long stop) nogil
    bint request_inode(int fd, const char *path, unsigned long long *numbers)
    long coarse_milliseconds()

COMPILED = True

# Importing an extension turns the GIL on, unless it was forced off.
if getattr(sys.flags, "gil", None) == 0:
    raise ImportError(
        "the compiled build of dststore needs the GIL; start Python without PYTHON_GIL=0 and "
        "-X gil=0, or install dststore with DSTSTORE_COMPILE=skip"
    )

if watch_forks():
    raise MemoryError


@cython.final
cdef class Latch:
    """The GIL makes each method atomic."""

    cpdef bint take(self, object holder) noexcept:
        if self.holder is not None:
            return False
        self.holder = holder
        self.taker = thread_id()
        return True

    cpdef bint is_held_by(self, object holder) noexcept:
        return self.holder is holder

    cpdef Word thread(self) noexcept:
        return self.taker

    cpdef void release(self) noexcept:
        self.taker = 0
        self.holder = None


cpdef context_value(object variable):
    return get_value(variable)


cpdef Word thread_id() noexcept:
    return PyThread_get_thread_ident()


cpdef long process_id() noexcept:
    return forks


cpdef void disarm_at_fork(long fd, bint wanted) noexcept:
    mark_for_fork(fd, wanted)


def start_writing(int fd, long start, long stop):
    with nogil:
        request_writing(fd, start, stop)


def inode_without_times(file):
    cdef unsigned long long numbers[3]
    cdef bytes path
    if isinstance(file, int):
        is_known = file >= 0 and request_inode(file, NULL, numbers)
    else:
        path = PyUnicode_EncodeFSDefault(file)
        is_known = b"\0" not in path and request_inode(-1, path, numbers)
    return (numbers[0], numbers[1], numbers[2]) if is_known else None


cpdef long ticks() noexcept:
    return coarse_milliseconds()


cpdef int breathe(long step) except -1:
    if step % 16384:
        return 0
    with nogil:
        pass
    return PyErr_CheckSignals()
