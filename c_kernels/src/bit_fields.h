/* Fields of any width in one little-endian number, with the first field lowest. */
#pragma once
#include "kernel.h"

INLINE int bit_at(const void *bytes, size_t i) {
    return ((const uint8_t *)bytes)[i / 8] >> i % 8 & 1;
}

INLINE void set_bit_at(void *bytes, size_t i, int bit) {
    uint8_t *byte = (uint8_t *)bytes + i / 8;
    *byte = (*byte & ~(1 << i % 8)) | bit << i % 8;
}

/* The bits that numbers from 0 to `most` need. */
INLINE int bits_for(uint32_t most) { return most ? 32 - __builtin_clz(most) : 0; }

/* Writes to `to`, or reads from `from`, or with neither only counts. */
typedef struct {
    char *to;
    const char *from;
    size_t bits;
} BitCursor;

/* Returns the field's value: the one read, or else the one given. */
static inline int64_t bit_field(BitCursor *cursor, int64_t value, int width) {
    if (cursor->from) value = 0;
    for (int i = 0; i < width; i++) {
        if (cursor->from) value |= (int64_t)bit_at(cursor->from, cursor->bits + i) << i;
        else if (cursor->to) set_bit_at(cursor->to, cursor->bits + i, value >> i & 1);
    }
    cursor->bits += width;
    return value;
}
