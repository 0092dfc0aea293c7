/* From a block's soft values to the decoder's levels, and from its beliefs to bits. */
#include "api/circular.h"
#include "ldpc_iterate.h"
#include "ldpc_quantise.h"
#include "ldpc_schedule.h"

size_t KERNEL(ldpc_work_bytes)(void) { return sizeof(workspace) + WIDEST_VECTOR; }

/* A later row says nothing unless something is known of its parity column. */
static uint64_t informed_rows(const ldpc_graph_t *graph, int rows, const uint8_t *word) {
    uint64_t informed = (1 << CORE_ROWS) - 1;
    for (int row = CORE_ROWS; row < rows; row++) {
        vbyte known = {0};
        for (int i = 0; i < graph->z; i += VECTOR)
            known |= load_bytes(word + parity_start(graph, row) + i) & first_places(graph->z - i);
        informed |= (uint64_t)any_bit(known) << row;
    }
    return informed;
}

static void pack_signs(const uint8_t *levels, size_t k, uint8_t *packed) {
#if GROUPS > 1
    for (size_t i = 0; i < k; i += VECTOR)
        store_equal_bits((uint16_t *)(packed + i / 8), flip_places(load_bytes(levels + i), 7) & 128,
                         all_bytes(128));
#else
    for (size_t i = 0; i < k; i += 8) { /* The product's top byte gathers the eight signs. */
        uint64_t eight;
        memcpy(&eight, levels + i, sizeof eight);
        packed[i / 8] = (eight >> 7 & 0x0101010101010101u) * 0x8040201008040201u >> 56;
    }
#endif
    if (k % 8) packed[k / 8] &= 0xFF00 >> k % 8;
}

static void to_floats(const uint8_t *levels, size_t count, float unit, float *restrict values) {
    for (size_t i = 0; i < count; i++) values[i] = (int8_t)levels[i] * unit;
}

/* What the checks say of each of the first `count` bits of the circular buffer. */
static void write_extrinsic(const ldpc_graph_t *graph, workspace *work, size_t count, float unit,
                            float *extrinsic) {
    size_t core_end = parity_start(graph, CORE_ROWS), data = smaller(count, sent_data_bits(graph));
    for (size_t i = 0; i < core_end; i += VECTOR) {
        vbyte received = load_bytes(work->word + i) & first_places(core_end - i);
        store_bytes(work->decoded + i, subtract_levels(load_bytes(work->decoded + i), received));
    }
    to_floats(work->decoded + UNSENT_COLUMNS * graph->z, data, unit, extrinsic);
    to_floats(work->decoded + parity_start(graph, 0), count - data, unit, extrinsic + data);
}

/* A repeated bit also learns from its other copies. The first copies, which hold what the checks
 * say, are changed last. */
static void add_repeats(const float *soft, const float *sum, size_t e, size_t period,
                        float *extrinsic) {
    for (size_t from = round_up(e, period); from;) {
        from -= period;
        for (size_t i = 0; i < smaller(period, e - from); i++) {
            float others = sum[i] - soft[from + i];
            extrinsic[from + i] = extrinsic[i] + (__builtin_fabsf(others) < 1e37f ? others : 0);
        }
    }
}

static int decode(const ldpc_graph_t *graph, const float *soft, size_t start, size_t e,
                  float *extrinsic, workspace *work) {
    size_t period = circular_bits(graph), count = smaller(start + e, period);
    const float *circular = soft;
    if (start || e > period) {
        circular = memset(work->combined, 0, period * sizeof *soft);
        KERNEL(circular_add)(work->combined, 1, period, start, soft, e);
    }
    float gain = write_levels(graph, circular, count, work->word);

    int rows = round_up(count - smaller(count, sent_data_bits(graph)), graph->z) / graph->z;
    uint64_t received = informed_rows(graph, rows, work->word);
    if (extrinsic) received |= ((uint64_t)1 << rows) - 1;
    make_schedule(graph, received, &work->schedule);
    int iterations = iterate(graph, work, extrinsic != NULL);

    pack_signs(work->decoded, graph->k, work->packed);
    if (extrinsic) write_extrinsic(graph, work, count, 1 / gain, extrinsic);
    if (extrinsic && e > period) add_repeats(soft, circular, e, period, extrinsic);
    return iterations;
}

int KERNEL(ldpc_decode)(const ldpc_graph_t *graph, const ldpc_format_t *format, const float *soft,
                        float *extrinsic, uint8_t *blocks, const int32_t *rows, size_t count,
                        uint8_t *memory) {
    if (!rows_in_range(rows, count, format->n)) return -1;
    workspace *work = workspace_in(memory);
    int iterations = 0;
    for (size_t i = 0; i < count; i++) {
        size_t row = rows ? (size_t)rows[i] : i;
        for (size_t segment = 0; segment < format->segments; segment++) {
            size_t first, bytes = segment_bytes(graph, format, segment, &first);
            size_t from = share_start(format, segment), e = share_start(format, segment + 1) - from;
            from += row * format->e;
            iterations += decode(graph, soft + from, format->start, e,
                                 extrinsic ? extrinsic + from : NULL, work);
            memcpy(blocks + row * format->block_bytes + first, work->packed, bytes);
        }
    }
    return iterations;
}
