/* What C has no words for, as GCC, Clang and MSVC each spell it. */

#pragma once

#include <stdint.h>

#if defined(__GNUC__) || defined(__clang__)
#define USING(features) __attribute__((target(features)))
#else
#define USING(features)
#endif

#if defined(__GNUC__)

#define PRAGMA(text) _Pragma(#text)
#define UNROLLED(times) PRAGMA(GCC unroll times)
#define prefetch_line __builtin_prefetch
#define swap_bytes __builtin_bswap64
#define leading_zeros __builtin_clzll

#define load_acquiring(at) __atomic_load_n(at, __ATOMIC_ACQUIRE)
#define store_releasing(at, word) __atomic_store_n(at, word, __ATOMIC_RELEASE)
#define acquire_fence() __atomic_thread_fence(__ATOMIC_ACQUIRE)
#define release_fence() __atomic_thread_fence(__ATOMIC_RELEASE)
#define full_fence() __atomic_thread_fence(__ATOMIC_SEQ_CST)

/* The two halves of the product, added without carry. */
static inline uint64_t fold(uint64_t left, uint64_t right) {
    __uint128_t product = (__uint128_t)left * right;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

#else

#include <intrin.h>
#include <stdlib.h>

#define UNROLLED(times)
#define swap_bytes _byteswap_uint64

#if defined(_M_X64) /* The CPU keeps loads in order, and stores too. */
#define prefetch_line(at) _mm_prefetch((const char *)(at), _MM_HINT_T0)
#define acquire_fence _ReadWriteBarrier
#define release_fence _ReadWriteBarrier
#define full_fence() (_ReadWriteBarrier(), _mm_mfence(), _ReadWriteBarrier())
#else
#define prefetch_line __prefetch
#define full_fence() __dmb(_ARM64_BARRIER_ISH)
#define acquire_fence full_fence
#define release_fence full_fence
#endif

static inline uint64_t load_acquiring(const uint64_t *at) {
    uint64_t word = *(const volatile uint64_t *)at;
    acquire_fence();
    return word;
}

static inline void store_releasing(uint64_t *at, uint64_t word) {
    release_fence();
    *(volatile uint64_t *)at = word;
}

static inline int leading_zeros(uint64_t word) {
    unsigned long highest;
    _BitScanReverse64(&highest, word);
    return 63 - (int)highest;
}

static inline uint64_t fold(uint64_t left, uint64_t right) {
    return left * right ^ __umulh(left, right);
}

#endif
