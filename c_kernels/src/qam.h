/* Gray-coded constellations, and the order of a symbol's bits.
 *
 * A symbol carries one plane of 48 bits for each bit of a tone: first the planes of I, most
 * significant first, then those of Q. Its scrambled bits enter the planes rotated by an amount
 * that differs from symbol to symbol. Without that, some block sizes would put neighbours in the
 * trellis on one tone, or all on QAM's weak bits. */
#pragma once

#include "api/qam.h"
#include "grid.h"

#define MOST_BITS 8
#define MAX_WIDTH (MOST_BITS * DATA_TONES)

INLINE int bits_on_i(int bits_per_tone) { return (bits_per_tone + 1) / 2; }
INLINE int bits_on_q(int bits_per_tone) { return bits_per_tone / 2; }

/* Half the spacing of the levels, for unit mean power. */
INLINE float unit_of(int bits_per_tone) {
    return bits_per_tone == 1 ? 1 : sqrtf(1.5f / (float)((1 << bits_per_tone) - 1));
}

INLINE float amplitude(int bits, int level, float unit) {
    return (float)((1 << bits) - 1 - 2 * level) * unit;
}

INLINE int bit_of(int bits, int level, int plane) {
    return (level ^ level >> 1) >> (bits - 1 - plane) & 1;
}

INLINE int rotation_of(int symbol, int width) {
    uint32_t hash = (uint32_t)symbol * (uint32_t)symbol * 2654435761u;
    return (int)((uint64_t)hash * (uint64_t)width >> 32);
}

typedef struct {
    const int32_t *chosen;
    int count;
    size_t symbols;
} blocks_t;

/* Declares `blocks`, from a kernel's arguments, or returns if they are out of range. */
#define CHECKED_BLOCKS                                                \
    for (int i = 0; i < count; i++)                                   \
        if (chosen[i] < 0 || chosen[i] >= shape->blocks) return 1;    \
    const blocks_t blocks = {chosen, count, (size_t)shape->symbols}

/* Visits each chosen block's symbols: `row` in the grid, `at` among all the blocks' bits, and
 * `symbol` in the block. */
#define EACH_SYMBOL(blocks, width)                                                 \
    for (int listed = 0; listed < blocks.count; listed++)                          \
        for (size_t symbol = 0, row = blocks.chosen[listed] * blocks.symbols,      \
                    at = row * (width);                                            \
             symbol < blocks.symbols; symbol++, row++, at += (width))

/* These call an inlined function with the bits a tone as a constant, so that its loops unroll. */
#define FOR_COLLIDING_ORDER(function, ...)                                         \
    if (shape->bits_per_tone == 1) function(1, __VA_ARGS__);                       \
    else if (shape->bits_per_tone == 2) function(2, __VA_ARGS__);                  \
    else if (shape->bits_per_tone == 4) function(4, __VA_ARGS__)

#define FOR_ANY_ORDER(function, ...)                                               \
    FOR_COLLIDING_ORDER(function, __VA_ARGS__);                                    \
    else if (shape->bits_per_tone == 6) function(6, __VA_ARGS__);                  \
    else if (shape->bits_per_tone == 8) function(8, __VA_ARGS__)
