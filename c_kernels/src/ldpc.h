/* What the LDPC kernels share: the shape of a codeword, and their working memory.
 *
 * A codeword is columns of z bits: the data, the fillers, the four parity columns of the core, and
 * one more parity column for each later row. The first two columns are never sent. */
#pragma once

#include "api/ldpc.h"
#include "fec_layout.h"
#include "simd_bytes.h"

enum {
    VECTOR = sizeof(vbyte),
    WIDEST_VECTOR = 64,
    UNSENT_COLUMNS = 2,
    CORE_ROWS = 4,
    MOST_CORE_COLUMNS = 22 + CORE_ROWS,
    MOST_DEGREE = 19,
    MOST_BITS = (22 + LDPC_MOST_ROWS) * LDPC_MOST_LIFTING,
    MOST_VECTORS = LDPC_MOST_LIFTING / VECTOR,
    WIDEST_STRIP = GROUPS == 4 ? 4 : 3, /* As many vectors as the registers allow. */
    COPIES = 3, /* Of each core column: see ldpc_schedule.h. */
    CERTAIN = 127,
};

#define ALIGNED _Alignas(WIDEST_VECTOR)

typedef struct {
    uint8_t row, degree;
} layer;

/* The decoder's way through the rows that have been received. */
typedef struct {
    int z, k, data_columns; /* With `received`, what it was made for. */
    uint64_t received;
    int layer_count;
    layer layers[LDPC_MOST_ROWS];
    uint16_t rotation[MOST_CORE_COLUMNS]; /* Of each column between iterations. */
    /* Offsets in `beliefs`, for each strip of each layer: where each edge reads each vector, and
     * then where each edge writes. */
    uint16_t routes[2 * LDPC_MOST_EDGES * MOST_VECTORS];
    /* Where the core is read between iterations: by row, vector and edge. */
    uint16_t checks[CORE_ROWS * MOST_DEGREE * MOST_VECTORS];
} schedule;

/* A level is a log-likelihood ratio as a signed byte. Vectors may run past the end of the contents
 * of any array of bytes here. */
typedef struct {
    ALIGNED uint8_t beliefs[COPIES * MOST_CORE_COLUMNS * (LDPC_MOST_LIFTING + 2 * WIDEST_VECTOR)];
    ALIGNED uint8_t messages[LDPC_MOST_EDGES * LDPC_MOST_LIFTING];
    ALIGNED uint8_t word[MOST_BITS + 2 * WIDEST_VECTOR];    /* Bits, or levels as received. */
    ALIGNED uint8_t decoded[MOST_BITS + 2 * WIDEST_VECTOR]; /* Levels, laid out as `word`. */
    ALIGNED uint8_t packed[22 * LDPC_MOST_LIFTING / 8 + WIDEST_VECTOR];
    ALIGNED float combined[MOST_BITS]; /* The circular buffer, with repeats summed. */
    schedule schedule;
} workspace;

INLINE workspace *workspace_in(uint8_t *work) {
    return (workspace *)round_up((uintptr_t)work, WIDEST_VECTOR);
}

/* The circular buffer holds this many data bits, and then the parity. */
INLINE size_t sent_data_bits(const ldpc_graph_t *graph) {
    return graph->k - smaller(graph->k, UNSENT_COLUMNS * graph->z);
}

INLINE size_t circular_bits(const ldpc_graph_t *graph) {
    return sent_data_bits(graph) + graph->rows * graph->z;
}

INLINE size_t parity_start(const ldpc_graph_t *graph, int row) {
    return (graph->data_columns + row) * graph->z;
}

INLINE int degree_of(const ldpc_graph_t *graph, int row) {
    return graph->first_edge[row + 1] - graph->first_edge[row];
}

INLINE int holds_only_fillers(const ldpc_graph_t *graph, int column) {
    return column < graph->data_columns && column * graph->z >= graph->k;
}

/* Where a segment's share of a block's sent bits begins. */
INLINE size_t share_start(const ldpc_format_t *format, size_t segment) {
    return segment * format->e / format->segments;
}

/* How many of the block's bytes are in this segment, and from where. */
INLINE size_t segment_bytes(const ldpc_graph_t *graph, const ldpc_format_t *format, size_t segment,
                            size_t *first) {
    size_t whole = (graph->k + 7) / 8;
    *first = smaller(segment * whole, format->block_bytes);
    return smaller(whole, format->block_bytes - *first);
}

/* Copies whole vectors, and so up to one more than `count` bytes need. */
INLINE void copy_vectors(uint8_t *to, const uint8_t *from, size_t count) {
    for (size_t i = 0; i < count; i += VECTOR) {
        store_bytes(to + i, load_bytes(from + i));
        __asm__(""); /* Or GCC makes the loop a call of memcpy, which is slower for so little. */
    }
}

INLINE int vectors_in(int z) { return (unsigned)(z + VECTOR - 1) / VECTOR; }

/* The decoder takes a row in strips of a few vectors, and leaves no lone vector for the last. */
INLINE int strip_width(int vectors_left) {
    if (vectors_left <= WIDEST_STRIP) return vectors_left;
    return vectors_left == 4 ? 2 : 3;
}

/* The bytes between the starts of two columns of `beliefs`. */
INLINE int column_stride(int z) { return (vectors_in(z) + 1) * VECTOR; }
