#include "fec_layout.h"

#include "api/fec.h"

enum { LONGEST_OVERLAP = 2048 };

/* Long windows spend less on overlaps, but their history should stay in the second-level cache. */
static const size_t LONGEST_WINDOW[] = {[VITERBI] = 4096, [BCJR] = 1024};

/* TS 36.212, Table 5.1.4-2. */
static const uint8_t PERMUTATION[COLUMNS] = {
    1, 17, 9, 25, 5, 21, 13, 29, 3, 19, 11, 27, 7, 23, 15, 31,
    0, 16, 8, 24, 4, 20, 12, 28, 2, 18, 10, 26, 6, 22, 14, 30};

/* Paths take longer to merge the less redundancy there is, as 1 / (1 - rate). */
static size_t overlap_steps(size_t k, size_t e) {
    if (e <= k) return LONGEST_OVERLAP;
    e = smaller(e, STREAMS * k);
    return smaller(round_up(40 * e / (e - k), STRIDE), LONGEST_OVERLAP);
}

static uint8_t *take(uintptr_t *next, size_t bytes) {
    uintptr_t taken = round_up(*next, SLACK);
    *next = taken + bytes + SLACK;
    return (uint8_t *)taken;
}

size_t KERNEL(fec_lay_out)(layout *at, algorithm user, size_t k, size_t e, uint8_t *work) {
    at->k = k;
    at->e = e;
    at->height = round_up(k, 16 * COLUMNS) / COLUMNS;
    for (size_t i = 0, start = 0; i < COLUMNS; i++) {
        int column = at->order[i] = (PERMUTATION[i] + k) % COLUMNS;
        at->start[column] = start;
        start += column_length(at, column);
    }
    at->windows = round_up(k, WINDOWS * LONGEST_WINDOW[user]) / LONGEST_WINDOW[user];
    at->window = round_up(k, STRIDE * at->windows) / at->windows;
    at->overlap = overlap_steps(k, e);

    size_t steps = at->windows * at->window + COLUMNS * 16;
    uintptr_t next = (uintptr_t)work;
    at->circular = take(&next, STREAMS * k + SLACK);
    at->packed = take(&next, steps / 8 + 4 * SLACK);
    at->costs = take(&next, LABELS * (steps + 2 * at->overlap)) + LABELS * at->overlap;
    at->planes = take(&next, (2 * STREAMS + 1) * COLUMNS * at->height);
    size_t window_history = user == BCJR ? 64 * at->window : 8 * (at->window + at->overlap);
    at->history = take(&next, WINDOWS * window_history);
    at->marginals = take(&next, user == BCJR ? 16 * steps : 0);
    at->combined = (float *)take(&next, e > STREAMS * k ? STREAMS * k * sizeof(float) : 0);
    return next - (uintptr_t)work;
}

size_t KERNEL(fec_work_bytes)(size_t k, size_t e) {
    layout at;
    size_t viterbi = KERNEL(fec_lay_out)(&at, VITERBI, k, e, NULL);
    size_t bcjr = KERNEL(fec_lay_out)(&at, BCJR, k, e, NULL);
    return (viterbi > bcjr ? viterbi : bcjr) + SLACK;
}
