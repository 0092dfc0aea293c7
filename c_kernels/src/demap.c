/* Max-log soft demapping of one sender, and of two that collide.
 *
 * |y - x h|^2 = |y|^2 - 2 Re(y conj(h) conj(x)) + |x|^2 |h|^2 splits into a cost for x's level on
 * I and one for its level on Q. So for each of A's points, B's best is found an axis at a time:
 * 16 x 8 costs for two 16-QAM senders, not 256 distances. */
#include "qam.h"

#define FAR vsplat(INFINITY)

/* Each level's cost apart from y: its energy, and the priors of its bits that are 1. */
INLINE void level_costs(int bits, float unit, vfloat gain, const float *priors, vfloat *cost) {
    UNROLL for (int level = 0; level < 1 << bits; level++) {
        float x = amplitude(bits, level, unit);
        cost[level] = x * x * gain;
        UNROLL for (int plane = 0; plane < bits; plane++)
            if (priors && bit_of(bits, level, plane))
                cost[level] += vload(priors + plane * DATA_TONES);
    }
}

/* The cheapest level with each value of each bit. */
INLINE void cheapest(int bits, const vfloat *cost, vfloat best[][2]) {
    int seen[3][2] = {0};
    UNROLL for (int level = 0; level < 1 << bits; level++) {
        UNROLL for (int plane = 0; plane < bits; plane++) {
            int bit = bit_of(bits, level, plane);
            best[plane][bit] = seen[plane][bit]++ ? vmin(best[plane][bit], cost[level]) : cost[level];
        }
    }
}

/* Adds y's part to each level's cost, then as `cheapest`; returns the cheapest of all. */
INLINE vfloat nearest(int bits, float unit, vfloat matched, const vfloat *cost, vfloat best[][2]) {
    vfloat total[8];
    UNROLL for (int level = 0; level < 1 << bits; level++)
        total[level] = cost[level] - 2 * amplitude(bits, level, unit) * matched;
    cheapest(bits, total, best);
    return bits ? vmin(best[0][0], best[0][1]) : (vfloat){0};
}

