/* Where everything is for one size of block: in the rate matcher's buffer, and in working memory.
 *
 * The sub-block interleaver writes each of the three coded streams into rows of 32, and reads whole
 * columns. Here step t of the trellis is in column t % 32, which leaves no dummy bits to skip. */
#pragma once

#include "api/fec.h"

enum {
    STREAMS = 3,
    COLUMNS = 32,
    LABELS = 8,  /* A branch's label is its coded bits, d0 + 2 d1 + 4 d2. */
    WINDOWS = 4, /* The decoders cut the circular block into windows, and run four abreast. */
    STRIDE = 16, /* Window lengths and overlaps are multiples of this many steps. */
    SLACK = 64,  /* Vectors may run this many bytes past the end of a buffer's contents. */
};

typedef enum { VITERBI, BCJR } algorithm; /* The encoder can use the layout of either. */

typedef struct {
    size_t k, e;
    size_t height;             /* Rows of the interleaver, rounded up to a multiple of 16. */
    uint8_t order[COLUMNS];    /* The columns in the order in which they are sent. */
    size_t start[COLUMNS];     /* Where each column starts within a stream. */
    size_t window, windows;    /* Steps a window, and how many cover the block. */
    size_t overlap;            /* Steps before and after a window in which its metrics settle. */
    float *combined;           /* The sum of each coded bit's repeats. */
    uint8_t *circular;         /* A byte for each coded bit, in the order of sending. */
    uint8_t *costs;            /* LABELS a step, from step -overlap to beyond the last window. */
    uint8_t *history;          /* What the forward pass keeps for the backward one. */
    uint8_t *marginals;        /* 16 bytes a step, from the BCJR's backward pass. */
    uint8_t *planes;           /* Columns of `height` bytes. */
    uint8_t *packed;           /* The block's bits. */
} layout;

INLINE size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

INLINE size_t round_up(size_t x, size_t unit) { return (x + unit - 1) / unit * unit; }

INLINE size_t column_length(const layout *at, int column) {
    return (at->k + COLUMNS - 1 - column) / COLUMNS;
}

INLINE int rows_in_range(const int32_t *rows, size_t count, size_t n) {
    for (size_t i = 0; rows && i < count; i++)
        if (rows[i] < 0 || (size_t)rows[i] >= n) return 0;
    return 1;
}

/* Returns the bytes of `work` that the layout spans. */
size_t KERNEL(fec_lay_out)(layout *at, algorithm user, size_t k, size_t e, uint8_t *work);

/* Fills `circular` with signed levels. Returns the size of one level in the soft values' scale. */
float KERNEL(fec_quantise)(const layout *at, const float *soft);

/* Fills `costs` from `circular`. */
void KERNEL(fec_write_costs)(const layout *at);
