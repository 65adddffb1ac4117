# msgpack to values. A part of packing.pyx, which declares what both directions share.

from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.list cimport PyList_New, PyList_SET_ITEM
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM
from libc.string cimport memcmp

cdef enum:
    _LONGEST_HEAD = 1024
    _CACHED_KEYS = 512

cdef union Single:
    float number
    unsigned int bits

cdef list cached_keys = [""] * _CACHED_KEYS


cpdef tuple copy_ahead(Memory memory, long at, long length, long crc):
    """The bytes are not verified yet, so they only suggest a range, which lies within the value."""
    cdef long start, size, end = at + length
    cdef const unsigned char *head
    if length < 1 << 16:  # A shorter buffer has another head, and stays in the cache anyway.
        return None
    memory.check(at, length)
    for start in range(at + 5, min(at + _LONGEST_HEAD, end)):
        head = memory.address(start - 5, 5)
        size = load_big_endian(head + 1, 4)
        if head[0] == 0xC6 and 0 <= end - start - size < _LONGEST_HEAD:
            break
    else:
        return None
    buffer = PyByteArray_FromStringAndSize(NULL, size)
    cdef long summed = memory.crc(at, start - at, 0)
    summed = memory.copy_summed(<unsigned char *>PyByteArray_AS_STRING(buffer), start, size, summed)
    return (start, buffer) if memory.crc(start + size, end - start - size, summed) == crc else None


cpdef unpack(Memory memory, long at, long length, object read_extension, tuple copied=None):
    cdef Unpacker unpacker = Unpacker.__new__(Unpacker)
    memory.check(at, length)
    unpacker.memory = memory
    unpacker.read_extension = read_extension
    unpacker.copied = copied
    unpacker.at = at
    unpacker.end = at + length
    unpacker.items_left = length
    value = unpacker.unpack(_DEEPEST)
    if unpacker.at != unpacker.end:
        raise ValueError("there are bytes after the value")
    return value


