/* Max-log soft demapping of one sender, and of two that collide.
 *
 * |y - x h|^2 = |y|^2 - 2 Re(y conj(h) conj(x)) + |x|^2 |h|^2 splits into a cost for x's level on
 * I and one for its level on Q. So for each of A's points, B's best level on an axis has a closed
 * form, and two 16-QAM senders need no table of 256 distances. A cost that all of a tone's points
 * share is left out, as it would cancel in every soft value. */
#include "qam.h"

/* Each level's cost: its energy, and y's part. */
INLINE void level_costs(int bits, float unit, vfloat gain, vfloat matched, vfloat *cost) {
    UNROLL for (int level = 0; level < 1 << bits; level++) {
        const float x = amplitude(bits, level, unit);
        cost[level] = x * x * gain - 2 * x * matched;
    }
}

/* The least cost among the levels whose bit in this plane is `bit`. */
INLINE vfloat cheapest(int bits, const vfloat *cost, int plane, int bit) {
    vfloat least = {0};
    int seen = 0;
    UNROLL for (int level = 0; level < 1 << bits; level++)
        if (bit_of(bits, level, plane) == bit)
            least = seen++ ? vmin(least, cost[level]) : cost[level];
    return least;
}

/* Planes are kept twice over, so that undoing the symbol's rotation is one plain copy. */
INLINE void keep(float *twice, int width, int index, vfloat value) {
    vstore(twice + index, value);
    vstore(twice + width + index, value);
}

/* From the cost of each level on an axis, the soft values of its bits, from `index` on. */
INLINE void keep_axis(int bits, const vfloat *cost, float *twice, int width, int index) {
    UNROLL for (int plane = 0; plane < bits; plane++) {
        const vfloat soft = cheapest(bits, cost, plane, 1) - cheapest(bits, cost, plane, 0);
        keep(twice, width, index + plane * DATA_TONES, soft);
    }
}

INLINE void unrotate(const float *twice, int width, size_t symbol, const float *signs,
                     const float *other_signs, const float *prior, float *soft) {
    twice += rotation_of((int)symbol, width);
    for (int i = 0; i < width; i += LANES) {
        vfloat value = vload(twice + i) * vload(signs + symbol * width + i);
        if (other_signs) value *= vload(other_signs + symbol * width + i);
        vstore(soft + i, prior ? value - vload(prior + i) : value);
    }
}

INLINE void scramble_twice(const float *prior, int width, size_t symbol, const float *signs,
                           float *twice) {
    for (int i = 0; i < width; i += LANES)
        keep(twice, width, i, vload(prior + i) * vload(signs + symbol * width + i));
}

INLINE void lone_with(int m, blocks_t blocks, const row_t *grid, const sender_t *sender) {
    const int width = m * DATA_TONES, on_i = bits_on_i(m), on_q = bits_on_q(m);
    EACH_SYMBOL(blocks, width) {
        ALIGNED float twice[2 * MAX_WIDTH];
        for (int k = 0; k < DATA_TONES; k += LANES) {
            const vcomplex h = vget((const row_t *)sender->channels + row, k);
            const vcomplex matched = vtimes_conj(vget(grid + row, k), h);
            vfloat cost[1 << MOST_BITS / 2];
            level_costs(on_i, unit_of(m), venergy(h), matched.re, cost);
            keep_axis(on_i, cost, twice, width, k);
            level_costs(on_q, unit_of(m), venergy(h), matched.im, cost);
            keep_axis(on_q, cost, twice, width, on_i * DATA_TONES + k);
        }
        unrotate(twice, width, symbol, sender->signs, NULL, NULL, sender->soft + at);
    }
}

/* |y - a hA - b hB|^2 on one axis. If A is at level i here, and at the amplitude z on the other
 * axis, B's matched filter gives t = matched[i] + z leak. Then the amplitude x costs B
 * x^2 energy - x t. Amplitudes are 1 and 3 here, and the unit is in the other factors. */
typedef struct {
    vfloat own[4]; /* the cost of each of A's levels */
    vfloat matched[4], leak, energy;
    int informed;
    vfloat prior[2]; /* of B's bits, if informed */
} axis_t;