/* Planes are kept twice over, so that undoing the symbol's rotation is one plain copy. */
INLINE void keep(float *twice, int width, int index, vfloat value) {
    vstore(twice + index, value);
    vstore(twice + width + index, value);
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

INLINE const float *rotate(const float *prior, int width, size_t symbol, const float *signs,
                           float *twice) {
    for (int i = 0; i < width; i += LANES)
        keep(twice, width, i, vload(prior + i) * vload(signs + symbol * width + i));
    return twice + width - rotation_of((int)symbol, width);
}

INLINE void lone_with(int m, blocks_t blocks, const row_t *grid, const sender_t *sender) {
    const int width = m * DATA_TONES, on_i = bits_on_i(m);
    EACH_SYMBOL(blocks, width) {
        float twice[2 * MAX_WIDTH];
        for (int k = 0; k < DATA_TONES; k += LANES) {
            vcomplex h = vget((const row_t *)sender->channels + row, k);
            vcomplex matched = vtimes_conj(vget(grid + row, k), h);
            vfloat cost[8], best[6][2];
            level_costs(on_i, unit_of(m), venergy(h), NULL, cost);
            nearest(on_i, unit_of(m), matched.re, cost, best);
            nearest(bits_on_q(m), unit_of(m), matched.im, cost, best + on_i);
            UNROLL for (int plane = 0; plane < m; plane++)
                keep(twice, width, plane * DATA_TONES + k, best[plane][1] - best[plane][0]);
        }
        unrotate(twice, width, symbol, sender->signs, NULL, NULL, sender->soft + at);
    }
}

/* The terms of |y - a hA - b hB|^2 that don't depend on both senders' points at once. */
typedef struct {
    vcomplex ya, yb, ab;
    vfloat a_i[4], a_q[4], b_i[4], b_q[4];
} terms_t;

INLINE void expand(int m, vcomplex y, vcomplex ha, vcomplex hb, const float *prior_a,
                   const float *prior_b, terms_t *t) {
    const int on_i = bits_on_i(m), on_q = bits_on_q(m), q_planes = on_i * DATA_TONES;
    t->ya = vtimes_conj(y, ha), t->yb = vtimes_conj(y, hb), t->ab = vtimes_conj(ha, hb);
    level_costs(on_i, unit_of(m), venergy(ha), prior_a, t->a_i);
    level_costs(on_q, unit_of(m), venergy(ha), prior_a ? prior_a + q_planes : NULL, t->a_q);
    level_costs(on_i, unit_of(m), venergy(hb), prior_b, t->b_i);
    level_costs(on_q, unit_of(m), venergy(hb), prior_b ? prior_b + q_planes : NULL, t->b_q);
}

/* Given A's levels i and q: the cost of its own point, and B's least on each axis and bit. */
typedef struct {
    vfloat own, on_i, on_q, bits[4][2];
} given_t;

INLINE void suppose(int m, const terms_t *t, int i, int q, given_t *g) {
    const int on_i = bits_on_i(m), on_q = bits_on_q(m);
    const float unit = unit_of(m), x = amplitude(on_i, i, unit), z = amplitude(on_q, q, unit);
    g->own = (t->a_i[i] - 2 * x * t->ya.re) + (t->a_q[q] - 2 * z * t->ya.im);
    g->on_i = nearest(on_i, unit, t->yb.re - x * t->ab.re + z * t->ab.im, t->b_i, g->bits);
    g->on_q = nearest(on_q, unit, t->yb.im - x * t->ab.im - z * t->ab.re, t->b_q, g->bits + on_i);
}

/* least[plane][j][k] is the least distance of a pair of points whose bits there are j and k. */
INLINE void distances(int m, const terms_t *t, vfloat least[][2][2]) {
    const int on_i = bits_on_i(m), on_q = bits_on_q(m);
    UNROLL for (int p = 0; p < m; p++)
        least[p][0][0] = least[p][0][1] = least[p][1][0] = least[p][1][1] = FAR;
    UNROLL for (int i = 0; i < 1 << on_i; i++) {
        UNROLL for (int q = 0; q < 1 << on_q; q++) {
            given_t g;
            suppose(m, t, i, q, &g);
            UNROLL for (int p = 0; p < m; p++) {
                int bit = p < on_i ? bit_of(on_i, i, p) : bit_of(on_q, q, p - on_i);
                vfloat rest = g.own + (p < on_i ? g.on_q : g.on_i);
                least[p][bit][0] = vmin(least[p][bit][0], rest + g.bits[p][0]);
                least[p][bit][1] = vmin(least[p][bit][1], rest + g.bits[p][1]);
            }
        }
    }
}

INLINE void pair_with(int m, blocks_t blocks, const row_t *grid, const sender_t *a,
                      const sender_t *b, float *soft_xor) {
    const int width = m * DATA_TONES;
    const row_t *ha = (const row_t *)a->channels, *hb = (const row_t *)b->channels;
    EACH_SYMBOL(blocks, width) {
        float out[3][2 * MAX_WIDTH];
        for (int k = 0; k < DATA_TONES; k += LANES) {
            terms_t terms;
            vfloat least[4][2][2];
            expand(m, vget(grid + row, k), vget(ha + row, k), vget(hb + row, k), NULL, NULL, &terms);
            distances(m, &terms, least);
            UNROLL for (int p = 0; p < m; p++) {
                vfloat(*d)[2] = least[p];
                int index = p * DATA_TONES + k;
                keep(out[0], width, index, vmin(d[1][0], d[1][1]) - vmin(d[0][0], d[0][1]));
                keep(out[1], width, index, vmin(d[0][1], d[1][1]) - vmin(d[0][0], d[1][0]));
                keep(out[2], width, index, vmin(d[0][1], d[1][0]) - vmin(d[0][0], d[1][1]));
            }
        }
        unrotate(out[0], width, symbol, a->signs, NULL, NULL, a->soft + at);
        unrotate(out[1], width, symbol, b->signs, NULL, NULL, b->soft + at);
        unrotate(out[2], width, symbol, a->signs, b->signs, NULL, soft_xor + at);
    }
}

/* best[plane][j] is the least cost of a pair of points in which A's bit there is j. */
INLINE void marginals(int m, const terms_t *t, vfloat best[][2]) {
    const int on_i = bits_on_i(m), on_q = bits_on_q(m);
    vfloat by_i[4], by_q[4];
    UNROLL for (int i = 0; i < 1 << on_i; i++) {
        UNROLL for (int q = 0; q < 1 << on_q; q++) {
            given_t g;
            suppose(m, t, i, q, &g);
            vfloat cost = g.own + g.on_i + g.on_q;
            by_i[i] = q ? vmin(by_i[i], cost) : cost;
            by_q[q] = i ? vmin(by_q[q], cost) : cost;
        }
    }
    cheapest(on_i, by_i, best);
    cheapest(on_q, by_q, best + on_i);
}

INLINE void informed_with(int m, blocks_t blocks, const row_t *grid, const sender_t *a,
                          const sender_t *b) {
    const int width = m * DATA_TONES;
    const row_t *ha = (const row_t *)a->channels, *hb = (const row_t *)b->channels;
    EACH_SYMBOL(blocks, width) {
        float in[2][2 * MAX_WIDTH], out[2 * MAX_WIDTH];
        const float *prior_a = rotate(a->prior + at, width, symbol, a->signs, in[0]);
        const float *prior_b = rotate(b->prior + at, width, symbol, b->signs, in[1]);
        for (int k = 0; k < DATA_TONES; k += LANES) {
            terms_t terms;
            vfloat best[4][2];
            expand(m, vget(grid + row, k), vget(ha + row, k), vget(hb + row, k), prior_a + k,
                   prior_b + k, &terms);
            marginals(m, &terms, best);
            UNROLL for (int p = 0; p < m; p++)
                keep(out, width, p * DATA_TONES + k, best[p][1] - best[p][0]);
        }
        unrotate(out, width, symbol, a->signs, NULL, a->prior + at, a->soft + at);
    }
}

int KERNEL(demap_lone)(const shape_t *shape, const float *grid, const sender_t *sender,
                       const int32_t *chosen, int count) {
    CHECKED_BLOCKS;
    FOR_ORDER(6, lone_with, blocks, (const row_t *)grid, sender);
    return 0;
}

int KERNEL(demap_pair)(const shape_t *shape, const float *grid, const sender_t *a,
                       const sender_t *b, float *soft_xor, const int32_t *chosen, int count) {
    CHECKED_BLOCKS;
    FOR_ORDER(4, pair_with, blocks, (const row_t *)grid, a, b, soft_xor);
    return 0;
}

int KERNEL(demap_informed)(const shape_t *shape, const float *grid, const sender_t *a,
                           const sender_t *b, const int32_t *chosen, int count) {
    CHECKED_BLOCKS;
    FOR_ORDER(4, informed_with, blocks, (const row_t *)grid, a, b);
    return 0;
}
