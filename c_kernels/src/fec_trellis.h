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

/* costs[stream][bit] for 16 rows. Group g holds column + g * stride. */
INLINE void load_bit_costs(const layout *at, size_t row, int column, int stride,
                           vbyte costs[STREAMS][2]) {
    UNROLLED for (int stream = 0; stream < STREAMS; stream++) {
        const uint8_t *levels = at->circular + stream * at->k + row;
        vbyte level = gather_groups(levels + at->start[column],
                                    levels + at->start[column + (GROUPS - 1) * stride]);
        costs[stream][0] = -level & (vbyte)((vchar)level < 0);
        costs[stream][1] = costs[stream][0] + level;
    }
}

INLINE vbyte label_cost(vbyte costs[STREAMS][2], int label) {
    return costs[0][label & 1] + costs[1][label >> 1 & 1] + costs[2][label >> 2];
}

/* The costs of steps t and t + 1, counted from the start of each group's window. */
INLINE vbyte load_two_steps(const uint8_t *costs, size_t window, ptrdiff_t t) {
    return gather_groups(costs + LABELS * t, costs + LABELS * (t + (ptrdiff_t)window));
}

/* The branch costs of one half of the butterflies, in the first or the second of two steps. */
INLINE branches branch_costs(vbyte two_steps, int second, int half) {
    vbyte costs = mirror_half(two_steps, second);
    int flip = half ? TO_SECOND_HALF : 0;
    return (branches){flip_places(costs, flip), flip_places(costs, flip ^ TO_CROSSED)};
}

/* One step of add, compare and select. Unless `decisions` is null, bit i of its word
 * GROUPS * (2 * bit + half) + group says that state 2j + bit, where j = 16 * half + i, was
 * reached from state j + 32. */
INLINE metrics step_forward(metrics old, vbyte two_steps, int second, uint16_t *decisions) {
    metrics new;
    UNROLLED for (int half = 0; half < 2; half++) {
        branches cost = branch_costs(two_steps, second, half);
        vbyte low = old.of[half], high = old.of[half + 2];
        vbyte high_to_even = add_saturated(high, cost.crossed);
        vbyte high_to_odd = add_saturated(high, cost.straight);
        vbyte even = least(add_saturated(low, cost.straight), high_to_even);
        vbyte odd = least(add_saturated(low, cost.crossed), high_to_odd);
        if (decisions) {
            store_equal_bits(decisions + GROUPS * half, even, high_to_even, half == 0);
            store_equal_bits(decisions + GROUPS * (2 + half), odd, high_to_odd, 0);
        }
        new.of[2 * half] = zip_low(even, odd);
        new.of[2 * half + 1] = zip_high(even, odd);
    }
    return new;
}

INLINE vbyte best_metric(metrics m) {
    return group_least(least(least(m.of[0], m.of[1]), least(m.of[2], m.of[3])));
}

INLINE metrics lowered(metrics m, vbyte by) {
    return (metrics){{m.of[0] - by, m.of[1] - by, m.of[2] - by, m.of[3] - by}};
}

/* STRIDE steps, and then back towards zero. Unless null, `decisions` gets STEP_WORDS words a step
 * and `alphas` the metrics before each step. The best metric never falls, so it is safe to find it
 * a little early, and the recursion then need not wait for it. */
INLINE metrics stride_forward(metrics m, const uint8_t *costs, size_t window, uint16_t *decisions,
                              metrics *alphas) {
    vbyte best = {0}, two_steps = {0};
    UNROLLED for (int t = 0; t < STRIDE; t++) {
        if (t % 2 == 0) two_steps = load_two_steps(costs, window, t);
        if (t == STRIDE - 2) best = best_metric(m);
        UNROLLED for (int i = 0; i < 4; i++)
            if (alphas) alphas[t].of[i] = m.of[i];
        m = step_forward(m, two_steps, t % 2, decisions ? decisions + STEP_WORDS * t : NULL);
    }
    return lowered(m, best);
}

/* The metrics at the start of each group's window, from the `steps` before it. */
INLINE metrics warm_up(const uint8_t *costs, size_t window, size_t steps) {
    metrics m = {0};
    for (; steps; steps -= STRIDE) m = stride_forward(m, costs - LABELS * steps, window, NULL, NULL);
    return m;
}
