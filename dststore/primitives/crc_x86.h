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

/* The four quarters at once, each summed alone. The CPU fetches only so far ahead in one stream, so
 * memory delivers four distant ones faster. */
#define FOLD_QUARTERS(name, features, vector, multiply, broadcast)                                 \
    __attribute__((target(features))) static uint32_t name(uint32_t crc, const uint8_t *data,      \
                                                           size_t length) {                        \
        const vector by = broadcast(fold_by[sizeof by / 16]);                                      \
        const size_t quarter = length / 4 / sizeof by * sizeof by;                                 \
        vector lanes[4] = {0}, next;                                                               \
        for (size_t done = 0; done < quarter; done += sizeof next) {                               \
            _Pragma("GCC unroll 4") for (int lane = 0; lane < 4; lane++) {                         \
                __builtin_prefetch(data + lane * quarter + done + 512);                            \
                __builtin_memcpy(&next, data + lane * quarter + done, sizeof next);                \
                lanes[lane] = FOLD(multiply, lanes[lane], by) ^ next;                              \
            }                                                                                      \
        }                                                                                          \
        const vector ends[4] = {lanes[0], lanes[1], lanes[2], lanes[3]};                           \
        const uint32_t past_a_quarter = power_of_x(quarter);                                       \
        for (int lane = 0; lane < 4; lane++)                                                       \
            crc = product_of(crc, past_a_quarter) ^                                                \
                  fold_short(0, (const uint8_t *)&ends[lane], sizeof next);                        \
        return fold_short(crc, data + 4 * quarter, length - 4 * quarter);                          \
    }

FOLD_LONG(fold_by_128_bits, "pclmul", __m128i, _mm_clmulepi64_si128, (__m128i))
FOLD_QUARTERS(quarters_by_128_bits, "pclmul", __m128i, _mm_clmulepi64_si128, (__m128i))
#if __GNUC__ >= 9 || __clang_major__ >= 9
#define HAS_WIDE_FOLDS
FOLD_LONG(fold_by_256_bits, "pclmul,avx2,vpclmulqdq", __m256i, _mm256_clmulepi64_epi128,
          _mm256_broadcastsi128_si256)
FOLD_LONG(fold_by_512_bits, "pclmul,avx512f,vpclmulqdq", __m512i, _mm512_clmulepi64_epi128,
          _mm512_broadcast_i32x4)
FOLD_QUARTERS(quarters_by_256_bits, "pclmul,avx2,vpclmulqdq", __m256i, _mm256_clmulepi64_epi128,
              _mm256_broadcastsi128_si256)

/* Where multiplying is slower than memory, a very long run is first shortened without it.
 * x^300 + x^155 + x^117 + x^89 + 1 is a multiple of the polynomial, and stays one with x^256 for x.
 * So a vector can be dropped by adding it to those that lie 145, 183, 211 and 300 further on. */
#define RING 300
#define SHORTENED_FROM (16 * RING * sizeof(__m256i))

/* For the places from `start` to `stop`, add the data and those that lie so far from each. */
#define ADD_TO_RING(start, stop, first, second, third)                                         \
    _Pragma("GCC unroll 4") for (int at = start; at < stop; at++) {                            \
        __builtin_prefetch(next + at + 64);                                                    \
        ring[at] ^= _mm256_loadu_si256(next + at) ^ ring[at + first] ^ ring[at + second] ^     \
                    ring[at + third];                                                          \
    }

__attribute__((target("pclmul,avx2,vpclmulqdq"))) static uint32_t
shorten_and_fold(uint32_t crc, const uint8_t *data, size_t length, uint8_t *to) {
    if (to || length < SHORTENED_FROM)
        return fold_by_256_bits(crc, data, length, to);
    __m256i ring[RING + 155] = {_mm256_set_epi64x(0, 0, 0, crc)};
    const size_t size = RING * sizeof *ring;
    const __m256i *next = (const __m256i *)data;
    for (; length >= 2 * size + 2 * LONGEST_SHORT; length -= size, next += RING) {
        ADD_TO_RING(0, 145, 155, 117, 89)
        ADD_TO_RING(145, 183, -145, 117, 89)
        ADD_TO_RING(183, 211, -145, -183, 89)
        ADD_TO_RING(211, RING, -145, -183, -211)
    }
    ADD_TO_RING(0, RING, 155, 117, 89) /* These are not dropped, so zeros stand past the ring. */
    crc = fold_by_256_bits(0, (const uint8_t *)ring, size, NULL);
    return fold_by_256_bits(crc, (const uint8_t *)(next + RING), length - size, NULL);
}
#endif

static void choose_crc(void) {
    if (!__builtin_cpu_supports("pclmul"))
        return;
    for (size_t blocks = 1; blocks <= LONGEST_SHORT / 16; blocks++)
        fold_by[blocks] = _mm_set_epi64x((uint64_t)power_of_x(16 * blocks - 4) << 1,
                                         (uint64_t)power_of_x(16 * blocks + 4) << 1);
    crc_of_short = fold_short;
    crc_of_long = fold_by_128_bits;
    crc_of_vast = quarters_by_128_bits;
#ifdef HAS_WIDE_FOLDS
    if (__builtin_cpu_supports("vpclmulqdq") && __builtin_cpu_supports("avx2")) {
        crc_of_long = __builtin_cpu_supports("avx512f") ? fold_by_512_bits : shorten_and_fold;
        crc_of_vast = quarters_by_256_bits;
    }
#endif
}
