/* Viterbi decoding in one pass round the circular block, cut into overlapping windows. */
#include "api/fec.h"
#include "fec_trellis.h"

enum {
    MEMORY = 6,                 /* A decision at step t reveals bit t - MEMORY. */
    STEP_WORDS = 4 * WINDOWS,   /* 64 decisions a step for each window, 16 to a word. */
};

typedef uint64_t per_window __attribute__((vector_size(8 * WINDOWS)));
typedef uint16_t step_words __attribute__((vector_size(2 * STEP_WORDS)));

/* Runs GROUPS windows, and gives the state in which each one's best path ends. */
static void __attribute__((nonnull))
run_forward(const layout *at, const uint8_t *costs, uint16_t *decisions, uint64_t *best_states) {
    size_t window = at->window, steps = window + at->overlap;
    metrics m = warm_up(costs, window, at->overlap - STRIDE);
    for (size_t t = 0; t < steps; t += 2, decisions += 2 * STEP_WORDS) {
        vbyte two_steps = load_two_steps(costs, window, t);
        m = step_forward(m, two_steps, 0, decisions);
        m = step_forward(m, two_steps, 1, decisions + STEP_WORDS);
        if ((t + 2) % STRIDE == 0) m = normalise(m);
    }
    vbyte best = ~(vbyte){0};
    UNROLLED for (int i = 0; i < 4; i++)
        best = least(best, (PLACE + (uint8_t)(16 * i)) | (vbyte)(m.of[i] != 0));
    best = group_least(best);
    for (int g = 0; g < GROUPS; g++) best_states[g] = best[16 * g];
}

INLINE per_window load_decisions(const uint16_t *decisions) {
#define BY_WINDOW 0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15
    step_words words;
    memcpy(&words, decisions, sizeof words);
#if defined(__clang__)
    return (per_window)__builtin_shufflevector(words, words, BY_WINDOW);
#else
    return (per_window)__builtin_shuffle(words, (step_words){BY_WINDOW});
#endif
}

/* A path holds the state in its top six bits, and below them the bits already traced. */
static void trace_back(const layout *at, const uint64_t *best_states, uint8_t *packed) {
    size_t window = at->window;
    const uint16_t *decisions = (const uint16_t *)at->history;
    per_window path;
    memcpy(&path, best_states, sizeof path);
    path <<= 64 - MEMORY;
    for (size_t t = window + at->overlap; t;) {
        UNROLLED for (int i = 0; i < STRIDE; i++) {
            per_window by_butterfly = load_decisions(decisions + STEP_WORDS * --t);
            by_butterfly >>= path >> (64 - MEMORY - 5) & 32;
            path = path >> 1 | by_butterfly >> (path >> (64 - 5)) << 63;
        }
        if (t >= window) continue;
        for (int w = 0; w < WINDOWS; w++) {
            packed[(w * window + t) / 8] = path[w] >> 56;
            packed[(w * window + t) / 8 + 1] = path[w] >> 48;
        }
    }
}

static void decode(const layout *at, uint8_t *block) {
    for (size_t first = 0; first < at->windows; first += WINDOWS) {
        uint64_t best_states[WINDOWS];
        for (size_t w = 0; w < WINDOWS; w += GROUPS) {
            const uint8_t *costs = at->costs + LABELS * ((first + w) * at->window + MEMORY);
            run_forward(at, costs, (uint16_t *)at->history + w, best_states + w);
        }
        trace_back(at, best_states, at->packed + first * at->window / 8);
    }
    memcpy(block, at->packed, (at->k + 7) / 8);
}

int KERNEL(fec_viterbi)(const float *soft, uint8_t *blocks, size_t k, size_t e, size_t n,
                        const int32_t *rows, size_t count, uint8_t *work) {
    if (!rows_in_range(rows, count, n)) return -1;
    layout at;
    KERNEL(fec_lay_out)(&at, k, e, work);
    for (size_t i = 0; i < count; i++) {
        size_t row = rows ? (size_t)rows[i] : i;
        KERNEL(fec_prepare_costs)(&at, soft + row * e);
        decode(&at, blocks + row * ((k + 7) / 8));
    }
    return 0;
}
