/* The 64-state trellis in saturating bytes, with one window in each group of a vector.
 *
 * A state is the last six bits, the newest lowest. Butterfly i joins states i and i + 32 to states
 * 2i and 2i + 1. Its straight branches share a label, and its crossed ones have the complement.
 * A branch costs the levels of the soft values that contradict it, so the true path's metric grows
 * only with the noise, and the metrics that saturate are those of paths that have lost. */
#pragma once

#include "fec_layout.h"
#include "simd_bytes.h"

typedef struct {
    vbyte of[4]; /* States 0 to 15, 16 to 31, 32 to 47 and 48 to 63. */
} metrics;

typedef struct {
    vbyte straight, crossed;
} branches;

/* The straight branches' labels in butterflies 0 to 15. A step's costs are stored in the order of
 * the first eight. The code is linear, so the other labels are these with their places flipped. */
static const uint8_t LABEL[16] = {0, 6, 7, 1, 3, 5, 4, 2, 4, 2, 3, 5, 7, 1, 0, 6};
enum { TO_CROSSED = 2, TO_SECOND_HALF = 3 };

enum { STEP_WORDS = 4 * WINDOWS }; /* 64 decisions a step for each window, 16 to a word. */

/* What a forward pass keeps, and its size in bytes a step. */
typedef enum {
    KEEP_NOTHING = 0,
    KEEP_DECISIONS = 2 * STEP_WORDS,
    KEEP_METRICS = sizeof(metrics),
} keeping;

/* costs[stream][bit] for 16 rows. Group g holds column + g * stride. */
INLINE void load_bit_costs(const layout *at, size_t row, int column, int stride,
                           vbyte costs[STREAMS][2]) {
    UNROLLED for (int stream = 0; stream < STREAMS; stream++) {
        const uint8_t *levels = at->circular + stream * at->k + row;
        vbyte level = gather_groups(levels, at->start + column, stride);
        costs[stream][0] = -level & (vbyte)((vchar)level < 0);
        costs[stream][1] = costs[stream][0] + level;
    }
}

INLINE vbyte label_cost(vbyte costs[STREAMS][2], int label) {
    return costs[0][label & 1] + costs[1][label >> 1 & 1] + costs[2][label >> 2];
}

/* The costs of steps t and t + 1, counted from the start of each group's window. */
INLINE vbyte load_two_steps(const uint8_t *costs, size_t window, ptrdiff_t t) {
    const size_t offsets[] = {0, LABELS * window, 2 * LABELS * window, 3 * LABELS * window};
    return gather_groups(costs + LABELS * t, offsets, 1);
}

/* The branch costs of one half of the butterflies, in the first or the second of two steps. */
INLINE branches branch_costs(vbyte two_steps, int second, int half) {
    vbyte costs = mirror_half(two_steps, second);
    int flip = half ? TO_SECOND_HALF : 0;
    return (branches){flip_places(costs, flip), flip_places(costs, flip ^ TO_CROSSED)};
}

/* One step of add, compare and select. To keep its decisions, it sets bit i of word
 * GROUPS * (2 * bit + half) + group if state 2j + bit, where j = 16 * half + i, was reached from
 * state j + 32. */
INLINE metrics step_forward(metrics old, vbyte two_steps, int second, keeping keep, void *kept) {
    metrics new;
    vbyte best[2][2], from_high[2][2];
    UNROLLED for (int half = 0; half < 2; half++) {
        branches cost = branch_costs(two_steps, second, half);
        vbyte low = old.of[half], high = old.of[half + 2];
        vbyte low_to_even = add_saturated(low, cost.straight);
        vbyte low_to_odd = add_saturated(low, cost.crossed);
        from_high[0][half] = add_saturated(high, cost.crossed);
        from_high[1][half] = add_saturated(high, cost.straight);
        best[0][half] = least(low_to_even, from_high[0][half]);
        best[1][half] = least(low_to_odd, from_high[1][half]);
        new.of[2 * half] = zip_low(best[0][half], best[1][half]);
        new.of[2 * half + 1] = zip_high(best[0][half], best[1][half]);
    }
    UNROLLED for (int i = 0; i < 4; i++) {
        if (keep == KEEP_METRICS) ((metrics *)kept)->of[i] = old.of[i];
        if (keep == KEEP_DECISIONS)
            store_equal_bits((uint16_t *)kept + GROUPS * i, best[i / 2][i % 2],
                             from_high[i / 2][i % 2]);
    }
    return new;
}

INLINE vbyte best_metric(metrics m) {
    return group_least(least(least(m.of[0], m.of[1]), least(m.of[2], m.of[3])));
}

INLINE metrics lowered(metrics m, vbyte by) {
    return (metrics){{m.of[0] - by, m.of[1] - by, m.of[2] - by, m.of[3] - by}};
}

/* STRIDE steps, and then back towards zero. The best metric never falls, so it is safe to find it
 * a little early, and the recursion then need not wait for it. */
INLINE metrics stride_forward(metrics m, const uint8_t *costs, size_t window, keeping keep,
                              void *kept) {
    vbyte best = {0}, two_steps = {0};
    UNROLLED for (int t = 0; t < STRIDE; t++) {
        if (t % 2 == 0) two_steps = load_two_steps(costs, window, t);
        if (t == STRIDE - 2) best = best_metric(m);
        m = step_forward(m, two_steps, t % 2, keep, keep ? (uint8_t *)kept + keep * t : NULL);
    }
    return lowered(m, best);
}

/* The metrics at the start of each group's window, from the `steps` before it. */
INLINE metrics warm_up(const uint8_t *costs, size_t window, size_t steps) {
    metrics m = {0};
    for (; steps; steps -= STRIDE)
        m = stride_forward(m, costs - LABELS * steps, window, KEEP_NOTHING, NULL);
    return m;
}
