"""An address is used only between its bounds check and the next chance for another thread to run."""

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.string cimport memcpy

from dststore.errors import closed, corrupt

cdef extern from "Python.h":
    str PyUnicode_New(Py_ssize_t length, Py_UCS4 largest)
    void *PyUnicode_DATA(object text)

cdef extern from "words.h":
    size_t first_difference(const unsigned char *left, const unsigned char *right, size_t length)
    bint is_ascii(const unsigned char *data, size_t length)
    void full_fence()

cdef extern from "crc.h":
    unsigned int crc_bytes(unsigned int seed, const unsigned char *data, size_t length)
    unsigned int copy_and_sum(unsigned char *to, const unsigned char *data, size_t length, unsigned int seed)
    void crc_prepare()

cdef extern from "text.h":
    enum: TEXT_BLOCK

    ctypedef struct TextSize:
        size_t count
        unsigned int largest

    size_t ascii_ahead(const unsigned char *data, size_t length)
    TextSize measure_text(const unsigned char *data, size_t length)
    bint fill_text(void *to, TextSize size, const unsigned char *data, size_t length)

cdef extern from "sort.h":
    ctypedef struct Sortable:
        Word span

    void sort_strings(const unsigned char *base, Sortable *items, Sortable *spare, size_t count, size_t depth)
    void sort_words(void *words, size_t count)

crc_prepare()


