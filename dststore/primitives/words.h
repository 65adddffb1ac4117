/* Loads, stores, comparison and hashing, a word at a time. */

#pragma once

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "compilers.h"

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
#define little_endian(word) swap_bytes(word)
#else
#define little_endian(word) (word)
#endif

static inline uint64_t load_unaligned(const uint8_t *at) {
    uint64_t word;
    memcpy(&word, at, 8);
    return little_endian(word);
}

/* Stays ahead of later loads, and behind earlier ones. */
static inline uint64_t load_ordered(const uint8_t *at) {
    acquire_fence();
    return little_endian(load_acquiring((const uint64_t *)at));
}

/* Stays behind earlier stores, and ahead of later ones. */
static inline void store_ordered(uint8_t *at, uint64_t word) {
    store_releasing((uint64_t *)at, little_endian(word));
    release_fence();
}

static inline void store_unaligned(uint8_t *at, uint64_t word) {
    word = little_endian(word);
    memcpy(at, &word, 8);
}

static inline uint64_t load_big_endian(const uint8_t *at, int64_t width) {
    uint64_t word = 0;
    if (width == 8)
        return swap_bytes(load_unaligned(at));
    while (width--)
        word = word << 8 | *at++;
    return word;
}

static inline void store_big_endian(uint8_t *at, uint64_t word, int64_t width) {
    if (width == 8)
        store_unaligned(at, swap_bytes(word));
    else
        for (; width--; word >>= 8)
            at[width] = word;
}

static inline size_t first_difference(const uint8_t *left, const uint8_t *right, size_t length) {
    size_t index = 0;
    while (index + 8 <= length && load_unaligned(left + index) == load_unaligned(right + index))
        index += 8;
    if (index && index + 8 > length &&
        load_unaligned(left + length - 8) == load_unaligned(right + length - 8))
        return length;
    while (index < length && left[index] == right[index])
        index++;
    return index;
}

static inline int is_ascii(const uint8_t *data, size_t length) {
    uint64_t bits = 0;
    for (; length >= 8; data += 8, length -= 8)
        bits |= load_unaligned(data);
    while (length--)
        bits |= *data++;
    return !(bits & 0x8080808080808080u);
}

/* Hash */

static inline uint64_t load_half(const uint8_t *at) {
    return at[0] | at[1] << 8 | at[2] << 16 | (uint32_t)at[3] << 24;
}

/* Up to 8 bytes, padded with zeros. */
static inline uint64_t load_padded(const uint8_t *at, size_t length) {
    if (length >= 8)
        return load_unaligned(at);
    if (length >= 4)
        return load_half(at) | load_half(at + length - 4) << 8 * (length - 4);
    uint64_t word = 0;
    while (length--)
        word = word << 8 | at[length];
    return word;
}

static inline uint64_t hash_bytes(const uint8_t *data, size_t length, uint64_t seed) {
    uint64_t secret = fold(seed ^ 0x243F6A8885A308D3u, 0x9E3779B97F4A7C15u);
    uint64_t state = seed;
    for (size_t start = 0; start < length; start += 16) {
        size_t left = length - start;
        uint64_t high = left > 8 ? load_padded(data + start + 8, left - 8) : 0;
        state = fold(load_padded(data + start, left) ^ secret, high ^ state);
    }
    return fold(state ^ length, 0x9E3779B97F4A7C15u);
}
