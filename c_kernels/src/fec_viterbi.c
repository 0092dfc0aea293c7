/* Viterbi decoding in one pass round the circular block, cut into overlapping windows. */
#include "api/fec.h"
#include "fec_trellis.h"

enum { MEMORY = 6 }; /* A decision at step t reveals bit t - MEMORY. */

/* SSE2 has no shift by a different count in each place, so the portable traceback is scalar. */
#if GROUPS == 2
typedef uint64_t paths __attribute__((vector_size(8 * WINDOWS)));
#else
typedef uint64_t paths;
#endif
enum { PATH_SETS = 8 * WINDOWS / sizeof(paths) };

/* Runs GROUPS windows, and gives the state in which each one's best path ends. */
static void __attribute__((nonnull))
run_forward(const layout *at, const uint8_t *costs, uint16_t *decisions, uint64_t *best_states) {
    size_t window = at->window, steps = window + at->overlap;
    metrics m = warm_up(costs, window, at->overlap - STRIDE);
    for (size_t t = 0; t < steps; t += STRIDE)
        m = stride_forward(m, costs + LABELS * t, window, decisions + STEP_WORDS * t, NULL);
    m = lowered(m, best_metric(m));
    vbyte best = ~(vbyte){0};
    UNROLLED for (int i = 0; i < 4; i++)
        best = least(best, (PLACE + (uint8_t)(16 * i)) | (vbyte)(m.of[i] != 0));
    best = group_least(best);
    for (int g = 0; g < GROUPS; g++) best_states[g] = best[16 * g];
}

/* Each window's 64 decisions of one step, as one word. */
INLINE paths load_decisions(const uint16_t *decisions) {
#if GROUPS == 2
    const vbyte by_window = IN_EACH_GROUP(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15);
    return (paths)look_up(load_bytes(decisions), by_window);
#else
    paths word;
    memcpy(&word, decisions, sizeof word);
    return word;
#endif
}

/* A path holds the earliest bit traced so far at its top, so its top six bits are a state. */
INLINE paths step_back(paths path, paths decisions) {
    paths odd = path >> (64 - MEMORY - 5) & 32, butterfly = path >> (64 - MEMORY + 1);
    return path >> 1 | decisions >> odd >> butterfly << 63;
}

static void trace_back(const layout *at, const uint64_t best_states[WINDOWS], uint8_t *packed) {
    size_t window = at->window;
    const uint16_t *decisions = (const uint16_t *)at->history;
    paths path[PATH_SETS];
    memcpy(path, best_states, sizeof path);
    for (int set = 0; set < PATH_SETS; set++) path[set] <<= 64 - MEMORY;
    for (size_t t = window + at->overlap; t;) {
        UNROLLED for (int i = 0; i < STRIDE; i++) {
            const uint16_t *step = decisions + STEP_WORDS * --t;
            UNROLLED for (int set = 0; set < PATH_SETS; set++)
                path[set] = step_back(path[set], load_decisions(step + 4 * set));
        }
        if (t >= window) continue;
        uint64_t traced[WINDOWS];
        memcpy(traced, path, sizeof traced);
        for (int w = 0; w < WINDOWS; w++) {
            uint16_t bits = __builtin_bswap16(traced[w] >> 48);
            memcpy(packed + (w * window + t) / 8, &bits, sizeof bits);
        }
    }
}

static void decode(const layout *at, uint8_t *block) {
    for (size_t first = 0; first < at->windows; first += WINDOWS) {
        uint64_t best_states[WINDOWS];
        for (size_t w = 0; w < WINDOWS; w += GROUPS) {
            const uint8_t *costs = at->costs + LABELS * ((first + w) * at->window + MEMORY);
            run_forward(at, costs, (uint16_t *)at->history + 4 * w, best_states + w);
        }
        trace_back(at, best_states, at->packed + first * at->window / 8);
    }
    memcpy(block, at->packed, (at->k + 7) / 8);
}

int KERNEL(fec_viterbi)(const float *soft, uint8_t *blocks, size_t k, size_t e, size_t n,
                        const int32_t *rows, size_t count, uint8_t *work) {
    if (!rows_in_range(rows, count, n)) return -1;
    layout at;
    KERNEL(fec_lay_out)(&at, VITERBI, k, e, work);
    for (size_t i = 0; i < count; i++) {
        size_t row = rows ? (size_t)rows[i] : i;
        KERNEL(fec_prepare_costs)(&at, soft + row * e);
        decode(&at, blocks + row * ((k + 7) / 8));
    }
    return 0;
}
