/* NR's LDPC code with its rate matching (3GPP TS 38.212, 5.3.2 and 5.4.2.1).
 *
 * The coders process the `count` rows that `rows` lists, or all `n` if it is null. They return -1,
 * having written nothing, if a row is out of range. */
#pragma once
#include "../kernel.h"

#define LDPC_MOST_ROWS 46
#define LDPC_MOST_EDGES 274
#define LDPC_MOST_LIFTING 384

/* A lifted base graph. Check i of a row takes bit (i + shift) mod z of each edge's column. The
 * edges leave out the columns that hold only fillers, and each later row's own parity column. */
typedef struct {
    int z;
    int k;            /* Data bits. Fillers, which are 0 and never sent, follow them. */
    int data_columns; /* 22 or 10, fillers included */
    int rows;
    uint16_t first_edge[LDPC_MOST_ROWS + 1];
    uint8_t order[LDPC_MOST_ROWS]; /* The rows as the decoder takes them. */
    uint8_t column[LDPC_MOST_EDGES];
    uint16_t shift[LDPC_MOST_EDGES];
} ldpc_graph_t;

/* A block is a row of bytes, first bit highest, and is sent as e bits. It is cut into `segments`
 * code blocks of k bits, the last padded with zeros, which take equal shares of the e bits. Each is
 * read from place `start` of its circular buffer, in which fillers take no place. */
typedef struct {
    size_t block_bytes, segments, e, start, n;
} ldpc_format_t;

/* The size of the `work` that the coders need. It must be all zeros at first. */
size_t KERNEL(ldpc_work_bytes)(void);

/* Writes one sent bit a byte. */
int KERNEL(ldpc_encode)(const ldpc_graph_t *graph, const ldpc_format_t *format,
                        const uint8_t *blocks, uint8_t *sent, const int32_t *rows, size_t count,
                        uint8_t *work);

/* Soft values are log-likelihood ratios, positive for 0. `extrinsic` may be null, and otherwise
 * `start` must be 0. Returns the number of iterations, summed over the code blocks. */
int KERNEL(ldpc_decode)(const ldpc_graph_t *graph, const ldpc_format_t *format, const float *soft,
                        float *extrinsic, uint8_t *blocks, const int32_t *rows, size_t count,
                        uint8_t *work);
