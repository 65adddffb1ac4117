# Values to msgpack. A part of packing.pyx, which declares what both directions share.

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.string cimport memcpy

LONG_PIECE = 32 << 10

cdef enum:
    _LONG_PIECE = 32 << 10
    _LARGEST_PLAIN = 2 << 20
    _PLAIN_NESTING = 64


@cython.final
cdef class Extension:
    cdef long code
    cdef bytes payload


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
            return self.sized(0xCC, number) if number < 1LL << 32 else self.head(0xCF, number, 8)
        if number >= -0x8000:
            return self.head(0xD0, number, 1) if number >= -0x80 else self.head(0xD1, number, 2)
        return self.head(0xD2, number, 4) if number >= -(1LL << 31) else self.head(0xD3, number, 8)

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
            number = PyLong_AsLongLongAndOverflow(value, &overflow)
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
