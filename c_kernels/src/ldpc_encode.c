/* The encoder works on a bit a byte. Each core column is stored twice over, so that any rotation
 * of it is one run of bytes. */
#include "ldpc.h"

enum { STRIDE_BYTES = 2 * LDPC_MOST_LIFTING + WIDEST_VECTOR };
_Static_assert(MOST_CORE_COLUMNS * STRIDE_BYTES <= sizeof(((workspace *)0)->beliefs), "no room");

static void unpack(const uint8_t *packed, size_t bytes, uint8_t *bits) {
    size_t done = 0;
#if GROUPS == 4
    for (uint64_t word; done + sizeof word <= bytes; done += sizeof word) {
        memcpy(&word, packed + done, sizeof word);
        store_bytes(bits + 8 * done, flip_places((vbyte)_mm512_maskz_set1_epi8(word, 1), 7));
    }
#endif
    for (; done < bytes; done++) { /* The product has bit 7 - i at the top of byte i. */
        uint64_t spread = packed[done] * 0x8040201008040201u >> 7 & 0x0101010101010101u;
        memcpy(bits + 8 * done, &spread, sizeof spread);
    }
}

INLINE void store_twice(uint8_t *columns, int column, const uint8_t *bits, int z) {
    copy_vectors(columns + column * STRIDE_BYTES, bits, z);
    copy_vectors(columns + column * STRIDE_BYTES + z, bits, z);
}

/* The sum over a row's edges, of those in columns below `end`. */
static void sum_row(const ldpc_graph_t *graph, int row, int end, const uint8_t *columns,
                    uint8_t *sum) {
    const uint8_t *terms[MOST_DEGREE];
    int count = 0, z = graph->z;
    for (int edge = graph->first_edge[row]; edge < graph->first_edge[row + 1]; edge++)
        if (graph->column[edge] < end)
            terms[count++] = columns + graph->column[edge] * STRIDE_BYTES + graph->shift[edge];
    for (int i = 0; i < z; i += VECTOR) {
        vbyte total = {0};
        for (int term = 0; term < count; term++) total ^= load_bytes(terms[term] + i);
        store_bytes(sum + i, total);
    }
}

/* In the sum of the core's four rows, all the parity cancels but one rotation of its first column,
 * whose three shifts include a pair. After that, each row gives the next column. */
static void solve_core(const ldpc_graph_t *graph, uint8_t *columns, uint8_t *word) {
    int z = graph->z, first = graph->data_columns, unpaired_shift = 0;
    ALIGNED uint8_t total[LDPC_MOST_LIFTING] = {0}, sum[LDPC_MOST_LIFTING];
    for (int row = 0; row < CORE_ROWS; row++) {
        sum_row(graph, row, first, columns, sum);
        for (int i = 0; i < z; i += VECTOR)
            store_bytes(total + i, load_bytes(total + i) ^ load_bytes(sum + i));
    }
    for (int edge = 0; edge < graph->first_edge[CORE_ROWS]; edge++)
        if (graph->column[edge] == first) unpaired_shift ^= graph->shift[edge];
    store_twice(columns, first, total, z);
    copy_vectors(word + first * z, columns + first * STRIDE_BYTES + z - unpaired_shift, z);
    store_twice(columns, first, word + first * z, z);
    for (int row = 0; row < CORE_ROWS - 1; row++) {
        int column = first + row + 1;
        sum_row(graph, row, column, columns, word + column * z);
        store_twice(columns, column, word + column * z, z);
    }
}

static void encode(const ldpc_graph_t *graph, const uint8_t *data, size_t bytes, size_t start,
                   size_t e, uint8_t *sent, workspace *work) {
    size_t z = graph->z, data_bits = sent_data_bits(graph), period = circular_bits(graph);
    uint8_t *word = work->word, *columns = work->beliefs, *parity = word + parity_start(graph, 0);
    unpack(data, bytes, word);
    size_t known = smaller(8 * bytes, graph->k);
    memset(word + known, 0, parity - word - known);
    for (int column = 0; column * graph->z < graph->k; column++)
        store_twice(columns, column, word + column * z, z);
    solve_core(graph, columns, word);
    for (int row = CORE_ROWS; row < graph->rows; row++) {
        size_t from = data_bits + row * z;
        if ((from + z > start && from < start + e) || from + period < start + e)
            sum_row(graph, row, MOST_CORE_COLUMNS, columns, parity + row * z);
    }
    for (size_t place = start, count; e; e -= count, sent += count) {
        int is_data = place < data_bits;
        count = smaller(e, (is_data ? data_bits : period) - place);
        memcpy(sent, is_data ? word + UNSENT_COLUMNS * z + place : parity + (place - data_bits),
               count);
        place = (place + count) % period;
    }
}

int KERNEL(ldpc_encode)(const ldpc_graph_t *graph, const ldpc_format_t *format,
                        const uint8_t *blocks, uint8_t *sent, const int32_t *rows, size_t count,
                        uint8_t *work) {
    if (!rows_in_range(rows, count, format->n)) return -1;
    for (size_t i = 0; i < count; i++) {
        size_t row = rows ? (size_t)rows[i] : i;
        for (size_t segment = 0; segment < format->segments; segment++) {
            size_t first, bytes = segment_bytes(graph, format, segment, &first);
            size_t from = share_start(format, segment), e = share_start(format, segment + 1) - from;
            encode(graph, blocks + row * format->block_bytes + first, bytes, format->start, e,
                   sent + row * format->e + from, workspace_in(work));
        }
    }
    return 0;
}
