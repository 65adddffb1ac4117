/* UTF-8 that is mostly ASCII, in two passes: one finds the size of the string, and one fills it.
 * CPython finds that out as it goes, and so allocates and copies such text several times. */

#include "words.h"

#define HIGH_BITS 0x8080808080808080u
#define TEXT_BLOCK 64

#if defined(__SSE2__) && defined(__GNUC__)
#include <emmintrin.h>

/* How many bytes at the start of a block are ASCII. */
static inline size_t ascii_in_block(const uint8_t *data) {
    const __m128i *at = (const __m128i *)data;
    __m128i a = _mm_loadu_si128(at), b = _mm_loadu_si128(at + 1);
    __m128i c = _mm_loadu_si128(at + 2), d = _mm_loadu_si128(at + 3);
    if (!_mm_movemask_epi8(a | b | c | d))
        return TEXT_BLOCK;
    uint64_t early = _mm_movemask_epi8(a) | (uint64_t)_mm_movemask_epi8(b) << 16;
    uint64_t late = _mm_movemask_epi8(c) | (uint64_t)_mm_movemask_epi8(d) << 16;
    return __builtin_ctzll(early | late << 32);
}

static inline void block_to_pairs(uint16_t *to, const uint8_t *data) {
#pragma GCC unroll 4
    for (int at = 0; at < TEXT_BLOCK; at += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)(data + at)), zeros = _mm_setzero_si128();
        _mm_storeu_si128((__m128i *)(to + at), _mm_unpacklo_epi8(bytes, zeros));
        _mm_storeu_si128((__m128i *)(to + at + 8), _mm_unpackhi_epi8(bytes, zeros));
    }
}
#else
static inline size_t ascii_in_block(const uint8_t *data) {
    size_t count = 0;
    while (count < TEXT_BLOCK && !(load_unaligned(data + count) & HIGH_BITS))
        count += 8;
    while (count < TEXT_BLOCK && data[count] < 0x80)
        count++;
    return count;
}

static inline void block_to_pairs(uint16_t *to, const uint8_t *data) {
    for (int at = 0; at < TEXT_BLOCK; at += 4) { /* In either byte order. */
        uint32_t four;
        memcpy(&four, data + at, 4);
        uint64_t spread = (four | (uint64_t)four << 16) & 0x0000FFFF0000FFFFu;
        spread = (spread | spread << 8) & 0x00FF00FF00FF00FFu;
        memcpy(to + at, &spread, 8);
    }
}
#endif

static inline void block_to_bytes(uint8_t *to, const uint8_t *data) {
    memcpy(to, data, TEXT_BLOCK);
}

static inline void block_to_quads(uint32_t *to, const uint8_t *data) {
    for (int at = 0; at < TEXT_BLOCK; at += 4) {
        to[at] = data[at], to[at + 1] = data[at + 1];
        to[at + 2] = data[at + 2], to[at + 3] = data[at + 3];
    }
}

/* How many bytes at the start are ASCII, or up to a block fewer if that is nearly all of them. */
static inline size_t ascii_ahead(const uint8_t *data, size_t length) {
    size_t at = 0;
    for (size_t ascii; length - at > TEXT_BLOCK; at += TEXT_BLOCK)
        if ((ascii = ascii_in_block(data + at)) < TEXT_BLOCK)
            return at + ascii;
    return at;
}

typedef struct {
    size_t count;     /* Of characters. */
    uint32_t largest; /* 0xFF, 0xFFFF or 0x10FFFF, or 0 if too little of the text is ASCII. */
} TextSize;

/* Of well-formed text that is not all ASCII. A shift brings a lower bit of each byte to its top. */
static inline TextSize measure_text(const uint8_t *data, size_t length) {
    uint64_t from_c4 = 0, from_f0 = 0;
    size_t mixed_words_left = 4 + length / 128; /* With more, CPython is faster. */
    TextSize size = {length, 0};
    for (size_t at = 0; at < length; at += 8) {
        at += ascii_ahead(data + at, length - at);
        uint64_t word = load_padded(data + at, length - at), high = word & HIGH_BITS;
        if (!high)
            continue;
        if (!mixed_words_left--)
            return size;
        uint64_t leads = high & word << 1;
        size.count -= ((high ^ leads) >> 7) * 0x0101010101010101u >> 56;
        from_c4 |= leads & (word << 2 | word << 3 | word << 4 | word << 5);
        from_f0 |= leads & word << 2 & word << 3;
    }
    size.largest = from_f0 ? 0x10FFFF : from_c4 ? 0xFFFF : 0xFF;
    return size;
}

/* Reads a character of several bytes and returns how many, or 0 if malformed or a surrogate. */
static inline size_t read_character(const uint8_t *data, size_t left, uint32_t *character) {
    static const uint32_t least[5] = {0, 0, 0x80, 0x800, 0x10000};
    uint32_t code = data[0];
    size_t length = code < 0xE0 ? 2 : code < 0xF0 ? 3 : 4;
    if (code < 0xC0 || code > 0xF4 || length > left)
        return 0;
    code &= 0x7F >> length;
    for (size_t index = 1; index < length; index++) {
        if ((data[index] & 0xC0) != 0x80)
            return 0;
        code = code << 6 | (data[index] & 0x3F);
    }
    *character = code;
    return code < least[length] || code > 0x10FFFF || code >> 11 == 0xD800 >> 11 ? 0 : length;
}

/* Both ends are checked, since the bytes lie in a file and may no longer be those measured. */
#define FILL_TEXT(name, unit, widen_block)                                                         \
    static int name(unit *to, size_t count, const uint8_t *data,                                   \
                    size_t length) {                                                               \
        const uint8_t *end = data + length;                                                        \
        while (count && data < end) {                                                              \
            while (count > TEXT_BLOCK && end - data > TEXT_BLOCK) {                                \
                size_t ascii = ascii_in_block(data);                                               \
                widen_block(to, data);                                                             \
                if (ascii < TEXT_BLOCK) {                                                          \
                    to += ascii, data += ascii, count -= ascii;                                    \
                    break;                                                                         \
                }                                                                                  \
                to += TEXT_BLOCK, data += TEXT_BLOCK, count -= TEXT_BLOCK;                         \
            }                                                                                      \
            for (; count && data < end && *data < 0x80; count--)                                   \
                *to++ = *data++;                                                                   \
            for (; count && data < end && *data >= 0x80; count--) {                                \
                uint32_t character;                                                                \
                size_t taken = read_character(data, end - data, &character);                       \
                if (!taken)                                                                        \
                    return 0;                                                                      \
                *to++ = (unit)character, data += taken;                                            \
            }                                                                                      \
        }                                                                                          \
        return !count && data == end;                                                              \
    }

FILL_TEXT(fill_bytes, uint8_t, block_to_bytes)
FILL_TEXT(fill_pairs, uint16_t, block_to_pairs)
FILL_TEXT(fill_quads, uint32_t, block_to_quads)

/* Returns 0 if there is anything odd in the text. */
static inline int fill_text(void *to, TextSize size, const uint8_t *data, size_t length) {
    if (size.largest == 0xFF)
        return fill_bytes(to, size.count, data, length);
    if (size.largest == 0xFFFF)
        return fill_pairs(to, size.count, data, length);
    return fill_quads(to, size.count, data, length);
}