@cython.final
@cython.no_gc
@cython.freelist(2)
cdef class Unpacker:
    """Reads straight from the map, which can move whenever a container is made or a hook runs."""

    cdef Memory memory
    cdef object read_extension
    cdef tuple copied
    cdef long at, end
    cdef long items_left  # Each takes a byte, so forged counts cannot ask for much memory.
    cdef bint gives_buffers

    cdef inline const unsigned char *take(self, long length) except NULL:
        if length > self.end - self.at or self.end > self.memory.size:
            self.refuse()
        self.at += length
        return self.memory.base + self.at - length

    cdef int refuse(self) except -1:
        self.memory.reach(0, 0)  # Raises if it is closed.
        raise ValueError("the value is cut short")

    cdef inline Word number(self, long width) except? 1:
        return load_big_endian(self.take(width), width)

    cdef unpack(self, long nesting):
        cdef long first = self.take(1)[0]
        if first < 0x80:
            return first
        if 0xA0 <= first < 0xC0:
            return self.text(first & 31)
        if first < 0x90:
            return self.mapping(first & 15, nesting)
        if first < 0xA0:
            return self.array(first & 15, nesting)
        return first - 0x100 if first >= 0xE0 else self.unpack_long(first, nesting)

    cdef unpack_long(self, long first, long nesting):
        cdef Double real
        cdef Single short_real
        cdef long unused
        if 0xCC <= first <= 0xCF:
            return self.number(1 << (first - 0xCC))
        if first == 0xCB:
            real.bits = self.number(8)
            return real.number
        if first == 0xC0 or first == 0xC2 or first == 0xC3:
            return None if first == 0xC0 else first == 0xC3
        if 0xD0 <= first <= 0xD3:
            unused = 64 - (8 << (first - 0xD0))
            return <long>(self.number(1 << (first - 0xD0)) << unused) >> unused
        if 0xD9 <= first <= 0xDB:
            return self.text(self.number(1 << (first - 0xD9)))
        if 0xC4 <= first <= 0xC6:
            return self.binary(self.number(1 << (first - 0xC4)), self.gives_buffers)
        if first == 0xDC or first == 0xDD:
            return self.array(self.number(2 << (first - 0xDC)), nesting)
        if first == 0xDE or first == 0xDF:
            return self.mapping(self.number(2 << (first - 0xDE)), nesting)
        if 0xC7 <= first <= 0xC9:
            return self.extension(self.number(1 << (first - 0xC7)))
        if 0xD4 <= first <= 0xD8:
            return self.extension(1 << (first - 0xD4))
        if first == 0xCA:
            short_real.bits = self.number(4)
            return short_real.number
        raise ValueError("msgpack has no such format")

    cdef inline text(self, long length):
        self.take(length)
        return self.memory.text(self.at - length, length)

    cdef binary(self, long length, bint is_buffer):
        cdef const char *data = <const char *>self.take(length)
        if not is_buffer:
            return PyBytes_FromStringAndSize(data, length)
        if self.copied and self.copied[0] == self.at - length and len(self.copied[1]) == length:
            return self.copied[1]
        return PyByteArray_FromStringAndSize(<char *>data, length)

    cdef extension(self, long length):
        cdef long code = <signed char>self.take(1)[0]
        return self.read_extension(code, self.binary(length, False))

    cdef inline int enter(self, long count, long nesting) except -1:
        self.items_left -= count
        if self.items_left < 0 or nesting == 0:
            raise ValueError("the value is cut short or too deep")
        return 0

    cdef mapping(self, long count, long nesting):
        cdef dict items = {}
        self.enter(2 * count, nesting)
        for _ in range(count):
            key = self.key(nesting - 1)
            items[key] = self.unpack(nesting - 1)
        return items

    cdef inline key(self, long nesting):
        """The same short keys come again and again. A kept one is neither made nor hashed anew."""
        cdef long length = self.take(1)[0] - 0xA0
        if not 0 < length < 32:
            self.at -= 1
            return self.unpack(nesting)
        cdef const unsigned char *data = self.take(length)
        cdef Word code = length + 31 * data[0] + 7 * data[length // 2] + 113 * data[length - 1]
        cdef str text = <str>cached_keys[code % _CACHED_KEYS]
        if len(text) != length or memcmp(PyUnicode_DATA(text), data, length):
            text = self.memory.text(self.at - length, length)
            if PyUnicode_IS_COMPACT_ASCII(text):
                cached_keys[code % _CACHED_KEYS] = text
        return text

    cdef array(self, long count, long nesting):
        self.enter(count, nesting)
        if count == 0:
            return []
        cdef long start = self.at
        if self.take(1)[0] == 0xC7 and self.number(1) == 0:
            value = self.known_type(self.number(1), count - 1, nesting - 1)
            if value is not None:
                return value
        self.at = start
        first = self.unpack(nesting - 1)
        if type(first) is not Tag:
            return self.items(count, first, nesting - 1)
        cdef bint gave_buffers = self.gives_buffers
        self.gives_buffers = (<Tag>first).takes_buffers
        items = self.items(count, first, nesting - 1)
        self.gives_buffers = gave_buffers
        return (<Tag>first).build(items[1:])

    cdef list items(self, long count, object first, long nesting):
        cdef list items = PyList_New(count)
        cdef long index
        for index in range(count):
            item = self.unpack(nesting) if index else first
            Py_INCREF(item)
            PyList_SET_ITEM(items, index, item)
        return items

    cdef known_type(self, long code, long count, long nesting):
        """Returns `None` to leave the array to its `Tag`."""
        cdef tuple items
        cdef long index
        if _TUPLE <= code <= _FROZENSET:
            items = PyTuple_New(count)
            for index in range(count):
                item = self.unpack(nesting)
                Py_INCREF(item)
                PyTuple_SET_ITEM(items, index, item)
            return items if code == _TUPLE else set(items) if code == _SET else frozenset(items)
        if utc is None:
            return None
        if code == _DATETIME and (count == 8 or count == 11):
            return self.date(8, count == 11)
        return self.date(3, False) if code == _DATE and count == 3 else None

    cdef date(self, long count, bint has_zone):
        cdef int[8] parts
        cdef long index, first, part
        for index in range(count):
            first = self.take(1)[0]
            if first >= 0x80 and not 0xCC <= first <= 0xCE:
                return None
            part = first if first < 0x80 else self.number(1 << (first - 0xCC))
            parts[index] = min(part, 1 << 30)
        if count == 3:
            return PyDate_FromDate(parts[0], parts[1], parts[2])
        if has_zone and (self.take(1)[0] != 0 or self.number(2) != 0xC0C0):
            return None
        return new_datetime(parts, utc if has_zone else None)