INLINE void expand(int m, vcomplex y, vcomplex ha, vcomplex hb, axis_t axes[2]) {
    const float unit = unit_of(m);
    const vcomplex ya = vtimes_conj(y, ha), yb = vscale(vtimes_conj(y, hb), vsplat(2 * unit));
    const vcomplex ab = vscale(vtimes_conj(ha, hb), vsplat(2 * unit * unit));
    UNROLL for (int on_q = 0; on_q < 2; on_q++) {
        const int bits = on_q ? bits_on_q(m) : bits_on_i(m);
        axis_t *axis = axes + on_q;
        level_costs(bits, unit, venergy(ha), on_q ? ya.im : ya.re, axis->own);
        UNROLL for (int i = 0; i < 1 << bits; i++)
            axis->matched[i] = (on_q ? yb.im : yb.re) - amplitude(bits, i, 1) * ab.re;
        axis->leak = on_q ? -ab.im : ab.im;
        axis->energy = unit * unit * venergy(hb);
        axis->informed = 0;
    }
}

/* A prior is the cost of a 1. */
INLINE void inform(int bits, const float *prior_a, const float *prior_b, axis_t *axis) {
    axis->informed = 1;
    UNROLL for (int plane = 0; plane < bits; plane++) {
        axis->prior[plane] = vload(prior_b + plane * DATA_TONES);
        UNROLL for (int i = 0; i < 1 << bits; i++)
            if (bit_of(bits, i, plane)) axis->own[i] += vload(prior_a + plane * DATA_TONES);
    }
}

/* How far B's best level on an axis lowers the cost, given A's point. With the prior p for a
 * negative sign, the better of x and -x gains |x t + p / 2|. The outer levels cost 8 energies more
 * than the inner, whose second bit is a 1. */
INLINE vfloat best_gain(int bits, const axis_t *axis, int i, float z) {
    if (!bits) return vsplat(0);
    vfloat inner = axis->matched[i], outer = inner, step = 8 * axis->energy;
    if (axis->informed) inner += axis->prior[0] * 0.5f, outer += axis->prior[0] * (1 / 6.0f);
    if (z) inner += z * axis->leak, outer += z * axis->leak;
    if (bits == 1) return vabs(inner);
    if (axis->informed) step -= axis->prior[1];
    return vmax(vabs(inner), 3 * vabs(outer) - step);
}

/* cost[i][l] is the least cost with A at level i and B at level l of `axis`, whatever they send
 * on the `other`. */
INLINE void pair_costs(int bits, const axis_t *axis, int other_bits, const axis_t *other,
                       vfloat cost[4][4]) {
    UNROLL for (int i = 0; i < 1 << bits; i++) {
        UNROLL for (int q = 0; q < 1 << other_bits; q++) {
            const vfloat gain = best_gain(other_bits, other, q, amplitude(bits, i, 1));
            const vfloat rest = other_bits ? other->own[q] - gain : vsplat(0);
            UNROLL for (int l = 0; l < 1 << bits; l++) {
                const float xz = amplitude(bits, l, 1) * amplitude(other_bits, q, 1);
                const vfloat here = xz ? rest - xz * axis->leak : rest;
                cost[i][l] = q ? vmin(cost[i][l], here) : here;
            }
        }
        UNROLL for (int l = 0; l < 1 << bits; l++) {
            const float x = amplitude(bits, l, 1);
            cost[i][l] += x * x > 1 ? axis->own[i] + 8 * axis->energy : axis->own[i];
            cost[i][l] -= x * axis->matched[i];
        }
    }
}

/* From those costs, the soft values of A xor B, from `index` on. Gray labels are linear in the
 * levels' numbers, so the XOR of two labels is the label of i ^ l. */
INLINE void keep_xor(int bits, vfloat cost[4][4], float *twice, int width, int index) {
    vfloat by_xor[4];
    UNROLL for (int i = 0; i < 1 << bits; i++) {
        UNROLL for (int l = 0; l < 1 << bits; l++)
            by_xor[i ^ l] = i ? vmin(by_xor[i ^ l], cost[i][l]) : cost[i][l];
    }
    keep_axis(bits, by_xor, twice, width, index);
}

