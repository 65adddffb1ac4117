/* The first lines of every module's C. GCC compiles them once. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>

#define CYTHON_NO_PYINIT_EXPORT

/* What the translation writes for Cython's `long`, which the code takes to have 64 bits. */
#if LONG_MAX > INT_MAX
#define WIDE_LONG long
#else
#define WIDE_LONG long long
#define labs llabs
#endif

#if defined(__GNUC__) && !defined(__clang__)
#define LIGHTLY_OPTIMIZED __attribute__((optimize("Og")))
/* Cython's mark for what runs once, at import. */
#define CYTHON_SMALL_CODE __attribute__((cold)) LIGHTLY_OPTIMIZED
#else
#define LIGHTLY_OPTIMIZED
#endif

/* With its support code shared, Cython uses these in bytearray.append without defining them. */
#if PY_VERSION_HEX < 0x030d0000
#define __Pyx_BEGIN_CRITICAL_SECTION(o) {
#define __Pyx_END_CRITICAL_SECTION() }
#else
#define __Pyx_BEGIN_CRITICAL_SECTION Py_BEGIN_CRITICAL_SECTION
#define __Pyx_END_CRITICAL_SECTION Py_END_CRITICAL_SECTION
#endif
