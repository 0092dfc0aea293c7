/* Viterbi decoding in one pass round the circular block, cut into overlapping windows. Each window
 * is traced back in two halves, so that eight paths are followed abreast. */
#include "api/fec.h"
#include "fec_trellis.h"

enum { MEMORY = 6 }; /* A decision at step t reveals bit t - MEMORY. */

/* A path holds the earliest bit traced so far at its top, so its top six bits are a state.
 * SSE2 has no shift by a different count in each place, so the portable traceback is scalar. */
#if GROUPS > 1
typedef uint64_t paths __attribute__((vector_size(16 * GROUPS)));
#else
typedef uint64_t paths;
#endif
typedef uint64_t path_table[2][WINDOWS];
enum { PATH_SETS = sizeof(path_table) / sizeof(paths) };

INLINE size_t half_window(const layout *at) { return round_up(at->window / 2, STRIDE); }

INLINE void start_best_paths(metrics m, uint64_t path[GROUPS]) {
    vbyte lowest = best_metric(m), state = ~(vbyte){0};
    UNROLLED for (int i = 0; i < 4; i++)
        state = least(state, (PLACE + (uint8_t)(16 * i)) | (vbyte)(m.of[i] != lowest));
    state = group_least(state);
    for (int g = 0; g < GROUPS; g++) path[g] = (uint64_t)state[16 * g] << (64 - MEMORY);
}

/* Runs GROUPS windows from number `first`, and starts a path beyond the end of each half. */
static void run_forward(const layout *at, const uint8_t *costs, int first, path_table starts) {
    uint16_t *decisions = (uint16_t *)at->history + 4 * first;
    size_t window = at->window, t = 0;
    costs += LABELS * (first * window + MEMORY);
    metrics m = warm_up(costs, window, at->overlap - STRIDE);
    for (int half = 0; half < 2; half++) {
        size_t end = (half ? window : half_window(at)) + at->overlap;
        for (; t < end; t += STRIDE)
            m = stride_forward(m, costs + LABELS * t, window, KEEP_DECISIONS,
                               decisions + STEP_WORDS * t);
        start_best_paths(m, starts[half] + first);
    }
}

/* The 64 decisions of each path in a set, given where the steps of the two halves are. */
INLINE paths load_decisions(const uint16_t *early, const uint16_t *late, int set) {
#if GROUPS == 4
    (void)set;
    const vpair by_path = {0,  4,  8,  12, 1,  5,  9,  13, 2,  6,  10, 14, 3,  7,  11, 15,
                           16, 20, 24, 28, 17, 21, 25, 29, 18, 22, 26, 30, 19, 23, 27, 31};
    __m512i words = _mm512_castsi256_si512(*(const __m256i *)early);
    words = _mm512_inserti64x4(words, *(const __m256i *)late, 1);
    return (paths)X86(permutexvar_epi16, by_path, words);
#elif GROUPS == 2
    const vbyte by_path = IN_EACH_GROUP(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15);
    return (paths)look_up(load_bytes(set ? late : early), by_path);
#else
    paths word;
    memcpy(&word, (set < WINDOWS ? early : late) + 4 * (set % WINDOWS), sizeof word);
    return word;
#endif
}

INLINE paths step_back(paths path, paths decisions) {
    paths place = (path >> (64 - MEMORY - 5) & 32) | path >> (64 - MEMORY + 1);
#if GROUPS == 4 /* One shift fewer, as they all share one port. */
    return (paths)_mm512_ror_epi64((__m512i)(path ^ ((path ^ decisions >> place) & 1)), 1);
#else
    return path >> 1 | decisions >> place << 63;
#endif
}

static void trace_back(const layout *at, path_table table, uint8_t *packed) {
    size_t window = at->window, length = half_window(at), lag = window - length;
    const uint16_t *early = (const uint16_t *)at->history, *late = early + STEP_WORDS * lag;
    paths path[PATH_SETS];
    memcpy(path, table, sizeof path);
    for (size_t t = length + at->overlap; t;) {
        UNROLLED for (int i = 0; i < STRIDE; i++) {
            size_t step = STEP_WORDS * --t;
            UNROLLED for (int set = 0; set < PATH_SETS; set++)
                path[set] = step_back(path[set], load_decisions(early + step, late + step, set));
        }
        if (t >= length) continue;
        memcpy(table, path, sizeof path);
        UNROLLED for (int i = 0; i < 2 * WINDOWS; i++) {
            int half = i / WINDOWS, w = i % WINDOWS;
            uint16_t bits = __builtin_bswap16(table[half][w] >> 48);
            memcpy(packed + (w * window + half * lag) / 8 + t / 8, &bits, sizeof bits);
        }
    }
}

static void decode(const layout *at, uint8_t *block) {
    KERNEL(fec_write_costs)(at);
    for (size_t t = 0; t < at->windows * at->window; t += WINDOWS * at->window) {
        path_table starts;
        for (int first = 0; first < WINDOWS; first += GROUPS)
            run_forward(at, at->costs + LABELS * t, first, starts);
        trace_back(at, starts, at->packed + t / 8);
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
        KERNEL(fec_quantise)(&at, soft + row * e);
        decode(&at, blocks + row * ((k + 7) / 8));
    }
    return 0;
}

void KERNEL(fec_viterbi_levels)(const int8_t *levels, uint8_t *block, size_t k, uint8_t *work) {
    layout at;
    KERNEL(fec_lay_out)(&at, VITERBI, k, STREAMS * k, work);
    memcpy(at.circular, levels, STREAMS * k);
    decode(&at, block);
}
