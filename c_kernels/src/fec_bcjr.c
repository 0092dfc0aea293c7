/* Max-log BCJR on the same windows and byte metrics as the Viterbi decoder.
 *
 * For each step the backward pass leaves 16 marginals. Marginal x is the least alpha + beta over
 * the branches that have label LABEL[x] and whose bit DELAY steps back is x / 8. */
#include <float.h>

#include "api/fec.h"
#include "fec_trellis.h"

enum { DELAY = 4, DECISION_PLANE = 2 * STREAMS };

static void run_forward(const layout *at, const uint8_t *costs, metrics *alphas) {
    size_t window = at->window;
    metrics m = warm_up(costs, window, at->overlap);
    for (size_t t = 0; t < window; t += STRIDE)
        m = stride_forward(m, costs + LABELS * t, window, KEEP_METRICS, alphas + t);
}

/* Betas are kept as the butterflies need them: for each half, the even states and then the odd. */
INLINE metrics step_backward(metrics beta, vbyte two_steps, int second) {
    vbyte low[2], high[2];
    UNROLLED for (int half = 0; half < 2; half++) {
        branches cost = branch_costs(two_steps, second, half);
        vbyte even = beta.of[2 * half], odd = beta.of[2 * half + 1];
        low[half] = least(add_saturated(even, cost.straight), add_saturated(odd, cost.crossed));
        high[half] = least(add_saturated(even, cost.crossed), add_saturated(odd, cost.straight));
    }
    return (metrics){{unzip_even(low[0], low[1]), unzip_odd(low[0], low[1]),
                      unzip_even(high[0], high[1]), unzip_odd(high[0], high[1])}};
}

INLINE vbyte marginalise(const metrics *alpha, metrics beta) {
    vbyte best[2];
    UNROLLED for (int half = 0; half < 2; half++) {
        vbyte low = alpha->of[half], high = alpha->of[half + 2];
        vbyte even = beta.of[2 * half], odd = beta.of[2 * half + 1];
        vbyte straight = least(add_saturated(low, even), add_saturated(high, odd));
        vbyte crossed = least(add_saturated(low, odd), add_saturated(high, even));
        best[half] = least(straight, flip_places(crossed, TO_CROSSED));
    }
    return least(best[0], flip_places(best[1], TO_SECOND_HALF));
}

/* The mirror of stride_forward. With no `alphas`, it writes no marginals. */
INLINE metrics stride_backward(metrics beta, const uint8_t *costs, size_t window,
                               const metrics *alphas, uint8_t *marginals) {
    vbyte best = {0}, two_steps = {0};
    UNROLLED for (int t = STRIDE - 1; t >= 0; t--) {
        if (t % 2) two_steps = load_two_steps(costs, window, t - 1);
        if (t == 1) best = best_metric(beta);
        if (alphas) scatter_groups(marginals + 16 * t, 16 * window, marginalise(alphas + t, beta));
        beta = step_backward(beta, two_steps, t % 2);
    }
    return lowered(beta, best);
}

static void __attribute__((nonnull))
run_backward(const layout *at, const uint8_t *costs, const metrics *alphas, uint8_t *marginals) {
    ptrdiff_t window = at->window, t = window + at->overlap - STRIDE;
    metrics beta = {0};
    for (; t >= window; t -= STRIDE)
        beta = stride_backward(beta, costs + LABELS * t, window, NULL, NULL);
    for (; t >= 0; t -= STRIDE)
        beta = stride_backward(beta, costs + LABELS * t, window, alphas + t, marginals + 16 * t);
}

INLINE uint8_t *plane_column(const layout *at, int plane, int column) {
    return at->planes + (plane * COLUMNS + column) * at->height;
}

/* For 16 rows of GROUPS columns: plane 2 * stream + bit gets the cost of the best path on which
 * that stream has that bit, without the bit's own cost, and the last plane gets the decisions. */
INLINE void weigh_bits(const layout *at, size_t row, int column) {
    vbyte marginals[16], costs[STREAMS][2], by_label[LABELS], by_bit[2];
    UNROLLED for (int i = 0; i < 16; i++)
        marginals[i] = load_bytes(at->marginals + 16 * (COLUMNS * (row + i) + column));
    transpose(marginals);
    load_bit_costs(at, row, column, 1, costs);

    UNROLLED for (int x = 0; x < 16; x++) {
        vbyte path = add_saturated(marginals[x], label_cost(costs, LABEL[x]));
        by_bit[x / 8] = x % 8 ? least(by_bit[x / 8], path) : path;
        by_label[LABEL[x]] = x / 8 ? least(by_label[LABEL[x]], path) : path;
    }
    vbyte decisions = (vbyte)(by_bit[1] < by_bit[0]);
    scatter_groups(plane_column(at, DECISION_PLANE, column) + row, at->height, decisions);

    UNROLLED for (int plane = 0; plane < DECISION_PLANE; plane++) {
        int stream = plane / 2, bit = plane % 2;
        vbyte best = ~(vbyte){0};
        UNROLLED for (int label = 0; label < LABELS; label++)
            if ((label >> stream & 1) == bit) best = least(best, by_label[label]);
        scatter_groups(plane_column(at, plane, column) + row, at->height,
                       best - costs[stream][bit]);
    }
}

