from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.string cimport memcpy

cdef extern from "Python.h":
    bint PyUnicode_IS_COMPACT_ASCII(object text)
    void *PyUnicode_DATA(object text)

cdef extern from "words.h":
    Word hash_bytes(const unsigned char *data, size_t length, Word seed)


cpdef Word keyed_hash(bytes data, Word seed) noexcept:
    return hash_bytes(<unsigned char *>PyBytes_AS_STRING(data), len(data), seed)


cdef bytes joined(Word head, long head_length, const void *data, long length):
    cdef bytes result = PyBytes_FromStringAndSize(NULL, head_length + length)
    cdef char *start = PyBytes_AS_STRING(result)
    memcpy(start + head_length, data, length)
    while head_length:
        head_length -= 1
        start[head_length] = head & 0xFF
        head >>= 8
    return result


cpdef bytes prefixed(Word head, long head_length, bytes data):
    return joined(head, head_length, PyBytes_AS_STRING(data), len(data))


cpdef bytes tagged_text(Word tag, str text):
    if PyUnicode_IS_COMPACT_ASCII(text):
        return joined(tag, 1, PyUnicode_DATA(text), len(text))
    return prefixed(tag, 1, text.encode("utf-8", "surrogatepass"))
