/* A stable sort of byte strings that lie in one map. Each is read seven bytes at a time, so that
 * the sorting itself touches only a compact array. */

#include "words.h"

typedef struct {
    uint64_t digits; /* Seven bytes of the string, and then how many it has left, up to 8. */
    uint64_t span;   /* Its offset in bits 16 to 55, and its length below them. */
} Sortable;

static void read_digits(const uint8_t *base, Sortable *items, size_t count, size_t depth) {
    for (size_t index = 0; index < count; index++) {
        if (index + 16 < count)
            prefetch_line(base + (items[index + 16].span << 8 >> 24) + depth);
        size_t left = (items[index].span & 0xFFFF) - depth;
        const uint8_t *at = base + (items[index].span << 8 >> 24) + depth;
        uint64_t bytes = swap_bytes(load_padded(at, left));
        items[index].digits = (bytes & ~(uint64_t)0xFF) | (left < 8 ? left : 8);
    }
}

/* A radix sort from the first byte in which the items differ. `spare` is as long as `items`. */
static void sort_by_digits(Sortable *items, Sortable *spare, size_t count) {
    if (count <= 24) {
        for (size_t index = 1, place; index < count; index++) {
            Sortable item = items[index];
            for (place = index; place && items[place - 1].digits > item.digits; place--)
                items[place] = items[place - 1];
            items[place] = item;
        }
        return;
    }
    uint64_t differing = 0, descents = 0;
    for (size_t index = 1; index < count; index++) {
        differing |= items[index].digits ^ items[0].digits;
        descents |= items[index].digits < items[index - 1].digits;
    }
    if (!descents)
        return;
    int shift = (63 - leading_zeros(differing)) & ~7;
    uint32_t ends[257] = {0};
    for (size_t index = 0; index < count; index++)
        ends[(items[index].digits >> shift & 0xFF) + 1]++;
    for (int byte = 1; byte < 256; byte++)
        ends[byte] += ends[byte - 1];
    for (size_t index = 0; index < count; index++)
        spare[ends[items[index].digits >> shift & 0xFF]++] = items[index];
    memcpy(items, spare, count * sizeof *items);
    for (size_t byte = 0, start = 0; byte < 256; start = ends[byte++])
        if (ends[byte] - start > 1)
            sort_by_digits(items + start, spare, ends[byte] - start);
}

/* All the strings are alike before `depth`. Only runs of at most half the items are sorted by
 * recursion, so it stays shallow. */
static void sort_strings(const uint8_t *base, Sortable *items, Sortable *spare, size_t count,
                         size_t depth) {
    for (; count > 1; depth += 7) {
        read_digits(base, items, count, depth);
        sort_by_digits(items, spare, count);
        size_t large_start = 0, large_count = 0;
        for (size_t start = 0, stop; start < count; start = stop) {
            for (stop = start + 1; stop < count && items[stop].digits == items[start].digits;)
                stop++;
            if ((items[start].digits & 0xFF) < 8 || stop - start == 1)
                continue;
            if (stop - start > count / 2)
                large_start = start, large_count = stop - start;
            else
                sort_strings(base, items + start, spare, stop - start, depth + 7);
        }
        items += large_start;
        count = large_count;
    }
}

/* A radix sort of words that are not negative, in place. */
static void sort_words(int64_t *words, size_t count) {
    if (count <= 24) {
        for (size_t index = 1, place; index < count; index++) {
            int64_t word = words[index];
            for (place = index; place && words[place - 1] > word; place--)
                words[place] = words[place - 1];
            words[place] = word;
        }
        return;
    }
    uint64_t differing = 0;
    for (size_t index = 1; index < count; index++)
        differing |= words[index] ^ words[0];
    if (!differing)
        return;
    int bits = count < 512 ? 6 : 8, shift = 64 - leading_zeros(differing) - bits;
    const size_t digits = (size_t)1 << bits;
    size_t next[256], ends[256];
    shift = shift < 0 ? 0 : shift;
    memset(ends, 0, digits * sizeof *ends);
    for (size_t index = 0; index < count; index++)
        ends[words[index] >> shift & (digits - 1)]++;
    for (size_t digit = 0, start = 0; digit < digits; start = ends[digit++] += start)
        next[digit] = start;
    for (size_t digit = 0, start = 0; digit < digits; start = ends[digit++]) {
        /* Each sweep sends every word that it meets home, and none waits for the one before. */
        while (next[digit] < ends[digit])
            for (size_t index = next[digit]; index < ends[digit]; index++) {
                int64_t word = words[index];
                size_t home = next[word >> shift & (digits - 1)]++;
                words[index] = words[home];
                words[home] = word;
            }
        sort_words(words + start, ends[digit] - start);
    }
}
