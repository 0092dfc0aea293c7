/* Between coded bits and the data tones of a grid (see ofdm.h). Block r takes `symbols` rows from
 * row r * symbols, and has symbols * 48 * bits_per_tone bits. Each kernel handles the `count`
 * blocks that `blocks` lists. `signs` is a sender's scrambling as +1 and -1. A soft value is the
 * squared distance to the nearest point with a 1, less that to the nearest with a 0. */
#pragma once
#include "../kernel.h"

typedef struct {
    int bits_per_tone; /* 1, 2, 4, or for a lone sender 6 */
    int symbols;
    int count;
    const int32_t *blocks;
} blocks_t;

typedef struct {
    const float *channels;
    const float *signs;
    const float *prior; /* may be NULL */
    float *soft;        /* leaves the bit's own prior out */
} sender_t;

void KERNEL(map)(const blocks_t *blocks, const uint8_t *bits, const float *signs, float *points);

/* residual = grid - channels * points. It may be the grid itself. */
void KERNEL(cancel)(const blocks_t *blocks, const float *grid, const float *channels,
                    const float *points, float *residual);

void KERNEL(demap_lone)(const blocks_t *blocks, const float *grid, const sender_t *sender);

/* From one set of distances |y - a hA - b hB|^2: soft values of A, of B and of A xor B. */
void KERNEL(demap_pair)(const blocks_t *blocks, const float *grid, const sender_t *a,
                        const sender_t *b, float *soft_xor);
