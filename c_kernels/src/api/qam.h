/* Between coded bits and the data tones of a grid (see ofdm.h). Block r takes `symbols` rows from
 * row r * symbols, and has symbols * 48 * bits_per_tone bits. Each kernel handles the `count`
 * blocks that `chosen` lists, or returns 1 if one of them is out of range.
 *
 * `signs` is a sender's scrambling as +1 and -1. A soft value is the squared distance to the
 * nearest point with a 1, less that to the nearest with a 0. */
#pragma once
#include "../kernel.h"

typedef struct {
    int bits_per_tone; /* 1, 2, 4, or for a lone sender 6 or 8 */
    int blocks;
    int symbols;
} shape_t;

typedef struct {
    const float *channels;
    const float *signs;
    const float *prior; /* read by demap_informed alone */
    float *soft;
} sender_t;

int KERNEL(map)(const shape_t *shape, const uint8_t *bits, const float *signs, float *points,
                const int32_t *chosen, int count);

/* residual = grid - channels * points. It may be the grid itself. */
int KERNEL(cancel)(const shape_t *shape, const float *grid, const float *channels,
                   const float *points, float *residual, const int32_t *chosen, int count);

int KERNEL(demap_lone)(const shape_t *shape, const float *grid, const sender_t *sender,
                       const int32_t *chosen, int count);

/* The soft values of A xor B, from the distances |y - a hA - b hB|^2. */
int KERNEL(demap_xor)(const shape_t *shape, const float *grid, const sender_t *a,
                      const sender_t *b, float *soft_xor, const int32_t *chosen, int count);

/* A's soft values, from the same distances. */
int KERNEL(demap_marginal)(const shape_t *shape, const float *grid, const sender_t *a,
                           const sender_t *b, const int32_t *chosen, int count);

/* A's soft values, with both senders' priors added to the distances, less each bit's own. */
int KERNEL(demap_informed)(const shape_t *shape, const float *grid, const sender_t *a,
                           const sender_t *b, const int32_t *chosen, int count);