static void write_decisions(const layout *at, uint8_t *restrict block) {
    const layout here = *at;
    size_t bytes = here.k / 8;
    uint8_t *restrict delayed = here.packed;
    for (size_t row = 0; row < here.height; row += sizeof(vbyte)) {
        vbyte words[4] = {0};
        UNROLLED for (int i = 0; i < 4; i++)
            UNROLLED for (int bit = 0; bit < 8; bit++)
                words[i] +=
                    words[i] - load_bytes(plane_column(&here, DECISION_PLANE, 8 * i + bit) + row);
        vbyte halves[4] = {zip_low(words[0], words[2]), zip_low(words[1], words[3]),
                           zip_high(words[0], words[2]), zip_high(words[1], words[3])};
        UNROLLED for (int i = 0; i < 4; i += 2) {
            scatter_groups(delayed + 4 * row + 16 * i, 64, zip_low(halves[i], halves[i + 1]));
            scatter_groups(delayed + 4 * row + 16 * i + 16, 64, zip_high(halves[i], halves[i + 1]));
        }
    }
    delayed[bytes] = delayed[0];
    for (size_t i = 0; i < bytes; i++)
        block[i] = delayed[i] << DELAY | delayed[i + 1] >> (8 - DELAY);
}

INLINE void scale_differences(const uint8_t *restrict zero, const uint8_t *restrict one,
                              size_t count, float level, float *restrict to) {
    for (size_t i = 0; i < count; i++) to[i] = (one[i] - zero[i]) * level;
}

static void write_extrinsic(const layout *at, float level, float *extrinsic) {
    for (size_t i = 0, done = 0; i < STREAMS * COLUMNS && done < at->e; i++) {
        int stream = i / COLUMNS, column = at->order[i % COLUMNS];
        size_t count = smaller(column_length(at, column), at->e - done);
        const uint8_t *zero = plane_column(at, 2 * stream, column);
        const uint8_t *one = plane_column(at, 2 * stream + 1, column);
        size_t row = 0;
        /* Whole pieces may run on into the next column, which is written after this one. */
        for (; row < count && done + row + 32 <= at->e; row += 32)
            scale_differences(zero + row, one + row, 32, level, extrinsic + done + row);
        if (row < count)
            scale_differences(zero + row, one + row, count - row, level, extrinsic + done + row);
        done += count;
    }
}

/* Each copy of a repeated bit also learns what the other copies say. */
static void add_repeats(const layout *at, const float *soft, float *extrinsic) {
    size_t period = STREAMS * at->k;
    float *posterior = at->combined;
    for (size_t i = 0; i < period; i++) posterior[i] += extrinsic[i];
    for (size_t done = 0; done < at->e; done += period) {
        size_t count = smaller(at->e - done, period);
        for (size_t i = 0; i < count; i++) {
            float value = posterior[i] - soft[done + i];
            extrinsic[done + i] = __builtin_fabsf(value) <= FLT_MAX ? value : 0;
        }
    }
}

static void decode(const layout *at, const float *soft, float *extrinsic, uint8_t *block) {
    const layout here = *at;
    float level = KERNEL(fec_quantise)(at, soft);
    KERNEL(fec_write_costs)(at);
    for (size_t t = 0; t < here.windows * here.window; t += GROUPS * here.window) {
        metrics *alphas = (metrics *)here.history;
        run_forward(at, here.costs + LABELS * t, alphas);
        run_backward(at, here.costs + LABELS * t, alphas, here.marginals + 16 * t);
    }
    for (size_t row = 0; row < here.height; row += 16)
        for (int column = 0; column < COLUMNS; column += GROUPS) weigh_bits(&here, row, column);
    write_decisions(at, block);
    write_extrinsic(at, level, extrinsic);
    if (here.e > STREAMS * here.k) add_repeats(at, soft, extrinsic);
}

int KERNEL(fec_bcjr)(const float *soft, float *extrinsic, uint8_t *blocks, size_t k, size_t e,
                     size_t n, const int32_t *rows, size_t count, uint8_t *work) {
    if (!rows_in_range(rows, count, n)) return -1;
    layout at;
    KERNEL(fec_lay_out)(&at, BCJR, k, e, work);
    for (size_t i = 0; i < count; i++) {
        size_t row = rows ? (size_t)rows[i] : i;
        decode(&at, soft + row * e, extrinsic + row * e, blocks + row * (k / 8));
    }
    return 0;
}
