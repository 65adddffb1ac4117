/* CRC-32 by ARMv8's own instruction for it. */

#if defined(__linux__)
#include <sys/auxv.h>
#define HAS_CRC_INSTRUCTION (getauxval(AT_HWCAP) & 1 << 7)
#elif defined(__APPLE__)
#define HAS_CRC_INSTRUCTION 1
#else
#define HAS_CRC_INSTRUCTION 0
#endif

#if defined(__clang__)
#define WITH_CRC __attribute__((target("crc")))
#define crc_of_word __builtin_arm_crc32d
#define crc_of_byte __builtin_arm_crc32b
#else
#define WITH_CRC __attribute__((target("+crc")))
#define crc_of_word __builtin_aarch64_crc32x
#define crc_of_byte __builtin_aarch64_crc32b
#endif

#define LANE 2048
static uint32_t past_a_lane;

WITH_CRC static uint32_t crc_in_one_lane(uint32_t crc, const uint8_t *data, size_t length) {
    for (; length >= 8; data += 8, length -= 8)
        crc = crc_of_word(crc, load_unaligned(data));
    while (length--)
        crc = crc_of_byte(crc, *data++);
    return crc;
}

/* One instruction takes up to three cycles, but a new one can start in each. */
WITH_CRC static uint32_t crc_in_three_lanes(uint32_t crc, const uint8_t *data, size_t length) {
    for (; length >= 3 * LANE; data += 3 * LANE, length -= 3 * LANE) {
        uint32_t second = 0, third = 0;
        for (const uint8_t *at = data; at < data + LANE; at += 8) {
            crc = crc_of_word(crc, load_unaligned(at));
            second = crc_of_word(second, load_unaligned(at + LANE));
            third = crc_of_word(third, load_unaligned(at + 2 * LANE));
        }
        crc = product_of(product_of(crc, past_a_lane) ^ second, past_a_lane) ^ third;
    }
    return crc_in_one_lane(crc, data, length);
}

static void choose_crc(void) {
    if (HAS_CRC_INSTRUCTION) {
        past_a_lane = power_of_x(LANE);
        crc_of_short = crc_in_one_lane;
        crc_in_lanes = crc_in_three_lanes;
    }
}
