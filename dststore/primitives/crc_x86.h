/* CRC-32 by carry-less multiplication. A block of 16 bytes is folded forward onto a later one by
 * multiplying it with a power of x, which leaves the remainder of the whole as it was. */

#include <immintrin.h>
#include <wmmintrin.h>

/* fold_by[n] carries a block over n blocks. */
static __m128i fold_by[LONGEST_SHORT / 16 + 1];

/* MSVC has no operators on vectors, so each width names its own addition and multiplication. */
#define add_128 _mm_xor_si128
#define add_256 _mm256_xor_si256
#define add_512 _mm512_xor_si512
#define multiply_128 _mm_clmulepi64_si128
#define multiply_256 _mm256_clmulepi64_epi128
#define multiply_512 _mm512_clmulepi64_epi128
#define broadcast_128(block) block
#define broadcast_256 _mm256_broadcastsi128_si256
#define broadcast_512 _mm512_broadcast_i32x4

/* `block` carried forward, and added to `onto`. */
#define FOLD(bits, block, by, onto) \
    add_##bits(add_##bits(multiply_##bits(block, by, 0x00), multiply_##bits(block, by, 0x11)), onto)

/* Folds 16 bytes to 12 and to 8, then divides by multiplying with the polynomial's inverse. */
USING("pclmul") static inline uint32_t remainder_of(__m128i sum) {
    const __m128i low = _mm_cvtsi32_si128(-1);
    const __m128i shift_by_64 = _mm_cvtsi64_si128(0x163CD6124);
    const __m128i inverse_and_polynomial = _mm_set_epi64x(0x1F7011641, 0x1DB710641);
    sum = add_128(_mm_srli_si128(sum, 8), multiply_128(sum, fold_by[1], 0x10));
    sum = add_128(_mm_srli_si128(sum, 4), multiply_128(_mm_and_si128(sum, low), shift_by_64, 0x00));
    __m128i quotient = multiply_128(_mm_and_si128(sum, low), inverse_and_polynomial, 0x10);
    sum = add_128(sum, multiply_128(_mm_and_si128(quotient, low), inverse_and_polynomial, 0x00));
    return (uint32_t)(_mm_cvtsi128_si64(sum) >> 32);
}

/* Every block is folded straight onto the last, so that none waits for another. */
USING("pclmul") static uint32_t fold_short(uint32_t crc, const uint8_t *data, size_t length) {
    if (length < 32)
        return crc_by_table(crc, data, length);
    const __m128i *next = (const __m128i *)data;
    __m128i sum = _mm_setzero_si128();
    __m128i block = add_128(_mm_loadu_si128(next), _mm_cvtsi32_si128(crc));
    for (size_t distance = length / 16 - 1; distance; distance--) {
        sum = FOLD(128, block, fold_by[distance], sum);
        block = _mm_loadu_si128(++next);
    }
    crc = remainder_of(add_128(sum, block));
    return length % 16 ? crc_by_table(crc, (const uint8_t *)(next + 1), length % 16) : crc;
}

/* Four vectors at a time, each folded onto the one that is four further on. Unless `to` is null,
 * each is also stored there, so that the multiplying is done while memory is being waited for. */
#define FOLD_LONG(bits, features)                                                                  \
    USING(features) static uint32_t fold_by_##bits##_bits(uint32_t crc, const uint8_t *data,       \
                                                          size_t length, uint8_t *to) {            \
        __m##bits##i ends[4], lanes[4], next;                                                      \
        const __m##bits##i by = broadcast_##bits(fold_by[sizeof ends / 16]);                       \
        memcpy(ends, data, sizeof ends);                                                           \
        if (to)                                                                                    \
            memcpy(to, ends, sizeof ends);                                                         \
        store_unaligned((uint8_t *)ends, load_unaligned((uint8_t *)ends) ^ crc);                   \
        lanes[0] = ends[0], lanes[1] = ends[1], lanes[2] = ends[2], lanes[3] = ends[3];            \
        size_t done = sizeof ends;                                                                 \
        while (length - done >= sizeof ends) {                                                     \
            UNROLLED(4) for (int lane = 0; lane < 4; lane++, done += sizeof next) {                \
                if (lane * sizeof next % 64 == 0)                                                  \
                    prefetch_line(data + done + 2048);                                             \
                memcpy(&next, data + done, sizeof next);                                           \
                if (to)                                                                            \
                    memcpy(to + done, &next, sizeof next);                                         \
                lanes[lane] = FOLD(bits, lanes[lane], by, next);                                   \
            }                                                                                      \
        }                                                                                          \
        ends[0] = lanes[0], ends[1] = lanes[1], ends[2] = lanes[2], ends[3] = lanes[3];            \
        const uint8_t *rest = to ? memcpy(to + done, data + done, length - done) : data + done;    \
        return fold_short(fold_short(0, (const uint8_t *)ends, sizeof ends), rest, length - done); \
    }

/* The four quarters at once, each summed alone. The CPU fetches only so far ahead in one stream, so
 * memory delivers four distant ones faster. */
#define FOLD_QUARTERS(bits, features)                                                              \
    USING(features) static uint32_t quarters_by_##bits##_bits(uint32_t crc, const uint8_t *data,   \
                                                              size_t length) {                     \
        const __m##bits##i by = broadcast_##bits(fold_by[bits / 128]);                             \
        const size_t quarter = length / 4 / sizeof by * sizeof by;                                 \
        __m##bits##i lanes[4] = {0}, ends[4], next;                                                \
        for (size_t done = 0; done < quarter; done += sizeof next) {                               \
            UNROLLED(4) for (int lane = 0; lane < 4; lane++) {                                     \
                prefetch_line(data + lane * quarter + done + 512);                                 \
                memcpy(&next, data + lane * quarter + done, sizeof next);                          \
                lanes[lane] = FOLD(bits, lanes[lane], by, next);                                   \
            }                                                                                      \
        }                                                                                          \
        ends[0] = lanes[0], ends[1] = lanes[1], ends[2] = lanes[2], ends[3] = lanes[3];            \
        const uint32_t past_a_quarter = power_of_x(quarter);                                       \
        for (int lane = 0; lane < 4; lane++)                                                       \
            crc = product_of(crc, past_a_quarter) ^                                                \
                  fold_short(0, (const uint8_t *)&ends[lane], sizeof next);                        \
        return fold_short(crc, data + 4 * quarter, length - 4 * quarter);                          \
    }

FOLD_LONG(128, "pclmul")
FOLD_QUARTERS(128, "pclmul")
/* On Windows, GCC does not align its stack for wider vectors. */
#if (__GNUC__ >= 9 || __clang_major__ >= 9) && !defined(_WIN32)
#define HAS_WIDE_FOLDS
FOLD_LONG(256, "pclmul,avx2,vpclmulqdq")
FOLD_LONG(512, "pclmul,avx512f,vpclmulqdq")
FOLD_QUARTERS(256, "pclmul,avx2,vpclmulqdq")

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

static int can_multiply(void) {
#if defined(__GNUC__)
    return __builtin_cpu_supports("pclmul");
#else
    int registers[4];
    __cpuid(registers, 1);
    return registers[2] & 1 << 1;
#endif
}

static void choose_crc(void) {
    if (!can_multiply())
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
