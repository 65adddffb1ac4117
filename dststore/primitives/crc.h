/* CRC-32, with zlib's polynomial, by the widest instructions that the CPU has. */

#include "words.h"

#define POLYNOMIAL 0xEDB88320u

/* Each of these takes and returns the register as it is, before the final inversion. */
typedef uint32_t crc_function(uint32_t crc, const uint8_t *data, size_t length);

/* crc_table[n][byte] is the remainder of `byte` followed by n zero bytes. */
static uint32_t crc_table[8][256];

static uint32_t crc_by_table(uint32_t crc, const uint8_t *data, size_t length) {
    for (; length >= 8; data += 8, length -= 8) {
        uint64_t word = load_unaligned(data) ^ crc;
        crc = 0;
        UNROLLED(8) for (int index = 0; index < 8; index++)
            crc ^= crc_table[7 - index][word >> 8 * index & 0xFF];
    }
    while (length--)
        crc = crc >> 8 ^ crc_table[0][(crc ^ *data++) & 0xFF];
    return crc;
}

static inline uint32_t times_x(uint32_t value) {
    return value >> 1 ^ (value & 1 ? POLYNOMIAL : 0);
}

/* Modulo the polynomial. */
static inline uint32_t product_of(uint32_t left, uint32_t right) {
    uint32_t product = 0;
    for (; left; left <<= 1, right = times_x(right))
        product ^= left >> 31 ? right : 0;
    return product;
}

/* x to the power of eight times `bytes`. Multiplying by it carries a register over so many zeros. */
static uint32_t power_of_x(size_t bytes) {
    uint32_t power = 0x80000000u;
    for (uint32_t square = power >> 8; bytes; bytes >>= 1, square = product_of(square, square))
        if (bytes & 1)
            power = product_of(power, square);
    return power;
}

#define LONGEST_SHORT 256
static crc_function *crc_of_short = crc_by_table, *crc_in_lanes = crc_by_table;

/* Unless `to` is null, this also copies the data there, and sums each stretch of the copy while it
 * is still in the nearest cache. */
static uint32_t crc_by_stretches(uint32_t crc, const uint8_t *data, size_t length, uint8_t *to) {
    for (size_t done = 0, step; done < length; done += step) {
        step = length - done < 12288 ? length - done : 12288;
        crc = crc_in_lanes(crc, to ? memcpy(to + done, data + done, step) : data + done, step);
    }
    return crc;
}

static uint32_t (*crc_of_long)(uint32_t, const uint8_t *, size_t, uint8_t *) = crc_by_stretches;

/* A run of this length is unlikely to be in a near cache. Not every CPU has a function for it. */
#define SHORTEST_VAST (1 << 20)
static crc_function *crc_of_vast;

#if defined(__x86_64__) || defined(_M_X64)
#include "crc_x86.h"
#elif defined(__aarch64__) && defined(__GNUC__)
#include "crc_arm.h"
#else
static void choose_crc(void) {}
#endif

static inline uint32_t crc_bytes(uint32_t seed, const uint8_t *data, size_t length) {
    if (length <= LONGEST_SHORT)
        return ~crc_of_short(~seed, data, length);
    if (length >= SHORTEST_VAST && crc_of_vast)
        return ~crc_of_vast(~seed, data, length);
    return ~crc_of_long(~seed, data, length, NULL);
}

static inline uint32_t copy_and_sum(uint8_t *to, const uint8_t *data, size_t length, uint32_t seed) {
    if (length <= LONGEST_SHORT)
        return ~crc_of_short(~seed, memcpy(to, data, length), length);
    return ~crc_of_long(~seed, data, length, to);
}

static void crc_prepare(void) {
    for (int byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int zeros = 0; zeros < 8; zeros++) {
            for (int bit = 0; bit < 8; bit++)
                crc = times_x(crc);
            crc_table[zeros][byte] = crc;
        }
    }
    choose_crc();
    /* Not every width can be tested where the code is built, and a wrong one would ruin files. */
    const uint8_t *sample = (const uint8_t *)crc_table;
    size_t length = sizeof crc_table - 3;
    uint32_t expected = crc_by_table(1, sample, length);
    if (crc_of_vast && crc_of_vast(1, sample, length) != expected)
        crc_of_vast = NULL;
    if (crc_of_long(1, sample, length, NULL) != expected) {
        crc_of_short = crc_in_lanes = crc_by_table;
        crc_of_long = crc_by_stretches;
    }
}
