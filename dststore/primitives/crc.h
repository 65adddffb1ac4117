/* CRC-32, with zlib's polynomial. */

#include "words.h"

/* crc_table[n][byte] is the remainder of `byte` followed by n zero bytes. */
static uint32_t crc_table[8][256];

static inline uint32_t crc_word(uint32_t crc, uint64_t word) {
    word ^= crc;
    crc = 0;
#pragma GCC unroll 8
    for (int index = 0; index < 8; index++)
        crc ^= crc_table[7 - index][word >> 8 * index & 0xFF];
    return crc;
}

static inline uint32_t crc_by_table(uint32_t crc, const uint8_t *data, size_t length) {
    for (; length >= 8; data += 8, length -= 8)
        crc = crc_word(crc, load_unaligned(data));
    while (length--)
        crc = crc >> 8 ^ crc_table[0][(crc ^ *data++) & 0xFF];
    return crc;
}

#if defined(__x86_64__)
#include <immintrin.h>

static int has_carryless_multiply;

/* Folds 16 bytes to 12 and to 8, then divides by multiplying with the polynomial's inverse. */
__attribute__((target("pclmul"))) static inline uint32_t remainder_of(__m128i sum, __m128i shifts) {
    const __m128i low = _mm_cvtsi32_si128(-1);
    const __m128i shift_by_64 = _mm_cvtsi64_si128(0x163CD6124);
    const __m128i inverse_and_polynomial = _mm_set_epi64x(0x1F7011641, 0x1DB710641);
    sum = _mm_srli_si128(sum, 8) ^ _mm_clmulepi64_si128(sum, shifts, 0x10);
    sum = _mm_srli_si128(sum, 4) ^ _mm_clmulepi64_si128(sum & low, shift_by_64, 0x00);
    __m128i quotient = _mm_clmulepi64_si128(sum & low, inverse_and_polynomial, 0x10) & low;
    sum ^= _mm_clmulepi64_si128(quotient, inverse_and_polynomial, 0x00);
    return _mm_cvtsi128_si64(sum) >> 32;
}

/* Folds the data, 16 bytes a step, into 16 bytes with the same remainder. */
__attribute__((target("pclmul"))) static uint32_t crc_by_folding(uint32_t crc, const uint8_t *data,
                                                                 size_t length) {
    /* x^96 and x^160 modulo the polynomial, reflected. */
    const __m128i shifts = _mm_set_epi64x(0x0CCAA009E, 0x1751997D0);
    __m128i sum = _mm_xor_si128(_mm_loadu_si128((const __m128i *)data), _mm_cvtsi32_si128(crc));
    for (data += 16, length -= 16; length >= 16; data += 16, length -= 16) {
        __m128i shifted = _mm_xor_si128(_mm_clmulepi64_si128(sum, shifts, 0x00),
                                        _mm_clmulepi64_si128(sum, shifts, 0x11));
        sum = _mm_xor_si128(shifted, _mm_loadu_si128((const __m128i *)data));
    }
    return crc_by_table(remainder_of(sum, shifts), data, length);
}
#endif

static inline uint32_t crc_bytes(uint32_t seed, const uint8_t *data, size_t length) {
#if defined(__x86_64__)
    if (length >= 32 && has_carryless_multiply)
        return ~crc_by_folding(~seed, data, length);
#endif
    return ~crc_by_table(~seed, data, length);
}

/* Sums the copy, a stretch at a time, while that is still in the nearest cache. */
static inline uint32_t copy_and_sum(uint8_t *to, const uint8_t *data, size_t length, uint32_t seed) {
    for (size_t done = 0, step; done < length; done += step) {
        step = length - done < 16384 ? length - done : 16384;
        memcpy(to + done, data + done, step);
        seed = crc_bytes(seed, to + done, step);
    }
    return seed;
}

static void crc_prepare(void) {
    for (int byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int zeros = 0; zeros < 8; zeros++) {
            for (int bit = 0; bit < 8; bit++)
                crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
            crc_table[zeros][byte] = crc;
        }
    }
#if defined(__x86_64__)
    has_carryless_multiply = __builtin_cpu_supports("pclmul");
#endif
}
