/* CRC-32 by carry-less multiplication. A block of 16 bytes is folded forward onto a later one by
 * multiplying it with a power of x, which leaves the remainder of the whole as it was. */

#include <immintrin.h>

/* fold_by[n] carries a block over n blocks. */
static __m128i fold_by[LONGEST_SHORT / 16 + 1];

#define FOLD(multiply, block, by) (multiply(block, by, 0x00) ^ multiply(block, by, 0x11))

/* Folds 16 bytes to 12 and to 8, then divides by multiplying with the polynomial's inverse. */
__attribute__((target("pclmul"))) static inline uint32_t remainder_of(__m128i sum) {
    const __m128i low = _mm_cvtsi32_si128(-1);
    const __m128i shift_by_64 = _mm_cvtsi64_si128(0x163CD6124);
    const __m128i inverse_and_polynomial = _mm_set_epi64x(0x1F7011641, 0x1DB710641);
    sum = _mm_srli_si128(sum, 8) ^ _mm_clmulepi64_si128(sum, fold_by[1], 0x10);
    sum = _mm_srli_si128(sum, 4) ^ _mm_clmulepi64_si128(sum & low, shift_by_64, 0x00);
    __m128i quotient = _mm_clmulepi64_si128(sum & low, inverse_and_polynomial, 0x10) & low;
    sum ^= _mm_clmulepi64_si128(quotient, inverse_and_polynomial, 0x00);
    return _mm_cvtsi128_si64(sum) >> 32;
}

/* Every block is folded straight onto the last, so that none waits for another. */
__attribute__((target("pclmul"))) static uint32_t fold_short(uint32_t crc, const uint8_t *data,
                                                             size_t length) {
    if (length < 32)
        return crc_by_table(crc, data, length);
    const __m128i *next = (const __m128i *)data;
    __m128i sum = _mm_setzero_si128(), block = _mm_loadu_si128(next) ^ _mm_cvtsi32_si128(crc);
    for (size_t distance = length / 16 - 1; distance; distance--) {
        sum ^= FOLD(_mm_clmulepi64_si128, block, fold_by[distance]);
        block = _mm_loadu_si128(++next);
    }
    crc = remainder_of(sum ^ block);
    return length % 16 ? crc_by_table(crc, (const uint8_t *)(next + 1), length % 16) : crc;
}

/* Four vectors at a time, each folded onto the one that is four further on. Unless `to` is null,
 * each is also stored there, so that the multiplying is done while memory is being waited for. */
#define FOLD_LONG(name, features, vector, multiply, broadcast)                                  \
    __attribute__((target(features))) static uint32_t name(uint32_t crc, const uint8_t *data,  \
                                                           size_t length, uint8_t *to) {       \
        vector ends[4], next;                                                                   \
        const vector by = broadcast(fold_by[sizeof ends / 16]);                                 \
        __builtin_memcpy(ends, data, sizeof ends);                                              \
        if (to)                                                                                 \
            __builtin_memcpy(to, ends, sizeof ends);                                            \
        ends[0][0] ^= crc;                                                                      \
        vector lanes[4] = {ends[0], ends[1], ends[2], ends[3]};                                 \
        size_t done = sizeof ends;                                                              \
        while (length - done >= sizeof ends) {                                                  \
            _Pragma("GCC unroll 4") for (int lane = 0; lane < 4; lane++, done += sizeof next) { \
                if (lane * sizeof next % 64 == 0)                                               \
                    __builtin_prefetch(data + done + 2048);                                     \
                __builtin_memcpy(&next, data + done, sizeof next);                              \
                if (to)                                                                         \
                    __builtin_memcpy(to + done, &next, sizeof next);                            \
                lanes[lane] = FOLD(multiply, lanes[lane], by) ^ next;                           \
            }                                                                                   \
        }                                                                                       \
        ends[0] = lanes[0], ends[1] = lanes[1], ends[2] = lanes[2], ends[3] = lanes[3];         \
        const uint8_t *rest = to ? memcpy(to + done, data + done, length - done) : data + done; \
        return fold_short(fold_short(0, (const uint8_t *)ends, sizeof ends), rest, length - done); \
    }

FOLD_LONG(fold_by_128_bits, "pclmul", __m128i, _mm_clmulepi64_si128, (__m128i))
#if __GNUC__ >= 9 || __clang_major__ >= 9
#define HAS_WIDE_FOLDS
FOLD_LONG(fold_by_256_bits, "pclmul,avx2,vpclmulqdq", __m256i, _mm256_clmulepi64_epi128,
          _mm256_broadcastsi128_si256)
FOLD_LONG(fold_by_512_bits, "pclmul,avx512f,vpclmulqdq", __m512i, _mm512_clmulepi64_epi128,
          _mm512_broadcast_i32x4)
#endif

static void choose_crc(void) {
    if (!__builtin_cpu_supports("pclmul"))
        return;
    for (size_t blocks = 1; blocks <= LONGEST_SHORT / 16; blocks++)
        fold_by[blocks] = _mm_set_epi64x((uint64_t)power_of_x(16 * blocks - 4) << 1,
                                         (uint64_t)power_of_x(16 * blocks + 4) << 1);
    crc_of_short = fold_short;
    crc_of_long = fold_by_128_bits;
#ifdef HAS_WIDE_FOLDS
    if (__builtin_cpu_supports("vpclmulqdq") && __builtin_cpu_supports("avx2"))
        crc_of_long = __builtin_cpu_supports("avx512f") ? fold_by_512_bits : fold_by_256_bits;
#endif
}