INLINE void xor_with(int m, blocks_t blocks, const row_t *grid, const sender_t *a,
                     const sender_t *b, float *soft_xor) {
    const int width = m * DATA_TONES, on_i = bits_on_i(m), on_q = bits_on_q(m);
    const row_t *ha = (const row_t *)a->channels, *hb = (const row_t *)b->channels;
    EACH_SYMBOL(blocks, width) {
        ALIGNED float out[2 * MAX_WIDTH];
        for (int k = 0; k < DATA_TONES; k += LANES) {
            axis_t axes[2];
            vfloat cost[4][4];
            expand(m, vget(grid + row, k), vget(ha + row, k), vget(hb + row, k), axes);
            pair_costs(on_i, axes, on_q, axes + 1, cost);
            keep_xor(on_i, cost, out, width, k);
            pair_costs(on_q, axes + 1, on_i, axes, cost);
            keep_xor(on_q, cost, out, width, on_i * DATA_TONES + k);
        }
        unrotate(out, width, symbol, a->signs, b->signs, NULL, soft_xor + at);
    }
}

/* The least cost with A at each level of I, and at each of Q. */
INLINE void marginal_costs(int m, const axis_t axes[2], vfloat by_i[4], vfloat by_q[4]) {
    const int on_i = bits_on_i(m), on_q = bits_on_q(m);
    UNROLL for (int i = 0; i < 1 << on_i; i++) {
        UNROLL for (int q = 0; q < 1 << on_q; q++) {
            vfloat cost = axes[0].own[i] - best_gain(on_i, axes, i, amplitude(on_q, q, 1));
            if (on_q) cost += axes[1].own[q] - best_gain(on_q, axes + 1, q, amplitude(on_i, i, 1));
            by_i[i] = q ? vmin(by_i[i], cost) : cost;
            by_q[q] = i ? vmin(by_q[q], cost) : cost;
        }
    }
}

INLINE void marginal_with(int m, int informed, blocks_t blocks, const row_t *grid,
                          const sender_t *a, const sender_t *b) {
    const int width = m * DATA_TONES, on_i = bits_on_i(m);
    const row_t *ha = (const row_t *)a->channels, *hb = (const row_t *)b->channels;
    EACH_SYMBOL(blocks, width) {
        ALIGNED float in[2][2 * MAX_WIDTH], out[2 * MAX_WIDTH];
        const int shift = width - rotation_of((int)symbol, width);
        if (informed) scramble_twice(a->prior + at, width, symbol, a->signs, in[0]);
        if (informed) scramble_twice(b->prior + at, width, symbol, b->signs, in[1]);
        for (int k = 0; k < DATA_TONES; k += LANES) {
            axis_t axes[2];
            vfloat by_i[4], by_q[4];
            expand(m, vget(grid + row, k), vget(ha + row, k), vget(hb + row, k), axes);
            if (informed) {
                const int i = shift + k, q = i + on_i * DATA_TONES;
                inform(on_i, in[0] + i, in[1] + i, axes);
                inform(bits_on_q(m), in[0] + q, in[1] + q, axes + 1);
            }
            marginal_costs(m, axes, by_i, by_q);
            keep_axis(on_i, by_i, out, width, k);
            keep_axis(bits_on_q(m), by_q, out, width, on_i * DATA_TONES + k);
        }
        unrotate(out, width, symbol, a->signs, NULL, informed ? a->prior + at : NULL, a->soft + at);
    }
}

int KERNEL(demap_lone)(const shape_t *shape, const float *grid, const sender_t *sender,
                       const int32_t *chosen, int count) {
    CHECKED_BLOCKS;
    FOR_ANY_ORDER(lone_with, blocks, (const row_t *)grid, sender);
    return 0;
}

int KERNEL(demap_xor)(const shape_t *shape, const float *grid, const sender_t *a,
                      const sender_t *b, float *soft_xor, const int32_t *chosen, int count) {
    CHECKED_BLOCKS;
    FOR_COLLIDING_ORDER(xor_with, blocks, (const row_t *)grid, a, b, soft_xor);
    return 0;
}

int KERNEL(demap_marginal)(const shape_t *shape, const float *grid, const sender_t *a,
                           const sender_t *b, const int32_t *chosen, int count) {
    CHECKED_BLOCKS;
    FOR_COLLIDING_ORDER(marginal_with, 0, blocks, (const row_t *)grid, a, b);
    return 0;
}

int KERNEL(demap_informed)(const shape_t *shape, const float *grid, const sender_t *a,
                           const sender_t *b, const int32_t *chosen, int count) {
    CHECKED_BLOCKS;
    FOR_COLLIDING_ORDER(marginal_with, 1, blocks, (const row_t *)grid, a, b);
    return 0;
}
