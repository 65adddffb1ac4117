# The smallest primitives are defined here, so that every module gets them inline.

cimport cython

ctypedef unsigned long Word

cdef extern from "words.h":
    Word load_unaligned(const unsigned char *at)
    Word load_ordered(const unsigned char *at)
    void store_unaligned(unsigned char *at, Word word)
    void store_ordered(unsigned char *at, Word word)
    void prefetch_line(const void *at)
    bint unlikely(bint condition)


@cython.final
cdef class Memory:
    cdef readonly str path
    cdef readonly object mapping
    cdef readonly long size
    cdef unsigned char *base
    cdef object source
    cdef object __weakref__

    cdef int adopt(self, object mapping) except -1
    cdef bint covers(self, long at, long length) noexcept
    cdef inline unsigned char *address(self, long at, long length) except NULL
    cdef int refuse_unaligned(self, long at) except -1
    cpdef int reach(self, long at, long length) except -1
    cpdef bytes read(self, long at, long length)
    cpdef str text(self, long at, long length)
    cpdef int write(self, long at, bytes data) except -1
    cpdef long write_summed(self, long at, object data, Word seed) except -1
    cpdef bytes read_summed(self, long at, long length, Word seed, long expected)
    cdef long copy_summed(self, unsigned char *to, long at, long length, Word seed) except -1
    cpdef long crc(self, long at, long length, Word seed) except -1
    cpdef long mismatch(self, long at, bytes data, long start, long stop) except -1
    cpdef int sort_spans(self, Words spans) except -1
    cpdef void fence(self) noexcept

    cdef inline int check(self, long at, long length) except -1:
        if unlikely(at < 0 or length <= 0 or length > self.size - at):
            return self.reach(at, length)
        return 0

    # On ARM64 an ordered access to an unaligned word is a SIGBUS.
    cdef inline int check_words(self, long at, long length) except -1:
        if unlikely(at & 7):
            return self.refuse_unaligned(at)
        return self.check(at, length)

    cdef inline Word load(self, long at) except? 1:
        self.check_words(at, 8)
        return load_ordered(self.base + at)

    cdef inline int store(self, long at, Word word) except -1:
        self.check_words(at, 8)
        store_ordered(self.base + at, word)
        return 0

    cdef inline int load_block(self, long at, Word *words) except -1:
        self.check_words(at, 32)
        cdef unsigned char *start = self.base + at
        words[0] = load_unaligned(start)
        words[1] = load_unaligned(start + 8)
        words[2] = load_unaligned(start + 16)
        words[3] = load_ordered(start + 24)
        return 0

    cdef inline int store_block(self, long at, Word *words) except -1:
        self.check_words(at, 32)
        cdef unsigned char *start = self.base + at
        store_ordered(start + 24, words[3])
        store_unaligned(start, words[0])
        store_unaligned(start + 8, words[1])
        store_unaligned(start + 16, words[2])
        return 0

    cdef inline long byte(self, long at) except -1:
        self.check(at, 1)
        return self.base[at]

    cdef inline void prefetch(self, long at, long length) noexcept:
        cdef long line = at & ~63
        while line < at + length:
            prefetch_line(self.base + line)
            line += 64


@cython.final
cdef class Words:
    cdef long *items
    cdef long capacity
    cdef readonly long count

    cdef int make_room(self, long index) except -1
    cdef int refuse(self, long index) except -1
    cpdef void sort(self) noexcept

    cdef inline long at(self, long index) except? -1:
        if unlikely(not 0 <= index < self.count):
            self.refuse(index)
        return self.items[index]

    cdef inline int put(self, long index, long word) except -1:
        if unlikely(not 0 <= index < self.capacity):
            self.make_room(index)
        self.items[index] = word
        if index >= self.count:
            self.count = index + 1
        return 0

    cdef inline int push(self, long word) except -1:
        return self.put(self.count, word)

    cdef inline long pop(self) except? -1:
        cdef long word = self.at(self.count - 1)
        self.count -= 1
        return word

    cdef inline void prefetch(self, long index) noexcept:
        prefetch_line(<unsigned char *>(self.items + index))

    cdef inline void clear(self) noexcept:
        self.count = 0
