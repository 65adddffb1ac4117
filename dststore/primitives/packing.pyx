"""Packs and unpacks without the `msgpack` package, to the same bytes and values."""

cimport cython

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

cdef enum:
    _DEEPEST = 1024  # As in the `msgpack` package.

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

cdef object datetime_type = None, date_type = None, utc = None


@cython.final
cdef class Tag:
    def __init__(self, build, takes_buffers=False):
        self.build = build
        self.takes_buffers = takes_buffers


@cython.final
cdef class Buffer:
    def __init__(self, data):
        self.data = data


def load_library():
    pass


def learn_dates():
    global datetime_type, date_type, utc
    import datetime

    import_dates()
    utc, date_type, datetime_type = datetime.timezone.utc, datetime.date, datetime.datetime


# Included, so that both directions share these declarations in one extension module.
include "packer.pxi"
include "unpacker.pxi"
