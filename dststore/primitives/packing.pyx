"""Packs and unpacks without the `msgpack` package, to the same bytes and values."""

cimport cython
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.list cimport PyList_New, PyList_SET_ITEM
from cpython.long cimport PyLong_AsLongAndOverflow
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM
from libc.string cimport memcmp, memcpy

from dststore.primitives.memory cimport Word

cdef extern from "Python.h":
    bint PyUnicode_IS_COMPACT_ASCII(object text)
    void *PyUnicode_DATA(object text)

# Not Cython's own declarations, which would import `datetime` along with this module.
cdef extern from "datetime.h":
    """
    static int import_dates(void) { PyDateTime_IMPORT; return PyDateTimeAPI ? 0 : -1; }
    #define new_datetime(part, zone) PyDateTimeAPI->DateTime_FromDateAndTimeAndFold( \\
        part[0], part[1], part[2], part[3], part[4], part[5], part[6], zone, part[7], \\
        PyDateTimeAPI->DateTimeType)
    #define zone_of(value) Py_NewRef(PyDateTime_DATE_GET_TZINFO(value))
    """
    int import_dates() except -1
    object new_datetime(int *parts, object zone)
    object zone_of(object value)
    object PyDate_FromDate(int year, int month, int day)
    int PyDateTime_GET_YEAR(object value)
    int PyDateTime_GET_MONTH(object value)
    int PyDateTime_GET_DAY(object value)
    int PyDateTime_DATE_GET_HOUR(object value)
    int PyDateTime_DATE_GET_MINUTE(object value)
    int PyDateTime_DATE_GET_SECOND(object value)
    int PyDateTime_DATE_GET_MICROSECOND(object value)
    int PyDateTime_DATE_GET_FOLD(object value)

cdef extern from "words.h":
    Word load_big_endian(const unsigned char *at, long width)
    void store_big_endian(unsigned char *at, Word word, long width)

LONG_PIECE = 32 << 10

cdef enum:
    _LONG_PIECE = 32 << 10
    _LARGEST_PLAIN = 2 << 20
    _PLAIN_NESTING = 64
    _DEEPEST = 1024  # As in the `msgpack` package.
    _LONGEST_HEAD = 1024
    _CACHED_KEYS = 512

# The extension codes of docs/format.md that have a short cut here.
cdef enum:
    _TUPLE = 1
    _SET = 2
    _FROZENSET = 3
    _DATETIME = 4
    _DATE = 5

cdef union Double:
    double number
    Word bits

cdef union Single:
    float number
    unsigned int bits

cdef object datetime_type = None, date_type = None, utc = None
cdef list cached_keys = [""] * _CACHED_KEYS


@cython.final
cdef class Tag:
    def __init__(self, build, takes_buffers=False):
        self.build = build
        self.takes_buffers = takes_buffers


@cython.final
cdef class Buffer:
    def __init__(self, data):
        self.data = data


@cython.final
cdef class Extension:
    cdef long code
    cdef bytes payload


def load_library():
    pass


def learn_dates():
    global datetime_type, date_type, utc
    import datetime

    import_dates()
    utc, date_type, datetime_type = datetime.timezone.utc, datetime.date, datetime.datetime


cpdef extension(long code, bytes payload):
    cdef Extension made = Extension.__new__(Extension)
    made.code = code
    made.payload = payload
    return made


cpdef pack_plain(object value):
    cdef Packer packer = Packer.__new__(Packer)
    return packer.result() if packer.pack(value, _PLAIN_NESTING) else None


cpdef pack_lowered(object value):
    cdef Packer packer = Packer.__new__(Packer)
    packer.is_lowered = True
    if not packer.pack(value, _DEEPEST):
        raise ValueError("the value is not lowered")
    return packer.result()