@cython.final
cdef class Memory:
    def __init__(self, source):
        self.path = source.path
        self.source = source
        self.adopt(source.map())

    cdef int adopt(self, object mapping) except -1:
        # The buffer is released at once so that the map can be resized. Only `extend` does that,
        # and it takes the new address before any other thread can run.
        cdef Py_buffer view
        PyObject_GetBuffer(mapping, &view, PyBUF_SIMPLE)
        cdef unsigned char *base = <unsigned char *>view.buf
        cdef long size = view.len
        PyBuffer_Release(&view)
        if self.source is not None and size > self.size:
            self.base = base
            self.size = size
            self.mapping = mapping  # Last: freeing the old map lets other threads run.
        return 0

    cpdef int reach(self, long at, long length) except -1:
        if self.source is not None and not self.covers(at, length):
            # Another thread may close the file meanwhile, and its descriptor may even be reused.
            try:
                self.adopt(self.source.map())
            except (OSError, ValueError):
                if self.source is not None:
                    raise
        if self.source is None:
            raise closed(self.path)
        if not self.covers(at, length):
            raise corrupt(self.path, f"it ends at byte {self.size}, before byte {at + length}")
        return 0

    cdef int refuse_unaligned(self, long at) except -1:
        raise corrupt(self.path, f"it points to byte {at}, where no word starts")

    cdef bint covers(self, long at, long length) noexcept:
        return at >= 0 and 0 <= length <= self.size - at

    cdef inline unsigned char *address(self, long at, long length) except NULL:
        self.check(at, length)
        return self.base + at

    def extend(self, long size):
        if self.source is None:
            raise closed(self.path)
        self.adopt(self.source.extend(self.mapping, size))

    def close(self):
        self.source = None
        self.size = 0
        self.mapping = None

    cpdef bytes read(self, long at, long length):
        return PyBytes_FromStringAndSize(<char *>self.address(at, length), length)

    cpdef str text(self, long at, long length):
        cdef unsigned char *start = self.address(at, length)
        cdef long ascii = ascii_ahead(start, length)
        if length - ascii <= TEXT_BLOCK and is_ascii(start + ascii, length - ascii):
            text = PyUnicode_New(length, 127)
            memcpy(PyUnicode_DATA(text), start, length)
            return text
        cdef TextSize size = measure_text(start, length)
        if size.largest:
            text = PyUnicode_New(size.count, size.largest)
            if fill_text(PyUnicode_DATA(text), size, start, length):
                return text
        try:
            # An error handler can let other threads run, so it works on a copy.
            return self.read(at, length).decode("utf-8", "surrogatepass")
        except UnicodeDecodeError:
            raise corrupt(self.path, f"the text at byte {at} is malformed") from None

    cpdef int write(self, long at, bytes data) except -1:
        cdef long length = len(data)
        memcpy(self.address(at, length), PyBytes_AS_STRING(data), length)
        return 0

    cpdef long write_summed(self, long at, object data, Word seed) except -1:
        cdef Py_buffer view
        PyObject_GetBuffer(data, &view, PyBUF_SIMPLE)
        try:
            return copy_and_sum(self.address(at, view.len), <unsigned char *>view.buf, view.len, seed)
        finally:
            PyBuffer_Release(&view)

    cpdef bytes read_summed(self, long at, long length, Word seed, long expected):
        self.check(at, length)
        cdef bytes data = PyBytes_FromStringAndSize(NULL, length)
        cdef unsigned char *copy = <unsigned char *>PyBytes_AS_STRING(data)
        return data if self.copy_summed(copy, at, length, seed) == expected else None

    cdef long copy_summed(self, unsigned char *to, long at, long length, Word seed) except -1:
        return copy_and_sum(to, self.address(at, length), length, seed)

    cpdef long crc(self, long at, long length, Word seed) except -1:
        return crc_bytes(seed, self.address(at, length), length)

    cpdef long mismatch(self, long at, bytes data, long start, long stop) except -1:
        if not 0 <= start <= stop <= len(data):
            raise corrupt(self.path, "a key is shorter than its place in the tree implies")
        cdef unsigned char *stored = self.address(at + start, stop - start)
        cdef unsigned char *given = <unsigned char *>PyBytes_AS_STRING(data) + start
        return start + first_difference(stored, given, stop - start)

    cpdef int sort_spans(self, Words spans) except -1:
        cdef long index, count = spans.count
        for index in range(count):
            self.check(<Word>spans.items[index] << 8 >> 24, spans.items[index] & 0xFFFF)
        cdef Sortable *items = <Sortable *>PyMem_Realloc(NULL, 2 * count * sizeof(Sortable))
        if items == NULL:
            raise MemoryError
        for index in range(count):
            items[index].span = spans.items[index]
        sort_strings(self.base, items, items + count, count, 0)
        for index in range(count):
            spans.items[index] = items[index].span
        PyMem_Free(items)
        return 0

    cpdef void fence(self) noexcept:
        full_fence()

    def __getattr__(self, name):
        return inline_method(self, name)

    def _load(self, at): return self.load(at)
    def _store(self, at, word): self.store(at, word)
    def _byte(self, at): return self.byte(at)
    def _prefetch(self, at, length): self.prefetch(at, length)

    def _load_block(self, at, words):
        cdef Word[4] loaded
        self.load_block(at, loaded)
        words[:] = loaded

    def _store_block(self, at, words):
        cdef Word[4] stored = words
        self.store_block(at, stored)


@cython.final
cdef class Words:
    def __dealloc__(self):
        PyMem_Free(self.items)

    cdef int make_room(self, long index) except -1:
        if index < 0:
            self.refuse(index)
        cdef long *items = <long *>PyMem_Realloc(self.items, (2 * index + 64) * sizeof(long))
        if items == NULL:
            raise MemoryError
        self.items = items
        self.capacity = 2 * index + 64
        return 0

    cpdef void sort(self) noexcept:
        sort_words(self.items, self.count)

    cdef int refuse(self, long index) except -1:
        raise IndexError(index)

    def __getattr__(self, name):
        return inline_method(self, name)

    def _at(self, index): return self.at(index)
    def _put(self, index, word): self.put(index, word)
    def _push(self, word): self.push(word)
    def _pop(self): return self.pop()
    def _prefetch(self, index): self.prefetch(index)
    def _clear(self): self.clear()


cdef inline_method(owner, name):
    """Interpreted code cannot see an inline method, and gets its wrapper instead."""
    if not hasattr(type(owner), f"_{name}"):
        raise AttributeError(name)
    return getattr(owner, f"_{name}")