@cython.final
@cython.no_gc
@cython.freelist(2)
cdef class Packer:
    """Each `pack` method returns whether it could. None of them runs interpreted code."""

    cdef unsigned char *data
    cdef long size, capacity, bytes_in_pieces
    cdef bint is_lowered
    cdef list pieces

    def __dealloc__(self):
        PyMem_Free(self.data)

    cdef inline unsigned char *room(self, long length) except NULL:
        if self.size + length >= self.capacity:
            self.grow(self.size + length)
        self.size += length
        return self.data + self.size - length

    cdef int grow(self, long needed) except -1:
        cdef long capacity = max(2 * needed, 512)
        cdef unsigned char *data = <unsigned char *>PyMem_Malloc(capacity)
        if data == NULL:
            raise MemoryError
        if self.size:
            memcpy(data, self.data, self.size)
        PyMem_Free(self.data)
        self.data = data
        self.capacity = capacity
        return 0

    cdef result(self):
        last = PyBytes_FromStringAndSize(<char *>self.data, self.size)
        return last if self.pieces is None else [*self.pieces, last]

    cdef inline int head(self, long first, Word number, long width) except -1:
        cdef unsigned char *at = self.room(1 + width)
        at[0] = first
        store_big_endian(at + 1, number, width)
        return 0

    cdef inline int sized(self, long first, Word number) except -1:
        """The shortest of three formats in a row, which hold 1, 2 and 4 bytes of `number`."""
        if number < 0x100:
            return self.head(first, number, 1)
        return self.head(first + 1, number, 2) if number < 0x10000 else self.head(first + 2, number, 4)

    cdef inline int counted(self, long short_first, long first, Word count) except -1:
        if count < 16:
            return self.head(short_first | count, 0, 0)
        return self.head(first, count, 2) if count < 0x10000 else self.head(first + 1, count, 4)

    cdef inline int tagged(self, long code, long count) except -1:
        self.counted(0x90, 0xDC, count + 1)
        return self.head(0xC7, code, 2)

    cdef inline int integer(self, long number) except -1:
        if -32 <= number < 0x80:
            return self.head(number & 0xFF, 0, 0)
        if number > 0:
            return self.sized(0xCC, number) if number < 1L << 32 else self.head(0xCF, number, 8)
        if number >= -0x8000:
            return self.head(0xD0, number, 1) if number >= -0x80 else self.head(0xD1, number, 2)
        return self.head(0xD2, number, 4) if number >= -(1L << 31) else self.head(0xD3, number, 8)

    cdef inline bint raw(self, const void *data, long length) except -1:
        if self.size + length > _LARGEST_PLAIN and not self.is_lowered:
            return False
        memcpy(self.room(length), data, length)
        return True

    cdef bint pack(self, object value, long nesting) except -1:
        cdef int overflow = 0
        cdef long number
        cdef Double real
        if type(value) is str:
            return self.pack_text(value)
        if type(value) is int:
            number = PyLong_AsLongAndOverflow(value, &overflow)
            if not overflow:
                self.integer(number)
            elif overflow > 0 and value.bit_length() == 64:
                self.head(0xCF, value, 8)
            else:
                return False
        elif type(value) is float:
            real.number = value
            self.head(0xCB, real.bits, 8)
        elif value is None or value is True or value is False:
            self.head(0xC0 if value is None else 0xC2 + (value is True), 0, 0)
        elif type(value) is bytes:
            return self.pack_bytes(value)
        elif nesting == 0 or (self.size > _LARGEST_PLAIN and not self.is_lowered):
            return False
        else:
            return self.pack_composite(value, nesting - 1)
        return True

    cdef bint pack_composite(self, object value, long nesting) except -1:
        if type(value) is dict:
            self.counted(0x80, 0xDE, len(<dict>value))
            for key, item in (<dict>value).items():
                if not self.pack(key, nesting) or not self.pack(item, nesting):
                    return False
        elif type(value) is tuple:
            self.tagged(_TUPLE, len(<tuple>value))
            for item in <tuple>value:
                if not self.pack(item, nesting):
                    return False
        elif type(value) is list or (self.is_lowered and isinstance(value, list)):
            return self.pack_list(<list>value, nesting)
        elif type(value) is set or type(value) is frozenset:
            return self.pack_set(value, nesting)
        elif type(value) is datetime_type or type(value) is date_type:
            return self.pack_date(value)
        elif self.is_lowered and type(value) is Extension:
            return self.pack_extension(value)
        else:
            return self.is_lowered and type(value) is Buffer and self.pack_bytes(value.data)
        return True

    cdef bint pack_list(self, list items, long nesting) except -1:
        cdef long count = len(items), packed = 0
        self.counted(0x90, 0xDC, count)
        for item in items:
            if not self.pack(item, nesting):
                return False
            packed += 1
        return packed == count  # A finalizer, or a thread that it let run, may have changed it.

    cdef bint pack_set(self, object value, long nesting) except -1:
        cdef list items = list(value)
        self.tagged(_SET if type(value) is set else _FROZENSET, len(items))
        for item in items:
            if not self.pack(item, nesting):
                return False
        return True

    cdef bint pack_text(self, str text) except -1:
        cdef bytes encoded
        cdef const void *data
        cdef long length = len(text)
        if length > _LARGEST_PLAIN and not self.is_lowered:
            return False
        if PyUnicode_IS_COMPACT_ASCII(text):
            data = PyUnicode_DATA(text)
        else:
            encoded = text.encode("utf-8", "surrogatepass")
            data, length = PyBytes_AS_STRING(encoded), len(encoded)
        if length < 32:
            self.head(0xA0 | length, 0, 0)
        else:
            self.sized(0xD9, length)
        return self.raw(data, length)

    cdef bint pack_bytes(self, object data) except -1:
        cdef long length = len(data)
        self.sized(0xC4, length)
        if length < _LONG_PIECE:
            data = data if type(data) is bytes else bytes(data)
            return self.raw(PyBytes_AS_STRING(data), length)
        if self.pieces is None:
            self.pieces = []
        self.pieces += [PyBytes_FromStringAndSize(<char *>self.data, self.size), data]
        self.bytes_in_pieces += self.size + length
        self.size = 0
        return self.is_lowered or self.bytes_in_pieces <= 128 * _LARGEST_PLAIN

    cdef bint pack_extension(self, Extension value) except -1:
        cdef long length = len(value.payload), step
        for step in range(5):
            if length == 1 << step:
                self.head(0xD4 + step, 0, 0)
                break
        else:
            self.sized(0xC7, length)
        self.head(value.code, 0, 0)
        return self.raw(PyBytes_AS_STRING(value.payload), length)

    cdef bint pack_date(self, object value) except -1:
        cdef bint has_time = type(value) is datetime_type
        zone = zone_of(value) if has_time else None
        if zone is not None and zone is not utc:
            return False
        self.tagged(_DATETIME if has_time else _DATE, 3 + 5 * has_time + 3 * (zone is not None))
        self.integer(PyDateTime_GET_YEAR(value))
        self.integer(PyDateTime_GET_MONTH(value))
        self.integer(PyDateTime_GET_DAY(value))
        if has_time:
            self.integer(PyDateTime_DATE_GET_HOUR(value))
            self.integer(PyDateTime_DATE_GET_MINUTE(value))
            self.integer(PyDateTime_DATE_GET_SECOND(value))
            self.integer(PyDateTime_DATE_GET_MICROSECOND(value))
            self.integer(PyDateTime_DATE_GET_FOLD(value))
        if zone is not None:
            self.head(0, 0xC0C0, 2)  # No offset, no name and no key.
        return True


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
